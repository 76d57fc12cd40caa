"""Turns a baseline's name, a run's folder, an object or a factory into something to run."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np

from mcpgym import _checks, agents
from mcpgym._files import PathLike
from mcpgym.agents.acting import POLICY_FORMS, actor_of
from mcpgym.agents.outside_models import OutsideModel, is_model
from mcpgym.agents.per_agent import PerAgent
from mcpgym.agents.rows_policy import RowsPolicy
from mcpgym.agents.run import read_record
from mcpgym.agents.shipped import policy_folder, shipped_folders
from mcpgym.baselines import registry, seeds
from mcpgym.baselines.base import Baseline, BaselineSpec
from mcpgym.baselines.tuning import Tuner, Usage
from mcpgym.envs import TASKS, SingleEnv, make_env, make_rules_env
from mcpgym.evaluation.workers import Workers
from mcpgym.scenario import Scenario, differences, load_scenario
from mcpgym.scenario.tasks import DEFAULT_ENV, MODES

ALL = "all"


@dataclass
class Entrant:
    """One policy of a comparison.

    Attributes:
        make: env -> the policy for one episode.
        modes: the action and observation mode that it needs, if not the scenario's.
        identity: JSON values that determine its actions; None if nothing can tell, as for code.
        portable: whether another process can run it.
        by_agent: whether in the mode "local" each agent decides from its own observation alone.
        trained_on: the scenarios that a run or model has met, as `scenario_dict` gives them.
        doubts: what could not be checked of a user's model.
        training_seeds: the seeds of a run's episodes, where its folder records them.
        tuned: those of a baseline's parameters that tuning chose.
        usage: what that tuning rests on.
    """

    name: str
    make: BaselineSpec | Callable[[SingleEnv], Any]
    modes: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    identity: Any = None
    portable: bool = True
    by_agent: bool = False
    trained_on: list[dict[str, Any]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    training_seeds: set[int] | None = None
    tuned: dict[str, Any] = field(default_factory=dict)
    usage: Usage = field(default_factory=Usage)

    @property
    def baseline(self) -> type[Baseline]:
        """The class that declares what it does. For any other policy, the defaults hold."""
        return self.make.baseline if isinstance(self.make, BaselineSpec) else Baseline


@dataclass(frozen=True)
class NamedPolicy:
    """A policy that brings its name along, so that it can stand in a list beside "all"."""

    name: str
    policy: Any


@dataclass(frozen=True)
class _Factory:
    """A user's factory, whose errors tell if it is a function of the observation instead."""

    name: str
    make: Callable[[SingleEnv], Any]

    def __call__(self, env: SingleEnv) -> Any:
        try:
            return self.make(env)
        except (TypeError, AttributeError, IndexError, ValueError) as error:
            if _wanted_an_array(error, env):
                raise TypeError(
                    f"policy {self.name!r} failed on the env ({error}). {POLICY_FORMS}"
                ) from error
            error.add_note(POLICY_FORMS)
            raise


def _wanted_an_array(error: Exception, env: SingleEnv) -> bool:
    if isinstance(error, AttributeError):
        return error.obj is env and hasattr(np.ndarray, error.name or "")
    return type(env).__name__ in str(error) or "0-dimensional" in str(error)


def listed(value: Any) -> Any:
    """One thing or several as a list. A mapping stays as it is."""
    if isinstance(value, Mapping):
        return value
    single = isinstance(value, str) or hasattr(value, "predict") or not isinstance(value, Iterable)
    return [value] if single else list(value)


