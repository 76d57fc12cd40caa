"""What the users' rates are worth."""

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


class Utility:
    """Pays the users' rates in n envs. This class pays their sum; other kinds subclass it.

    Attributes:
        valuations: (n, N_U) of VALUATION, with each user's weight in the present interval.
            Observations and rules judge links by them. A kind that keeps state updates them.
    """

    logarithmic = False

    def __init__(self, n: int, n_users: int) -> None:
        self.valuations = np.zeros((n, n_users), VALUATION)
        self.valuations[:] = (1.0, 1.0, self.logarithmic)

    def begin(self, row: int) -> None:
        """Forget the last episode of an env."""

    def pay(self, envs: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """(J,): the utility of each row of `rates` (J, N_U) in its env. Changes no state."""
        return _summed_utility(self.valuations, envs, rates)

    def advance(self, rows: list[int], rates: np.ndarray) -> None:
        """Take note that the users of the envs `rows` got their `rates` (n, N_U)."""


class ProportionalFair(Utility):
    """The sum of the rates' natural logarithms."""

    logarithmic = True


UTILITIES: dict[str, type[Utility]] = {"sum_rate": Utility, "proportional_fair": ProportionalFair}


@inlined
def user_utility(rate: float, valuation: np.record) -> float:
    """What a user's rate adds to the utility."""
    return valuation.weight * (np.log(max(rate, RATE_FLOOR)) if valuation.logarithmic else rate)


@kernel
def _summed_utility(valuations: np.ndarray, envs: np.ndarray, rates: np.ndarray) -> np.ndarray:
    utility = np.zeros(len(envs))
    for job in range(len(envs)):
        for user in range(rates.shape[1]):
            utility[job] += user_utility(rates[job, user], valuations[envs[job], user])
    return utility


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
