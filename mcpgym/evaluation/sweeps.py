"""Trains and scores over scenarios and seeds, in a folder from which it can resume."""

import os
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym import _checks, agents
from mcpgym._files import (
    PathLike,
    check_output,
    check_output_folder,
    starting_with,
    user_path,
    write_text,
)
from mcpgym.agents.action_modes import ScenarioRequest, request_of
from mcpgym.agents.recipe import check_action_mode, check_algorithm, default_recipe, read_recipe
from mcpgym.agents.run import read_record, refuse_to_overwrite
from mcpgym.baselines.seeds import EVALUATION, trace_part
from mcpgym.evaluation.comparison import EPISODES, Comparison
from mcpgym.evaluation.policies import listed, named
from mcpgym.evaluation.result import FORMAT_VERSION, RESULTS_JSON, Evaluation, formats, summary_rows
from mcpgym.evaluation.store import Store
from mcpgym.evaluation.tables import undelivered
from mcpgym.evaluation.workers import Workers

_SUMMARY_CSV = starting_with("the summary of a sweep", b"scenario,policy,reference,")
_SEEDS_CSV = starting_with("a sweep's table of training seeds", b"scenario,algo,seeds,")


def sweep(
    out: PathLike,
    scenarios: Any = "default",
    *,
    policies: Any = (),
    algos: str | Iterable[str] = (),
    seeds: int | Iterable[int] = 0,
    steps: int | None = None,
    recipe: PathLike | Mapping[str, Any] | None = None,
    episodes: int = EPISODES,
    first_seed: int = EVALUATION,
    tuning_episodes: int | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    progress: bool = True,
    **overrides: Any,
) -> dict[str, Evaluation]:
    """On each scenario, train each algorithm with each seed and score the runs beside `policies`.

    Finished jobs stay in `out`. After an interruption, the same call goes on where it stopped. A
    call with more episodes, seeds, policies or scenarios does only what is new.

    Args:
        out: The sweep's folder. It receives `NAME/results.json` and the runs `NAME/ALGO-SEED` for
            each scenario, `summary.csv` over all of them, and `seeds.csv` if the sweep trains.
        scenarios: A scenario's name or TOML file, a list of them, or a dict from names of your
            choice to anything that `load_scenario` takes. They may belong to different tasks.
        policies: The policies to score in every scenario, as for `evaluate`.
        algos: The algorithms to train: any of "ppo", "sac" and "dqn" in MCPBackhaul-v0, and "ppo"
            in the other tasks. Without any, the sweep only scores.
        seeds: The training seeds. Each algorithm gets one run for each seed.
        steps: The length of each training run. Default: the recipe's.
        recipe: The hyperparameters of the runs, as for `train`. Each run trains on its scenario
            alone, unless this names a mixture.
        episodes: The number of episodes on which each policy and run is scored.
        first_seed: Episode k is that of `reset(seed=first_seed + k)`.
        tuning_episodes: The number of episodes on which baselines are tuned, as for `evaluate`.
        workers: The most jobs that run at once. Default: one for each core.
        ray_address: "auto" or the HOST:PORT of a Ray cluster to run on. To train there, `out` must
            be on a file system that the nodes share.
        progress: Whether to show progress bars.
        **overrides: Options of `load_scenario` that apply to every scenario, such as `env`.

    Returns:
        Each scenario's evaluation, by name. In it, a run is the policy "ALGO-SEED".
    """
    policies = listed(policies)
    runs = {
        f"{algo}-{seed}": (algo, seed)
        for algo in [_checks.choice("algo", one, agents.ALGORITHMS) for one in listed(algos)]
        for seed in [_checks.integer("seed", one, 0) for one in listed(seeds)]
    }
    if not (policies or runs):
        raise ValueError("the sweep has nothing to do; name policies to score or algos to train")
    if not runs and (steps is not None or recipe is not None):
        raise ValueError("steps and recipe are for training; name the algos to train as well")
    if steps is not None:
        _checks.integer("steps", steps, 1)
    if isinstance(recipe, str | os.PathLike):
        recipe = user_path(recipe).absolute()  # workers start elsewhere
    folder = check_output_folder(out).absolute()
    check_output(folder / "summary.csv", _SUMMARY_CSV)
    if runs:
        check_output(folder / "seeds.csv", _SEEDS_CSV)
    comparisons, training_jobs = {}, []
    for name, scenario in named_scenarios(scenarios).items():
        check_output(folder / name / "results.json", RESULTS_JSON)
        request = request_of(scenario, overrides)
        scored = trace_part(request.scenario, "eval")
        for algo, _ in runs.values():
            check_algorithm(scored.env, algo)
        given = named(policies, scored)
        if taken := sorted(given.keys() & runs):
            raise ValueError(f"the policy {taken[0]!r} has the name of one of the runs; rename it")
        comparisons[name] = Comparison(scored, episodes, first_seed, tuning_episodes)
        comparisons[name].enter(given)
        training = request._replace(scenario=trace_part(scored, "train")) if runs else None
        for run, (algo, seed) in runs.items():
            refuse_to_overwrite(folder / name / run, resume=True)
            passed_over = (algo, request.action_mode) == ("dqn", "box")
            if request.action_mode and not passed_over and read_record(folder / name / run) is None:
                check_action_mode(scored.env, algo, request.action_mode)
            changes = _unmixed(recipe, algo, scored.env)
            options = {"algo": algo, "seed": seed, "steps": steps, "recipe": changes}
            training_jobs.append((folder / name / run, training, options))

    results = {}
    with Workers(workers, ray_address, progress) as pool:
        store = Store(folder / ".jobs")
        # A worker that cannot see this file does not share the folder.
        with tempfile.NamedTemporaryFile(dir=folder / ".jobs", suffix=".shared") as witness:
            pool.map("Training runs", _train, Path(witness.name), training_jobs)
        for name, comparison in comparisons.items():
            comparison.enter({run: _trained(folder / name / run, recipe) for run in runs})
            results[name] = comparison.run(pool, store)
            results[name].to_json(folder / name / "results.json")
    rows = [{"scenario": name, **row} for name in results for row in summary_rows(results[name])]
    write_text(folder / "summary.csv", formats.csv_text(rows))
    if runs:
        write_text(folder / "seeds.csv", formats.csv_text(_over_seeds(results, runs)))
    return results


