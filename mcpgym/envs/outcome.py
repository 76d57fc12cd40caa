"""What equalizers achieve and cost in one interval."""

from typing import Any, NamedTuple

import numpy as np

from mcpgym.algorithms.schemes.interface import REPORT
from mcpgym.algorithms.solution import Solution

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


class RatesAndLoads(NamedTuple):
    """The part of J outcomes that kernels fill in."""

    env: np.ndarray  # (J,) the env that each belongs to
    records: np.ndarray  # (J,) of RECORD: the scalars of `info`
    user_rates: np.ndarray  # (J, N_U) in bit/s/Hz
    queue_load: np.ndarray  # (J, queues) in streams
    queue_backlog: np.ndarray  # (J, queues) after the interval


class Outcomes:
    """One outcome for each env of a step, or for each action of a sweep.

    Attributes:
        W: (J, N_U, N_A) the equalizers.
        arrays: the arrays of `info`, by name.
        memories: what the receivers keep if the outcomes happen.
    """

    def __init__(self, env: np.ndarray, W: np.ndarray, clusters: np.ndarray, queues: int) -> None:
        jobs, n_users, _ = W.shape
        self.env, self.W, self.records = env, W, np.zeros(jobs, RECORD)
        self.queue_load, self.queue_backlog = np.zeros((jobs, queues)), np.zeros((jobs, queues))
        rates = np.zeros((jobs, n_users))
        self.rates_and_loads = RatesAndLoads(
            env, self.records, rates, self.queue_load, self.queue_backlog
        )
        self.arrays = {"user_rates": rates, "clusters": clusters}
        self.memories: Any = None

    @property
    def rewards(self) -> np.ndarray:
        """(J,) in bit/s/Hz."""
        return self.records["utility"] - self.records["backhaul_cost"]

    def solution(self, row: int) -> Solution:
        info = self.info(row)
        names = ("clusters", "inter_links", "intra_links", *(REPORT.names or ()))
        return Solution(self.W[row].copy(), **{name: info[name] for name in names})

    def info(self, row: int) -> dict[str, Any]:
        """One env's `info`, in Python scalars and arrays of its own."""
        info = dict(zip(FIELDS, self.records.item(row), strict=True))
        for name, array in self.arrays.items():
            info[name] = array[row].copy()
        return info

    def infos(self, mask: np.ndarray) -> dict[str, Any]:
        """The batch's `info` in Gymnasium's vector form: zeros where `mask` is false."""
        columns = {name: self.records[name] for name in FIELDS} | self.arrays
        infos, hidden = {}, None if mask.all() else ~mask
        for name, column in columns.items():
            infos[name], infos[f"_{name}"] = column.copy(), mask.copy()
            if hidden is not None:
                infos[name][hidden] = 0
        return infos
