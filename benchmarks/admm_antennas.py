"""ADMM steps with several antennas against native ones. Usage: admm_antennas.py [ROW ...]

Both solvers take the same random actions, on a new drop every five steps. For the steps that do
not converge, the table counts the parts that missed their stopping rule. ROW counts from 0.
"""

import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from decentralized import header, row
from threadpoolctl import threadpool_limits
from timing import random_actions

import mcpgym
from mcpgym.algorithms.decentralized import interval
from mcpgym.algorithms.decentralized.admm import Admm

STEPS = 5
# Antennas a site, SNR in dB and drops.
ROWS = [
    (1, 11.8, 100),
    (2, 11.8, 40),
    (4, 11.8, 12),
    (2, 30, 100),
]
missed: set[str] = set()


def watch(owner: Any, name: str, miss: Callable[..., str | bool]) -> None:
    """Note in `missed` the name that `miss` gives, from a function's result and arguments."""
    function = getattr(owner, name)

    def watched(*arguments: Any) -> Any:
        result = function(*arguments)
        if part := miss(result, *arguments):
            missed.add(str(part))
        return result

    setattr(owner, name, watched)


def missed_solve(converged: bool, _sites: Admm, weights: np.ndarray, *_: Any) -> str | bool:
    return not converged and ("penalised solve" if weights.any() else "LMMSE solve")


def measure(antennas: int, snr_db: float, drops: int) -> None:
    options: dict[str, Any] = {"network": {"antennas": antennas}, "channel": {"snr_db": snr_db}}
    envs = [mcpgym.MCPBackhaulEnv(cooperation={"solver": s}, **options) for s in ("admm", "native")]
    steps, parts = [], Counter[str]()
    for seed in range(drops):
        for env in envs:
            env.reset(seed=seed)
        for action in random_actions(STEPS, seed):
            missed.clear()
            ours, native = (env.step(action)[4] for env in envs)
            if not ours["converged"]:
                parts.update(missed or {"no rounds left to compare partitions"})
            same = np.array_equal(ours["clusters"], native["clusters"])
            loss = 1 - ours["sum_rate"] / native["sum_rate"]
            steps.append((ours["converged"], ours["rounds"], same, loss))
    converged, rounds, same, loss = np.transpose(steps)
    worst = (f"{loss[same == kind].max():.2%}" if kind in same else "" for kind in (1, 0))
    failures = ", ".join(f"{part} {count}" for part, count in parts.most_common())
    shares = f"{converged.mean():.1%}", f"{rounds.mean():.0f}", f"{same.mean():.1%}"
    row(antennas, snr_db, len(steps), *shares, *worst, failures)


if __name__ == "__main__":
    watch(Admm, "solve", missed_solve)
    watch(interval, "accelerated_iteration", lambda r, *_: not r.converged and "eigenvectors")
    watch(interval, "consensus_kmeans", lambda r, *_: not r[1] and "k-means")
    losses = "Worst loss, same partition", "Worst loss, another"
    header("Antennas", "dB", "Steps", "Converged", "Rounds", "Same partition", *losses, "Missed")
    with threadpool_limits(1):
        for index in sys.argv[1:] or range(len(ROWS)):
            measure(*ROWS[int(index)])
