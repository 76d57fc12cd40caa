"""Turns a baseline's name, a run's folder, an object or a factory into something to run."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym

from mcpgym import _checks, agents
from mcpgym._files import PathLike
from mcpgym.agents.outside_models import OutsideModel, is_model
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
    trained_on: list[dict[str, Any]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    training_seeds: set[int] | None = None
    tuned: dict[str, Any] = field(default_factory=dict)
    usage: Usage = field(default_factory=Usage)

    @property
    def baseline(self) -> type[Baseline]:
        """The class that declares what it does. For any other policy, the defaults hold."""
        return self.make.baseline if isinstance(self.make, BaselineSpec) else Baseline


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
        return Entrant(name, policy, portable=_can_be_pickled(policy))
    raise TypeError(
        f"policy {policy!r} must be a baseline's name, a run's folder, an object with predict(), "
        "or a function that takes the env and returns one"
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
        trained_on=[policy.trained_on],
    )
    if record := read_record(policy.folder):
        envs = range(record["recipe"]["n_envs"])
        entrant.training_seeds = {seed + k for seed in record.get("env_seeds", ()) for k in envs}
    return entrant


def _model_entrant(name: str, model: Any, scenario: Scenario) -> Entrant:
    ours = OutsideModel(model)
    modes = ours.modes(scenario)
    ours.check(name, make_env(scenario, **modes))
    return Entrant(name, lambda env: model, modes, portable=False)


def _can_be_pickled(factory: Callable[..., Any]) -> bool:
    import cloudpickle  # type: ignore[import-untyped]

    try:
        cloudpickle.dumps(factory)
    except Exception:  # an object's own __reduce__ may raise anything
        return False
    return True


def open_policy(
    policy: PathLike | None,
    scenario: Any = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    render_mode: str | None = None,
    progress: bool = False,
) -> tuple[Any, Any]:
    """An env, and the baseline or trained policy of this name or folder ready to play in it."""
    chosen = scenario_for([policy], scenario, overrides or {})
    policy = TASKS[chosen.env].rules.shown if policy is None else policy
    entrant = resolve(os.fspath(policy), policy, make_rules_env(chosen))
    env = make_env(chosen, render_mode=render_mode, **entrant.modes)
    if isinstance(entrant.make, BaselineSpec):
        tuner = Tuner(env.scenario, mapper=Workers(None, None, progress).map)
        entrant.make = entrant.make.tuned(tuner)
    return env, entrant.make(env)
