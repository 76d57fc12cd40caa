"""What each of many candidate decisions would bring, and the rules that pick among them.

A baseline in the env and its replay during tuning call the same scoring functions here.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcpgym.backhaul import Backhaul, settle
from mcpgym.envs import MCPBackhaulEnv

_ALL_COUNTS_UP_TO = 24
_COARSE_COUNTS = 12


class Table(NamedTuple):
    """The outcome of C candidates on one channel, or with leading axes on several.

    Attributes:
        utility: (..., C) as judged on the known channel.
        paid: (..., C) the utility on the true channel.
        load: (..., C) in links.
        pairs: (..., C, bytes) from `pair_bits`.
    """

    utility: np.ndarray
    paid: np.ndarray
    load: np.ndarray
    pairs: np.ndarray


def cluster_counts(n_sites: int) -> list[int]:
    """The values of N_C that searches try: all, or an even dozen on a large network."""
    count = n_sites if n_sites <= _ALL_COUNTS_UP_TO else _COARSE_COUNTS
    return [round(value) for value in np.linspace(1, n_sites, count)]


def grid_lams(env: MCPBackhaulEnv) -> np.ndarray:
    """The values of λ that searches try: those of the discrete action modes."""
    return env.scenario.cooperation.lam_grid


def sweep_grid(env: MCPBackhaulEnv, *, truth: bool) -> Table:
    """Every grid action on the present channel. Without `truth`, `paid` is only the estimate."""
    found = env.sweep(None, cluster_counts(env.n_sites), true_utility=truth)
    utility, paid = found["utility"], found["true_utility" if truth else "utility"]
    pairs = pair_bits(found["clusters"].reshape(-1, env.n_sites), env.scenario.backhaul)
    return Table(utility.ravel(), paid.ravel(), found["load"].ravel(), pairs)


def grid_actions(lams: ArrayLike, counts: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """λ and N_C of each candidate, in the order of a flattened sweep."""
    lam, n_clusters = np.meshgrid(lams, counts, indexing="ij")
    return lam.ravel(), n_clusters.ravel()


def charges_regrouping(backhaul: Backhaul) -> bool:
    """Whether the cost can depend on the previous interval's clusters."""
    return backhaul.regroup_price > 0 or backhaul.cost_model is not None


def charges_signalling(backhaul: Backhaul) -> bool:
    """Whether the cost can depend on the scalars that a decentralized solver sends."""
    return backhaul.signalling_price > 0 or backhaul.cost_model is not None


def pair_bits(clusters: np.ndarray, backhaul: Backhaul) -> np.ndarray:
    """One bit for each pair of sites, set if they share a cluster; none if regrouping is free."""
    first, second = np.triu_indices(clusters.shape[-1] if charges_regrouping(backhaul) else 0, 1)
    return np.packbits(clusters[..., first] == clusters[..., second], axis=-1)


def regrouped(before: np.ndarray | None, after: np.ndarray) -> np.ndarray | int:
    """Pairs of sites that joined or parted, from `pair_bits`. Episodes start with None: no pair."""
    if not after.shape[-1]:
        return 0
    return np.bitwise_count(after if before is None else before ^ after).sum(
        axis=-1, dtype=np.int64
    )


def search_scores(
    backhaul: Backhaul,
    n_sites: int,
    table: Table,
    backlog: ArrayLike,
    capacity: ArrayLike,
    before: np.ndarray | None,
    parameters: Mapping[str, Any],
) -> np.ndarray:
    """Each candidate's reward now, less ``shadow_price`` times the backlog it leaves.

    An equalizer looks better on the estimate it was made for than it does on the true channel, so
    under imperfect knowledge the utility counts as ``trust`` times itself plus ``correction``.
    """
    left, _, cost = settle(
        backhaul,
        n_sites,
        table.load,
        backlog,
        capacity,
        regrouped(before, table.pairs),
        parameters.get("signalling", 0),
    )
    utility = table.utility
    if "correction" in parameters:
        utility = parameters.get("trust", 1.0) * utility + parameters["correction"]
    return utility - cost - parameters.get("shadow_price", 0.0) * left


def tracker_scores(
    backhaul: Backhaul,
    n_sites: int,
    means: Mapping[str, np.ndarray],
    backlog: ArrayLike,
    capacity: ArrayLike,
    parameters: Mapping[str, Any],
) -> np.ndarray:
    """The same score from each action's mean outcome, with no look at the channel.

    ``margin`` scales the expected load, which leaves room for its fluctuation, and ``drain`` is
    the share of the backlog that the policy tries to clear in one interval.
    """
    left, _, cost = settle(
        backhaul,
        n_sites,
        parameters["margin"] * means["load"],
        parameters["drain"] * np.asarray(backlog),
        capacity,
        means["regrouped"],
        means["signalling"],
    )
    return means["utility"] - cost - parameters["shadow_price"] * left
