"""Means over episodes with their confidence intervals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from mcpgym._pickles import picklable
from mcpgym.evaluation.metrics import METRICS

# The quantiles that stand for an episode's user rates, densest in the lower tail.
LEVELS = np.linspace(0, 1, 201) ** 2
_POOLED_GRID = 2001


@picklable
class Estimate(NamedTuple):
    """A mean and the ends of its 95 % confidence interval, which are NaN for a single value."""

    mean: float
    low: float
    high: float


def estimate(values: ArrayLike) -> Estimate:
    """Student's interval for the mean of independent values: mean ± t(0.975, n − 1) · s / √n."""
    sample = np.asarray(values, float)
    count, mean = len(sample), float(sample.mean())
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    half = float(stdtrit(count - 1, 0.975) * sample.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half)


def by_metric(episodes: Sequence[Mapping[str, Any]]) -> dict[str, list[float]]:
    """The figures of one policy's episodes, as a list for each metric that its task has."""
    columns = {key: [episode[key] for episode in episodes] for key in episodes[0]}
    quantiles, steps = np.array(columns["rate_quantiles"]), np.array(columns["steps"])
    columns["user_rate_p5"] = pooled_quantile(quantiles, steps, 0.05).tolist()
    user_rates = np.array(columns["user_rates"])
    columns["mean_rate_p5"] = quantile_of_users(user_rates, 0.05).tolist()
    columns["jain"] = jain_index(user_rates).tolist()
    return {key: columns[key] for key in METRICS if key in columns}


def jain_index(rates: np.ndarray) -> np.ndarray:
    """(Σ r)² / (N Σ r²) of each row of N rates, and 0 for a row of zeros."""
    squares = rates.shape[1] * (rates**2).sum(axis=1)
    return rates.sum(axis=1) ** 2 / np.where(squares > 0, squares, 1)


def quantile_of_users(rates: np.ndarray, level: float) -> np.ndarray:
    """One value an episode, whose mean is the quantile of all `rates` (episodes, N_U) together.

    The users of an episode are not independent, so the interval must come from whole episodes.
    Each episode has a share of users below the quantile, and the slope of the quantile function
    turns the spread of these shares into one of rates. A jackknife would rest on the two or three
    users next to the quantile.
    """
    reach = 2 * math.sqrt(level * (1 - level) / rates.size)  # two standard errors of a share
    levels = np.clip([level - reach, level + reach], 0, 1)
    slope = np.ptp(np.quantile(rates, levels)) / np.ptp(levels)
    # A user near the quantile counts in part. Whole counts often tie, which would leave no spread.
    edge = np.quantile(rates, np.clip([level - reach / 2, level + reach / 2], 0, 1))
    below = np.interp(rates, edge, [1, 0]).mean(axis=1)
    return np.quantile(rates, level) + slope * (below.mean() - below)


def pooled_quantile(quantiles: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Jackknife values, one an episode, whose mean is the quantile of all episodes together.

    The mean of the episodes' own quantiles is another figure, and at 5 % a much higher one. With q
    the pooled quantile and q_i that without episode i, the values are q + (n − 1)(mean q_i − q_i),
    so Student's interval over them, paired or not, is the jackknife's.

    Args:
        quantiles: (episodes, len(LEVELS)) each episode's quantiles at `LEVELS`.
        weights: (episodes,) in proportion to the number of values in each.
    """
    grid = np.quantile(quantiles, np.linspace(0, 1, _POOLED_GRID))
    below = weights[:, None] * np.array([np.interp(grid, row, LEVELS) for row in quantiles])
    total, weight = below.sum(axis=0), weights.sum()
    pooled = np.interp(level * weight, total, grid)
    if len(weights) == 1:
        return np.array([pooled])
    rest = zip(weight - weights, total - below, strict=True)
    without = np.array([np.interp(level * share, counts, grid) for share, counts in rest])
    return pooled + (len(weights) - 1) * (without.mean() - without)
