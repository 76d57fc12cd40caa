"""The work behind ``mcpgym compile``: a small run of everything that calls a kernel.

A kernel is compiled for the types of its arguments, which only a real call can tell. Tasks,
schemes, solvers and baselines come from their registries. A test fails if a kernel is left out.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import mcpgym
from mcpgym._numba import cache, dispatcher, jit, notice
from mcpgym.algorithms.problem import SOLVERS
from mcpgym.algorithms.schemes import SCHEMES
from mcpgym.envs import TASKS, make_batch, make_env
from mcpgym.envs.agent_form import AgentForm
from mcpgym.envs.alternatives import alternatives
from mcpgym.envs.single import simulator_of
from mcpgym.evaluation.workers import Workers
from mcpgym.scenario import Scenario, load_scenario

Job = Callable[[], None]

_SMALL: dict[str, Any] = {"network": {"rings": 1}, "episode_steps": 3}
# Options that lead to kernels of their own, in any task.
_VARIANTS: tuple[dict[str, Any], ...] = (
    {},
    {
        "network": {"antennas": 2},
        "channel": {"csi_error": 0.1, "csi_delay_steps": 1, "handover_hysteresis_db": 1},
    },
    {"channel": {"pilots": 2}},
    {"network": {"antennas": 2}, "channel": {"pilots": 2, "angular_spread_deg": 15}},
)


def fill_cache(workers: int | None, progress: bool) -> tuple[Path, int]:
    """Compile what the cache lacks. Returns its folder, and the number of new pieces of code."""
    if jit.JIT_DISABLED:
        raise ValueError("NUMBA_DISABLE_JIT is set, so nothing can be compiled; unset it")
    remedy = "set NUMBA_CACHE_DIR to a writable folder with room"
    if (folder := cache.cache_root()) is None:
        raise OSError(f"there is no folder to keep compiled kernels in; {remedy}")
    with Workers(workers, None, progress) as pool:
        counts = pool.map("Compiling", _run, remedy, [(job,) for job in all_jobs()])
    return folder, sum(counts)


def _run(remedy: str, job: Job) -> int:
    notice.skip_notices()
    before = len(dispatcher.compiled_here)
    with warnings.catch_warnings(action="ignore"):  # of solvers, whose results nobody reads
        job()
    stored = list(dispatcher.compiled_here.values())[before:]
    if not all(stored):
        raise OSError(f"compiled kernels could not be written to {cache.cache_root()}; {remedy}")
    return len(stored)


def all_jobs() -> list[Job]:
    """Independent jobs that together call every kernel."""
    jobs: list[Job] = []
    for env_id in TASKS:
        jobs += [functools.partial(_play, scenario) for scenario in _algorithms(env_id)]
    jobs += [_call_array_functions, _call_decentralized_functions]
    for env_id in TASKS:
        for variant in _VARIANTS:
            scenario = load_scenario(load_scenario(env=env_id, **_SMALL), **variant)
            jobs.append(functools.partial(_play_baselines, scenario))
    return jobs


def _has_schemes(env_id: str) -> bool:
    return "cooperation.scheme" in TASKS[env_id].options.own


def _algorithms(env_id: str) -> Iterator[Scenario]:
    """The task under each scheme and solver, with their switches at the defaults and reversed."""
    scenario = load_scenario(env=env_id, **_SMALL)
    if not _has_schemes(env_id):
        yield scenario
        return
    for scheme, solvers in SCHEMES.items():
        for solver, algorithm in solvers.items():
            chosen = {"scheme": scheme, "solver": solver}
            yield load_scenario(scenario, cooperation=chosen)
            names = [field.name for field in dataclasses.fields(algorithm) if field.type is bool]
            if switches := {name: not getattr(scenario.cooperation, name) for name in names}:
                yield load_scenario(scenario, cooperation=chosen | switches)


def _play(scenario: Scenario) -> None:
    for variant in _VARIANTS:
        for mode in TASKS[scenario.env].options.observation_mode:
            env = make_env(scenario, observation_mode=mode, **variant)
            env.action_space.seed(0)
            env.reset(seed=0)
            env.step(env.action_space.sample())
            if _has_schemes(scenario.env):
                env.sweep()
                env.step(env.solution)
    batch = make_batch(2, scenario)
    batch.action_space.seed(0)
    batch.reset(seed=0)
    batch.step(batch.action_space.sample())
    if batch.task.training.learner == "shared":
        alternatives(simulator_of(batch), batch.action_space.sample())
    if batch.task.agents is not None:
        AgentForm(batch, "difference")
        cuts = "backhaul.overflow" in batch.task.options.own
        batch.reset(options={"backhaul": {"overflow": "cut"}} if cuts else None)
        batch.step(batch.action_space.sample())


def _play_baselines(scenario: Scenario) -> None:
    mcpgym.evaluate("all", scenario, episodes=1, tuning_episodes=1, workers=1, progress=False)


def _channel() -> np.ndarray:
    """Of four sites with one user each."""
    return np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]


def _call_array_functions() -> None:
    H = _channel()
    W = mcpgym.lmmse(H)
    mcpgym.user_rates(W, H)
    mcpgym.count_links(W)
    mcpgym.lambda_for_links(H, 3)
    mcpgym.regularization_path(H, [0.1, 0.2], refit=True)
    for solver in SOLVERS:
        mcpgym.sparse_lmmse(H, 0.1, solver=solver)
        mcpgym.dynamic_clustering(H, 0.1, 2, solver=solver, seed=0)
    mcpgym.greedy_clustering(H, 2, seed=0)
    mcpgym.forward_selection(H, links=3)
    mcpgym.forward_selection(H, price=0.1)
    mcpgym.quantised_lmmse(H, 4 - 4 * np.eye(4))


def _call_decentralized_functions() -> None:
    laplacian = 4 * np.eye(4) - 1
    for method in ("accelerated", "paper"):
        mcpgym.decentralized_eigenvectors(laplacian, 2, method=method, seed=0, history=True)
    for rho in (None, 1.0):
        options: dict[str, Any] = {"rho": rho, "rounds": 500, "history": True}
        mcpgym.admm_lmmse(_channel(), 0.1, **options)
        mcpgym.decentralized_clustering(_channel(), 0.1, 2, seed=0, **options)