def named_scenarios(scenarios: Any) -> dict[str, Any]:
    if isinstance(scenarios, Mapping):
        pairs = list(scenarios.items())
    else:
        scenarios = listed(scenarios)
        if not all(isinstance(one, str | os.PathLike) for one in scenarios):
            raise TypeError("scenarios that are not names or files need names: {'name': scenario}")
        pairs = [(Path(one).stem, one) for one in dict.fromkeys(scenarios)]
    if not pairs:
        raise ValueError("the sweep has no scenario; name one, such as 'default'")
    seen = {"summary.csv", "seeds.csv"}
    for name, _ in pairs:
        if not isinstance(name, str) or not re.fullmatch(r"[\w+=@-][\w+=@,. -]*", name):
            raise ValueError(
                f"the scenario's name {name!r} must do for a folder: letters, digits and -_+=@,."
            )
        if name.casefold() in seen:
            raise ValueError(f"the name {name!r} is taken in the sweep's folder; rename a scenario")
        seen.add(name.casefold())
    return dict(pairs)


def _unmixed(recipe: Any, algo: str, env: str) -> Any:
    """`recipe`, with no mixture unless it names one.

    The default mixture would reach only the default scenario, and set it apart from the others.
    """
    if "mixture" not in default_recipe(algo, env):
        return recipe
    return {"mixture": []} | read_recipe(recipe)


def _train(witness: Path, run: Path, request: ScenarioRequest, options: dict[str, Any]) -> None:
    if not witness.exists():
        raise FileNotFoundError(
            f"a worker cannot see {witness.parent.parent}; to train on a cluster, put the sweep's "
            "folder on a file system that every node mounts at that path"
        )
    agents.train(run, request, resume=True, threads=1, progress=False, **options)


def _trained(run: Path, recipe: Any) -> Any:
    """A run as a policy to score. Its folder alone will not do if it has a user's network."""
    network = recipe.get("network") if isinstance(recipe, Mapping) else None
    return agents.load_policy(run, network=network) if callable(network) else run


def _over_seeds(
    results: Mapping[str, Evaluation], runs: Mapping[str, tuple[str, int]]
) -> list[dict[str, Any]]:
    """The spread of an algorithm's mean reward over training seeds, which no interval covers."""
    rows = []
    for name, result in results.items():
        for algo in dict.fromkeys(algo for algo, _ in runs.values()):
            own = [run for run in runs if runs[run][0] == algo]
            rewards = [result.mean(run).mean for run in own]
            rows.append(
                {
                    "scenario": name,
                    "algo": algo,
                    "seeds": len(rewards),
                    "reward": float(np.mean(rewards)),
                    "reward_sd": float(np.std(rewards, ddof=1)) if len(rewards) > 1 else "",
                    "reward_min": min(rewards),
                    "reward_max": max(rewards),
                    "format_version": FORMAT_VERSION,
                    "undelivered_share_max": max(undelivered(result, run).share for run in own),
                }
            )
    return rows
