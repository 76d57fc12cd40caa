"""``train`` and ``load_model``: settle what a run is, before any work is done."""

import pkgutil
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcpgym import _checks
from mcpgym._files import PathLike, check_writable, writing_to
from mcpgym.agents import action_modes, run, storage
from mcpgym.agents.loading import load_policy
from mcpgym.agents.mixture import carried_over
from mcpgym.agents.outside_models import TRAINED_ON
from mcpgym.agents.policy import DESCRIPTION, WEIGHTS, scenario_of, stored_scenario
from mcpgym.agents.recipe import (
    POOLED,
    Recipe,
    SharedRecipe,
    check_action_mode,
    default_recipe,
    make_recipe,
    read_recipe,
)
from mcpgym.agents.shipped import policy_folder
from mcpgym.scenario import Scenario, differences, load_scenario, plug_ins
from mcpgym.scenario.tasks import env_of

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm


def train(
    out: PathLike,
    scenario: Scenario | PathLike | dict[str, Any] | action_modes.ScenarioRequest | None = None,
    *,
    algo: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    recipe: PathLike | Mapping[str, Any] | None = None,
    resume: bool = False,
    threads: int | None = None,
    progress: bool = True,
) -> Path:
    """Train an agent with Stable-Baselines3, and return the folder of the run.

    In a task with many agents, they all share one policy. A seed repeats a run exactly on the same
    machine and libraries, however often it is interrupted and resumed. On resuming, every argument
    left at None is the run's own.

    Args:
        out: A new or empty folder. A run that exists is never overwritten.
        scenario: A name, a TOML file, a dict or a `Scenario`. Its `env` chooses the task, as in
            `{"env": "MCPLinks-v0"}`. None is the default scenario of MCPBackhaul-v0.
        algo: "ppo", which is the default. MCPBackhaul-v0 also takes "sac" and "dqn".
        steps: The env steps of all envs together, rounded up to whole rollouts. In MCPCellFree-v0
            each user is an env. Default: the recipe's. A larger number extends a resumed run.
        seed: Decides the first weights, the exploration and the episodes. Default: 0.
        recipe: A TOML file or a dict with changes to the default hyperparameters.
        resume: Whether to go on from the last checkpoint. A finished run is left as it is, and a
            run that does not exist yet is started.
        threads: The threads that step the envs. Default: one for each core. Results do not depend
            on it. torch uses one thread.
        progress: Whether to show a progress bar.
    """
    run.require_agents_extra()
    folder, resume = run.output_folder(out), _checks.flag("resume", resume)
    run.refuse_to_overwrite(folder, resume)
    record = run.read_record(folder)
    changes = read_recipe(recipe)
    if algo is not None and changes.setdefault("algo", algo) != algo:
        raise ValueError(f"algo={algo!r}, but the recipe is for {changes['algo']!r}; drop one")
    if steps is not None:
        changes["steps"] = steps
    if seed is not None:
        seed = _checks.integer("seed", seed, 0)

    if record is None:
        seed = seed or 0
    else:
        if changes.get("algo", record["algo"]) != record["algo"]:
            raise _resume_refusal(folder, [f"algo: {record['algo']} against {changes['algo']}"])
        seed = record["seed"] if seed is None else seed
        if scenario is None:
            scenario = stored_scenario(folder, record["scenario"])
    request = action_modes.request_of(scenario, {})
    task = request.scenario.env
    if record is None:
        base = _default_for(request.scenario, changes)
    elif task != env_of(record["scenario"]):
        raise _resume_refusal(folder, [f"env: {env_of(record['scenario'])} against {task}"])
    else:
        base = record["recipe"]
    run_recipe = make_recipe(
        base, action_modes.recipe_changes(request, changes, record), request.scenario
    )
    check_action_mode(task, run_recipe.algo, run_recipe.action_mode)
    run_scenario = request.scenario
    if request.action_mode in (None, "box"):  # which the recipe has taken up, if it can
        run_scenario = load_scenario(run_scenario, action_mode=run_recipe.action_mode)
    if record is None and "action_mode" not in changes:
        action_modes.warn_of_saved_box(request, run_recipe.action_mode)
    check_action_mode(task, run_recipe.algo, run_scenario.action_mode)
    if record is not None:
        _check_resumable(folder, record, run_recipe, run_scenario, seed)
        if record["trained_steps"] >= run_recipe.steps:
            return folder

    check_writable(folder)
    _warn_of_unpriced_signalling(run_recipe, run_scenario)
    _warn_of_unseen_cuts(run_recipe, run_scenario)

    from mcpgym.agents.trainer import training_torch_settings

    # The model comes first: a recipe that Stable-Baselines3 refuses must leave no folder behind.
    with training_torch_settings():
        trainer = pkgutil.resolve_name(run_recipe.trainer)(run_recipe, run_scenario, seed, threads)
        # TensorBoard's errors do not say where it was writing.
        with run.exclusive(folder), writing_to(folder):
            if run.read_record(folder) != record:
                raise FileExistsError(f"another process has just trained in {folder}; try again")
            trainer.fit(folder, record, progress)
    return folder


