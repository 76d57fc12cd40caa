"""What an equalizer achieves and needs in one interval. Every scheme is measured here."""

from typing import Any

import numpy as np

from mcpgym._numba import kernel
from mcpgym.algorithms.links import link_counts
from mcpgym.algorithms.rates import sinr_and_mse
from mcpgym.algorithms.solution import Solution
from mcpgym.backhaul import regrouped_pairs

# The rate, in bit/s/Hz, that proportional fairness counts for a user with less: ln 0 has no use.
RATE_FLOOR = 1e-3

_REALS = (
    "sum_rate utility reference_utility mse load capacity backlog overflow backhaul_cost lam "
    "disagreement signalling"
)
_COUNTS = "inter_links intra_links n_clusters regrouped iterations rounds"
RECORD = np.dtype(
    [(name, np.float64) for name in _REALS.split()]
    + [(name, np.int64) for name in _COUNTS.split()]
    + [("converged", np.bool_)],
    align=True,
)
FIELDS: tuple[str, ...] = RECORD.names or ()


class Outcomes:
    """Equalizers, clusters, user rates and a RECORD of scalars, each with one row an env."""

    def __init__(self, n: int, n_sites: int, n_antennas: int, n_users: int) -> None:
        self.W = np.empty((n, n_users, n_antennas), np.complex128)
        self.clusters = np.empty((n, n_sites), np.int64)
        self.user_rates = np.empty((n, n_users))
        self.records = np.zeros(n, RECORD)
        self.warm: list[Any] = [None] * n

    @property
    def rewards(self) -> np.ndarray:
        return self.records["utility"] - self.records["backhaul_cost"]

    def put(self, row: int, solution: Solution) -> None:
        """Take a solution's equalizer and its solver's report; links are always counted anew."""
        self.W[row], self.clusters[row] = solution.W, solution.clusters
        for name in ("converged", "iterations", "rounds", "disagreement", "signalling"):
            self.records[name][row] = getattr(solution, name)

    def solution(self, row: int) -> Solution:
        info = self.info(row)
        names = "inter_links intra_links converged iterations rounds disagreement signalling"
        return Solution(self.W[row].copy(), info["clusters"], *map(info.get, names.split()))  # type: ignore[arg-type]

    def info(self, row: int) -> dict[str, Any]:
        """One env's `info`, in Python scalars and arrays of its own."""
        info = dict(zip(FIELDS, self.records.item(row), strict=True))
        info["user_rates"] = self.user_rates[row].copy()
        info["clusters"] = self.clusters[row].copy()
        return info

    def infos(self, mask: np.ndarray) -> dict[str, Any]:
        """The batch's `info` in Gymnasium's vector form: zeros where `mask` is false."""
        columns = {name: self.records[name] for name in FIELDS}
        columns |= {"user_rates": self.user_rates, "clusters": self.clusters}
        infos, hidden = {}, None if mask.all() else ~mask
        for name, column in columns.items():
            infos[name], infos[f"_{name}"] = column.copy(), mask.copy()
            if hidden is not None:
                infos[name][hidden] = 0
        return infos


@kernel
def score(W: np.ndarray, H: np.ndarray, fair: bool, rates: np.ndarray) -> tuple[float, float]:
    """Fill in the users' `rates`; return the utility (Σ rate, or Σ ln rate) and the total MSE."""
    sinr, mse = sinr_and_mse(W, H)
    utility = total_mse = 0.0
    for user in range(len(rates)):
        rates[user] = np.log1p(sinr[user]) / np.log(2.0)
        utility += np.log(max(rates[user], RATE_FLOOR)) if fair else rates[user]
        total_mse += mse[user]
    return utility, total_mse


@kernel
def measure(
    W: np.ndarray,
    clusters: np.ndarray,
    H: np.ndarray,
    serving: np.ndarray,
    clusters_before: np.ndarray,
    rules: tuple[int, bool, bool, float],
    rates: np.ndarray,
    records: np.ndarray,
    row: int,
) -> None:
    """Fill in `rates`, and the rates and links of `records[row]`.

    `rules` is (antennas a site, proportional fair, cluster heads, intra_weight).
    """
    antennas, fair, heads, intra_weight = rules
    record = records[row]
    record.utility, record.mse = score(W, H, fair, rates)
    record.sum_rate = rates.sum() if fair else record.utility
    record.inter_links, record.intra_links = link_counts(W, antennas, serving, clusters, heads)
    record.load = record.inter_links + intra_weight * record.intra_links
    record.n_clusters = clusters.max() + 1
    record.regrouped = regrouped_pairs(clusters_before, clusters)
