"""Where a step's time goes, and what each kernel gains over its library counterpart."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from timing import ENV_ID, machine, random_actions

from mcpgym.algorithms import reference
from mcpgym.algorithms.eigen import symmetric_eigen
from mcpgym.algorithms.linear import covariance, full_lmmse
from mcpgym.algorithms.links import block_norms
from mcpgym.algorithms.rates import sinr_and_mse
from mcpgym.algorithms.sparse.spectral import embedding, kmeans
from mcpgym.envs.episode import Episode
from mcpgym.envs.scheme_receivers import SchemeReceivers
from mcpgym.tasks.backhaul.observer import SummaryObserver


def phases(steps: int = 10_000) -> None:
    spent: Counter[str] = Counter()

    def clock(owner: Any, name: str, label: str) -> None:
        function = getattr(owner, name)

        def timed(*args: Any) -> Any:
            started = time.perf_counter()
            result = function(*args)
            spent[label] += time.perf_counter() - started
            return result

        setattr(owner, name, timed)

    env = gym.make(ENV_ID, episode_steps=steps + 1)
    env.reset(seed=0)
    env.step([0, 0])
    clock(SchemeReceivers, "receive", "Table I and rates")
    clock(SchemeReceivers, "prepare", "LMMSE and eigenvectors")
    clock(SummaryObserver, "update", "observation")
    clock(Episode, "advance", "channel")
    started = time.perf_counter()
    for action in random_actions(steps):
        env.step(action)
    total = time.perf_counter() - started
    spent["Python: action, queue, info, wrappers"] = total - spent.total()
    for label, seconds in spent.most_common():
        print(f"{label}: {seconds / total:.0%}")


def microseconds(function: Callable[[Any], object], inputs: list[Any]) -> float:
    function(inputs[0])
    started = time.perf_counter()
    for each in inputs:
        function(each)
    return (time.perf_counter() - started) / len(inputs) * 1e6


def numpy_sinr(W: np.ndarray, H: np.ndarray) -> np.ndarray:
    power = np.abs(W @ H) ** 2
    return power.diagonal() / (power.sum(1) - power.diagonal() + (np.abs(W) ** 2).sum(1))


def gains() -> None:
    env, eye = gym.make(ENV_ID).unwrapped, np.eye(19)
    channels = [env.H for seed in range(300) if env.reset(seed=seed)]
    pairs = [(full_lmmse(H, covariance(H)), H) for H in channels]
    affinities = [block_norms(W, 1, np.arange(19)) for W, _ in pairs]
    contests = {
        "LMMSE against numpy.linalg.solve": (
            lambda H: full_lmmse(H, covariance(H)),
            lambda H: np.linalg.solve(H.conj().T @ H + eye, H.conj().T),
            channels,
        ),
        "SINR against NumPy": (lambda p: sinr_and_mse(*p), lambda p: numpy_sinr(*p), pairs),
        "eigenvectors against numpy.linalg.eigh": (
            lambda A: symmetric_eigen(A.copy()),
            np.linalg.eigh,
            [A + A.T for A in affinities],
        ),
        "spectral clusters against eigh and scikit-learn": (
            lambda A: kmeans(embedding(A), 7, 0),
            lambda A: reference.spectral_clusters(A, 7, 0),
            affinities,
        ),
    }
    for label, (ours, theirs, inputs) in contests.items():
        print(
            f"{label}: {microseconds(ours, inputs):.1f} and {microseconds(theirs, inputs):.0f} µs"
        )


if __name__ == "__main__":
    print(machine())
    phases()
    gains()