def _default_for(scenario: Scenario, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The task's recipe, with no more of any mixture than suits the scenario and the `changes`."""
    default = default_recipe(changes.get("algo", "ppo"), scenario.env)
    values = carried_over(default, load_scenario(env=scenario.env), scenario)
    if "mixture" in values and plug_ins(scenario):  # a user's code may assume the network's size
        values["mixture"] = []
    if "mixture" in values and "n_envs" in changes:
        values["mixture"] = values["mixture"][: _checks.integer("n_envs", changes["n_envs"], 1)]
    return values


def _warn_of_unpriced_signalling(recipe: Recipe, scenario: Scenario) -> None:
    if isinstance(recipe, SharedRecipe) and scenario.backhaul.signalling_price:
        warnings.warn(
            f"backhaul.signalling_price={scenario.backhaul.signalling_price} counts in the scores, "
            "but a shared policy learns from the central solver and so takes no account of it",
            stacklevel=3,
        )


def _warn_of_unseen_cuts(recipe: Recipe, scenario: Scenario) -> None:
    backhaul = scenario.backhaul
    if isinstance(recipe, SharedRecipe) and backhaul.overflow == "cut":
        warnings.warn(
            "backhaul.overflow='cut' counts in the scores, but a shared policy learns as if no "
            f"link were cut and the excess cost backhaul.overflow_price={backhaul.overflow_price}",
            stacklevel=3,
        )


def _resume_refusal(folder: Path, phrases: list[str]) -> ValueError:
    return ValueError(
        f"cannot resume {folder} with other settings (run against given): {'; '.join(phrases)}. "
        "Leave them out, or name another folder"
    )


def _check_resumable(
    folder: Path, record: dict[str, Any], recipe: Recipe, scenario: Scenario, seed: int
) -> None:
    phrases = storage.changes(
        record["recipe"] | {"seed": record["seed"], "steps": recipe.steps},
        recipe.stored() | {"seed": seed},
    ) + differences(record["scenario"], scenario)
    if phrases:
        raise _resume_refusal(folder, phrases)
    network: Any = getattr(recipe, "network", POOLED)
    if network != POOLED and (folder / DESCRIPTION).is_file():
        load_policy(folder, network=network)  # refuses one that has changed
    if own := plug_ins(scenario):
        warnings.warn(
            f"the run in {folder} is taken up again, and knows {', '.join(own)} by name only; "
            "if that code or its settings have changed, train in another folder",
            stacklevel=3,
        )
    trained = record["trained_steps"]
    if recipe.steps < min(trained, record["recipe"]["steps"]):
        raise ValueError(
            f"steps={recipe.steps}, but {folder} has trained for {trained} already; "
            f"steps is the total, so give more than {trained}"
        )
    if 0 < trained < recipe.steps and not (folder / run.STATE).is_file():
        raise FileNotFoundError(
            f"{folder} has a policy but no {run.STATE} to go on from; train in another folder"
        )


def load_model(
    folder: PathLike, env: Any = None, *, network: Callable[..., Any] | None = None
) -> "BaseAlgorithm":
    """The Stable-Baselines3 model of a run, rebuilt without unpickling anything.

    From a run's folder it has all its networks, its optimiser and any replay buffer. From a shipped
    agent only the policy is trained. `model.get_env()` shapes rewards and normalises observations
    as in training. If the recipe normalises observations, `model.predict` needs them normalised:
    `model.get_vec_normalize_env().normalize_obs(observation)`.

    Args:
        folder: A folder that `train` wrote, or an agent of the package, such as "shipped:ppo".
        env: An env on whose scenario the model is to go on, in the run's action mode. Default: the
            run's own scenario.
        network: The class of your own torch network, if the run was trained with one.
    """
    run.require_agents_extra()
    path = policy_folder(folder)
    policy = load_policy(path, env, network=network)
    record = run.read_record(path)
    if record is None:
        raise FileNotFoundError(f"{path} holds no {run.RECORD}; name the run's own folder")

    from mcpgym.agents import checkpoint

    scenario = load_scenario(
        policy.scenario if env is None else scenario_of(env),
        action_mode=record["scenario"]["action_mode"],
    )
    values = carried_over(record["recipe"], record["scenario"], scenario)
    recipe = make_recipe(values, {"network": network} if network else {}, scenario)
    trainer = pkgutil.resolve_name(recipe.trainer)(recipe, scenario, record["seed"], None)
    if (path / run.STATE).is_file():
        checkpoint.restore(trainer.model, storage.read_arrays(path / run.STATE))
    else:
        checkpoint.restore_actor(trainer.model, storage.read_arrays(path / WEIGHTS))
    trainer.begin_segment()
    setattr(trainer.model, TRAINED_ON, policy.trained_on)
    return trainer.model
