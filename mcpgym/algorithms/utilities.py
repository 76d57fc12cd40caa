"""The kinds of utility: what a step pays for the users' rates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcpgym import _checks
from mcpgym._numba import inlined, kernel
from mcpgym.algorithms.utility import RATE_FLOOR, VALUATION, user_utility

# The weight of the last interval in a user's running average.
AVERAGING = 0.05
# Under "min_rate" a user's weight falls with this power of its average. A step moves an average by
# some per cent, so a user who is that near to the least may be the next.
_MIN_RATE_SHARPNESS = 12
# The relative change of a rate by which the slope of a user's own function is measured.
_SLOPE_STEP = 1e-4


class Utility:
    """Pays the users' rates in n envs. This class pays their sum; other kinds subclass it.

    Attributes:
        averages: (n, N_U) each user's running average rate. It starts at 1.
        valuations: (n, N_U) of VALUATION. Observations and rules judge one user's rate by them.
        follows_averages: whether `valuations` change with the averages.
        pays_by_averages: whether `pay` does, so that a step's utility depends on earlier steps.
    """

    logarithmic = follows_averages = pays_by_averages = False

    def __init__(self, n: int, n_users: int) -> None:
        self.averages = np.ones((n, n_users))
        self.valuations = np.zeros((n, n_users), VALUATION)
        self.valuations[:] = (1.0, 1.0, self.logarithmic)

    def weights(self) -> np.ndarray:
        """(n, N_U): what a little more rate for each user is worth, at its average."""
        return self.valuations["weight"] / (self.averages if self.logarithmic else 1.0)

    def begin(self, row: int) -> None:
        """Forget the last episode of an env."""
        self.averages[row] = 1.0
        self.reweigh(np.array([row]))

    def pay(self, envs: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """(J,): the utility of each row of `rates` (J, N_U) in its env. Changes no state."""
        return _summed_utility(self.valuations, envs, rates)

    def advance(self, rows: np.ndarray, rates: np.ndarray) -> None:
        """Take note that the users of the envs `rows` got their `rates` (n, N_U)."""
        _update_averages(self.averages, rows, rates)
        self.reweigh(rows)

    def averages_after(self, row: int, rates: np.ndarray) -> np.ndarray:
        """(N_U,): the averages that `advance` would leave in the env `row`. Changes no state."""
        averages = self.averages[[row]]
        _update_averages(averages, np.zeros(1, np.int64), rates[[row]])
        return averages[0]

    def reweigh(self, rows: np.ndarray) -> None:
        """Bring the weights in `valuations` up to date with the averages."""


class ProportionalFair(Utility):
    """The sum of the rates' natural logarithms."""

    logarithmic = True


class LongTermFair(Utility):
    """With G = N_U times the geometric mean of the averages, pays (G after − 0.95 G before) / 0.05.

    So G is the running average of the utilities. A user's weight is the derivative of G.
    """

    follows_averages = pays_by_averages = True
    of_least = False

    def pay(self, envs: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return _running_utility(self.averages, envs, rates, self.of_least)

    def reweigh(self, rows: np.ndarray) -> None:
        _weigh_by_averages(self.averages, rows, self.of_least, self.valuations)


class MinRate(LongTermFair):
    """The same with the least average. The weights are those of a smoothed minimum."""

    of_least = True


class OwnUtility(Utility):
    """A user's function of the rates. The weights are its slopes at the averages."""

    follows_averages = True

    def __init__(self, n: int, n_users: int, function: Callable[[np.ndarray], Any]) -> None:
        super().__init__(n, n_users)
        self._function = function

    def _value(self, rates: np.ndarray) -> float:
        return _checks.number("the result of utility", self._function(rates.copy()))

    def pay(self, envs: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return np.array([self._value(row) for row in rates])

    def reweigh(self, rows: np.ndarray) -> None:
        # Central differences share a kink, as that of a minimum, among the users who meet there.
        for row in rows:
            at = self.averages[row]
            rises = [
                self._value(at + step) - self._value(at - step)
                for step in np.diag(_SLOPE_STEP * at)
            ]
            self.valuations["weight"][row] = rises / (2 * _SLOPE_STEP * at)


UTILITIES: dict[str, type[Utility]] = {
    "sum_rate": Utility,
    "proportional_fair": ProportionalFair,
    "long_term_fair": LongTermFair,
    "min_rate": MinRate,
}


def checked_utility(name: str, value: Any) -> Any:
    """The option `utility`: a name, or a function."""
    return value if callable(value) else _checks.choice(name, value, UTILITIES)


def kind_of(utility: Any) -> type[Utility]:
    """The class behind the option `utility`."""
    return OwnUtility if callable(utility) else UTILITIES[utility]


def make_utility(utility: Any, n: int, n_users: int) -> Utility:
    """The object behind the option `utility`."""
    return OwnUtility(n, n_users, utility) if callable(utility) else UTILITIES[utility](n, n_users)


@kernel
def _summed_utility(valuations: np.ndarray, envs: np.ndarray, rates: np.ndarray) -> np.ndarray:
    utility = np.zeros(len(envs))
    for job in range(len(envs)):
        for user in range(rates.shape[1]):
            utility[job] += user_utility(rates[job, user], valuations[envs[job], user])
    return utility


@inlined
def _next_average(average: float, rate: float) -> float:
    return max((1 - AVERAGING) * average + AVERAGING * rate, RATE_FLOOR)


@kernel
def _update_averages(averages: np.ndarray, rows: np.ndarray, rates: np.ndarray) -> None:
    for row in rows:
        for user in range(averages.shape[1]):
            averages[row, user] = _next_average(averages[row, user], rates[row, user])


@inlined
def _typical(averages: np.ndarray, of_least: bool) -> float:
    """The least of the averages, or their geometric mean."""
    least, logarithms = np.inf, 0.0
    for user in range(len(averages)):
        least, logarithms = min(least, averages[user]), logarithms + np.log(averages[user])
    return least if of_least else np.exp(logarithms / len(averages))


@kernel
def _running_utility(
    averages: np.ndarray, envs: np.ndarray, rates: np.ndarray, of_least: bool
) -> np.ndarray:
    utility, after = np.empty(len(envs)), np.empty(averages.shape[1])
    for job, env in enumerate(envs):
        for user in range(len(after)):
            after[user] = _next_average(averages[env, user], rates[job, user])
        rise = _typical(after, of_least) - (1 - AVERAGING) * _typical(averages[env], of_least)
        utility[job] = len(after) * rise / AVERAGING
    return utility


@kernel
def _weigh_by_averages(
    averages: np.ndarray, rows: np.ndarray, of_least: bool, valuations: np.ndarray
) -> None:
    n_users = averages.shape[1]
    for row in rows:
        typical, summed = _typical(averages[row], of_least), 0.0
        for user in range(n_users):
            ratio = typical / averages[row, user]
            valuations[row, user].weight = ratio**_MIN_RATE_SHARPNESS if of_least else ratio
            summed += valuations[row, user].weight
        for user in range(n_users if of_least else 0):
            valuations[row, user].weight *= n_users / summed
