"""What the users' rates are worth."""

import numpy as np

from mcpgym._numba import kernel

# The rate, in bit/s/Hz, that proportional fairness counts for a user with less: ln 0 has no use.
RATE_FLOOR = 1e-3
# Below this an MSE that was found as 1 − x is all rounding.
_LEAST_MSE = 1e-16


@kernel
def user_utility(rate: float, fair: bool) -> float:
    """What a user's rate adds to the utility: itself, or its logarithm if proportional fair."""
    return np.log(max(rate, RATE_FLOOR)) if fair else rate


@kernel
def rate_of_mse(mse: float) -> float:
    """The rate in bit/s/Hz of a user under an LMMSE equalizer, for which 1 + SINR = 1 / MSE."""
    return -np.log2(max(mse, _LEAST_MSE))


@kernel
def utility_gain(mse_before: float, mse_after: float, fair: bool) -> float:
    """What a fall in a user's MSE under LMMSE adds to the utility."""
    if fair:
        before, after = rate_of_mse(mse_before), rate_of_mse(mse_after)
        return user_utility(after, fair) - user_utility(before, fair)
    return np.log2(max(mse_before, _LEAST_MSE) / max(mse_after, _LEAST_MSE))


@kernel
def rates_and_utility(sinr: np.ndarray, fair: bool, rates: np.ndarray) -> float:
    """Fill in the users' `rates`, log2(1 + SINR), and return the utility."""
    utility = 0.0
    for user in range(len(rates)):
        rates[user] = np.log1p(sinr[user]) / np.log(2.0)
        utility += user_utility(rates[user], fair)
    return utility
