"""Means over episodes with their confidence intervals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from mcpgym._pickles import picklable

IN_LINKS = ("inter_links", "intra_links", "load", "backlog", "overflow")
# What is measured in each episode.
METRICS = (
    "return",
    "reward",
    "sum_rate",
    "user_rate_p5",
    *IN_LINKS,
    "steps",
    "unconverged",
    "decision_ms",
)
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
    """The figures of one policy's episodes, as a list for each of `METRICS`."""
    columns = {key: [episode[key] for episode in episodes] for key in episodes[0]}
    quantiles, steps = np.array(columns["rate_quantiles"]), np.array(columns["steps"])
    columns["user_rate_p5"] = pooled_quantile(quantiles, steps, 0.05).tolist()
    return {key: columns[key] for key in METRICS}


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
