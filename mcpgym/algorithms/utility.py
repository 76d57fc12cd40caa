"""What one user's rate is worth, inside a kernel. `utilities` has what a step pays."""

import numpy as np

from mcpgym._numba import inlined, kernel

# The rate, in bit/s/Hz, that a logarithm counts for a user with less: ln 0 has no use.
RATE_FLOOR = 1e-3
# Below this an MSE that was found as 1 − x is all rounding.
LEAST_MSE = 1e-16
# What one user's rate adds to the utility: the weight times the rate, or times its logarithm.
# A rate is log2(1 + SINR) times the share of the samples that carry data and no pilot.
VALUATION = np.dtype(
    [("weight", np.float64), ("data_share", np.float64), ("logarithmic", np.bool_)], align=True
)


@inlined
def user_utility(rate: float, valuation: np.record) -> float:
    """What a user's rate adds to the utility."""
    return valuation.weight * (np.log(max(rate, RATE_FLOOR)) if valuation.logarithmic else rate)


@kernel
def rate_of_mse(mse: float) -> float:
    """The rate in bit/s/Hz of a user under an LMMSE equalizer, for which 1 + SINR = 1 / MSE."""
    return -np.log2(max(mse, LEAST_MSE))


@inlined
def utility_of_mse(mse: float, valuation: np.record) -> float:
    """What a user with this MSE under LMMSE adds to the utility."""
    return user_utility(valuation.data_share * rate_of_mse(mse), valuation)


@inlined
def utility_gain(mse_before: float, mse_after: float, valuation: np.record) -> float:
    """What a fall in a user's MSE under LMMSE adds to the utility."""
    if valuation.logarithmic:
        return utility_of_mse(mse_after, valuation) - utility_of_mse(mse_before, valuation)
    gain = np.log2(max(mse_before, LEAST_MSE) / max(mse_after, LEAST_MSE))
    return valuation.weight * valuation.data_share * gain