def named(policies: Iterable[Any], scenario: Scenario) -> dict[str, Any]:
    """A list or dict of policies by name, with "all" spelled out for the scenario's env."""
    if isinstance(policies, Mapping):
        if not all(isinstance(name, str) and name for name in policies):
            raise TypeError(f"the policies' names must be text, not {list(policies)}")
        return dict(policies)
    every = [
        name for name, baseline in registry.baselines_for(scenario.env).items() if baseline.in_all
    ]
    found: dict[str, Any] = {}
    for policy in policies:
        if isinstance(policy, str | os.PathLike):
            found.update({os.fspath(text): text for text in (every if policy == ALL else [policy])})
            continue
        if isinstance(policy, NamedPolicy):
            found[policy.name] = policy.policy
            continue
        in_code = str(getattr(policy, "__name__", type(policy).__name__)).strip("<>")
        name = policy.name if isinstance(policy, Baseline) else in_code
        numbered = (f"{name} ({k})" for k in range(2, len(found) + 3))
        found[next(free for free in (name, *numbered) if free not in found)] = policy
    return found


def scenario_for(policies: Iterable[Any], scenario: Any, overrides: Mapping[str, Any]) -> Scenario:
    """The user's scenario or, where there is none, the one that the policies were made for.

    A run that was trained on the training part of a trace is scored on the evaluation part.
    """
    if scenario is not None:
        return load_scenario(scenario, **overrides)
    given = policies.values() if isinstance(policies, Mapping) else policies
    homes = [(policy, home) for policy in given if (home := _own_scenario(policy)) is not None]
    own = [seeds.trace_part(home, "eval") for _, home in homes]
    changed = [load_scenario(home, **overrides) for home in own] or [load_scenario(**overrides)]
    for (policy, _), other in zip(homes[1:], changed[1:], strict=True):
        found = differences(changed[0], other)
        if clashes := [line for line in found if line.partition(":")[0] not in MODES]:
            raise ValueError(
                f"{homes[0][0]} and {policy} were made for different scenarios ({clashes[0]}); "
                "name the scenario to score them on"
            )
    return changed[0]


def _own_scenario(policy: Any) -> Scenario | None:
    if isinstance(policy, NamedPolicy):
        policy = policy.policy
    if isinstance(policy, str | os.PathLike) and policy != ALL and not _is_baseline_name(policy):
        policy = _load(policy)
    if is_model(policy) and (scenarios := OutsideModel(policy).scenarios):
        return scenarios[0]
    home = getattr(policy, "scenario", None)
    return home if isinstance(home, Scenario) else None


def _is_baseline_name(policy: Any) -> bool:
    if not isinstance(policy, str):
        return False
    # A run's folder may be called "search": only the names of the default task go before folders.
    is_run = os.path.isfile(os.path.join(policy, "policy.json"))
    names = registry.baselines_for(DEFAULT_ENV) if is_run else registry.all_names()
    return policy.partition(":")[0] in names


def _load(policy: PathLike) -> agents.TrainedPolicy:
    path = policy_folder(policy)
    if not os.fspath(policy) or not path.exists():
        runs = sorted(str(found.parent) for found in path.parent.glob("*/policy.json"))[:10]
        known = [*runs, *shipped_folders(), *registry.all_names(), ALL]
        hint = _checks.suggestion(os.fspath(policy).partition(":")[0], known)
        raise ValueError(f"policy {os.fspath(policy)!r} is neither a folder nor a baseline; {hint}")
    return agents.load_policy(path)


def resolve(name: str, policy: Any, env: SingleEnv) -> Entrant:
    """The entrant for one policy, given an env from `make_rules_env`. It may still need tuning."""
    task = env.scenario.env
    modes = TASKS[task].rules.modes
    if isinstance(policy, Baseline):
        if type(policy) not in registry.baselines_for(task).values():
            raise ValueError(
                f"policy {name!r} was made for {policy.scenario.env}, not {task}; "
                f"give env={policy.scenario.env!r}, or the name of a baseline of {task}"
            )
        # It reads the env that it was made for, so its parameters move to ours.
        spec = BaselineSpec(type(policy), policy.parameters)
        spec.baseline.check(spec.parameters, env)
        return Entrant(name, spec, modes, spec.parameters, (policy.name, spec.parameters))
    if _is_baseline_name(policy):
        return Entrant(name, registry.parse(policy, env), modes)
    if isinstance(policy, str | os.PathLike):
        policy = _load(policy)
    if isinstance(policy, agents.TrainedPolicy):
        return _trained_entrant(name, policy, env.scenario)
    if isinstance(policy, PerAgent):
        if TASKS[task].agents is None:
            raise ValueError(
                f"policy {name!r} is for each of many agents, but {task} has one; name a task "
                f"with many as env=: {', '.join(t.id for t in TASKS.values() if t.agents)}"
            )
        return Entrant(name, lambda env: policy, portable=_can_be_pickled(policy), by_agent=True)
    if hasattr(policy, "predict") and not isinstance(policy, type):
        if any(isinstance(item, gym.Env) for item in getattr(policy, "__dict__", {}).values()):
            raise ValueError(
                f"policy {name!r} holds an env, which is not the one it would be scored in; "
                f"give a factory that takes the env, such as {type(policy).__name__} itself"
            )
        if is_model(policy):
            return _model_entrant(name, policy, env.scenario)
        return Entrant(name, lambda env: policy, portable=False)
    if callable(policy):
        return Entrant(name, _Factory(name, policy), portable=_can_be_pickled(policy))
    raise TypeError(
        f"policy {policy!r} must be a baseline's name, a run's folder, an object with predict(), "
        "mcpgym.per_agent(function), or a function that takes the env and returns a policy"
    )


def _trained_entrant(name: str, policy: agents.TrainedPolicy, scenario: Scenario) -> Entrant:
    policy.check_task(scenario)
    env = make_env(scenario, **policy.modes)
    with warnings.catch_warnings(action="ignore"):  # the result's notes say what differs
        policy.check(env)
    digest = policy.digest()  # None if it has a user's network
    entrant = Entrant(
        name,
        lambda env: policy,
        policy.modes,
        {"algo": policy.algo, "seed": policy.seed, "steps": policy.steps},
        identity=digest and ["run", digest],
        portable=digest is not None or _can_be_pickled(lambda env: policy),
        by_agent=isinstance(policy, RowsPolicy),
        trained_on=[policy.trained_on],
    )
    if record := read_record(policy.folder):
        envs = range(record["recipe"]["n_envs"])
        entrant.training_seeds = {seed + k for seed in record.get("env_seeds", ()) for k in envs}
    return entrant


def _model_entrant(name: str, model: Any, scenario: Scenario) -> Entrant:
    ours = OutsideModel(model)
    modes = ours.modes(scenario)
    ours.check(name, env := make_env(scenario, **modes))
    by_agent = ours.decides_by_agent(env)
    return Entrant(name, lambda env: model, modes, portable=False, by_agent=by_agent)


def _can_be_pickled(code: Any) -> bool:
    import cloudpickle  # type: ignore[import-untyped]

    try:
        cloudpickle.dumps(code)
    except Exception:  # an object's own __reduce__ may raise anything
        return False
    return True


def open_policy(
    policy: PathLike | NamedPolicy | None,
    scenario: Any = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    render_mode: str | None = None,
    progress: bool = False,
    seed: int = 0,
) -> tuple[Any, Any]:
    """An env, and this policy ready to play the episode of `seed` in it, by `predict`."""
    chosen = scenario_for([policy], scenario, overrides or {})
    policy = TASKS[chosen.env].rules.shown if policy is None else policy
    own = policy if isinstance(policy, NamedPolicy) else NamedPolicy(os.fspath(policy), policy)
    entrant = resolve(own.name, own.policy, make_rules_env(chosen))
    env = make_env(chosen, render_mode=render_mode, **entrant.modes)
    if isinstance(entrant.make, BaselineSpec):
        tuner = Tuner(env.scenario, mapper=Workers(None, None, progress).map)
        entrant.make = entrant.make.tuned(tuner)
    env.reset(seed=seed)  # a factory may look at the channel's shape or the seed
    player = entrant.make(env)
    if is_model(player):
        model = OutsideModel(player)
        model.check(own.name, env)
        player = model.as_policy(env)
    act = actor_of(player)
    return env, SimpleNamespace(predict=lambda observation, **_: (act(observation), None))
