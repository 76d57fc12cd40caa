"""Recipes: everything about a training run but its scenario and seed."""

import functools
import numbers
from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields, replace
from typing import Any, ClassVar

from mcpgym import _checks
from mcpgym._checks import option
from mcpgym._files import PathLike, read_toml, user_path
from mcpgym.agents.mixture import checked_mixture
from mcpgym.agents.storage import FORMAT
from mcpgym.envs import TASKS
from mcpgym.envs.agent_form import REWARDS
from mcpgym.scenario import Scenario
from mcpgym.scenario.network import Network
from mcpgym.scenario.tasks import DEFAULT_ENV

ALGORITHMS = ("ppo", "sac", "dqn")
ACTIVATIONS = {"tanh": "Tanh", "relu": "ReLU", "elu": "ELU", "silu": "SiLU"}  # in torch.nn
POOLED = "pooled"  # the default network of a shared policy
_UNSET = "none"  # in a mixture it stands for None, which TOML lacks


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The keys that the recipe files of all tasks have.

    Attributes:
        algo: "ppo", "sac" or "dqn".
        steps: env steps in all, summed over the envs.
        n_envs: envs stepped as one batch.
        checkpoint_steps: steps between checkpoints; at least one episode of every env.
        action_mode: used unless the scenario asks for one.
        net_arch: widths of the hidden layers, of the policy and of each value network.
        activation: a key of ``ACTIVATIONS``.
        sb3: keyword arguments of the Stable-Baselines3 class.
    """

    trainer: ClassVar[str]  # names the `Trainer` that follows this kind of recipe
    action_modes: ClassVar[Mapping[str, tuple[str, ...]]]  # that each algorithm can act in

    algo: str = option(MISSING, _checks.choice, ALGORITHMS)
    steps: int = option(MISSING, _checks.integer, 1, 1e12)
    n_envs: int = option(MISSING, _checks.integer, 1, 4096)
    checkpoint_steps: int = option(MISSING, _checks.integer, 1, 1e12)
    action_mode: str
    net_arch: list[int]
    activation: str = option(MISSING, _checks.choice, ACTIVATIONS)
    sb3: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _checks.check_options(self)
        if not isinstance(self.net_arch, list | tuple):
            raise TypeError(f"net_arch={self.net_arch!r} must list layer widths, such as [64, 64]")
        widths = [_checks.integer("a width in net_arch", n, 1, 8192) for n in self.net_arch]
        _checks.store(self, net_arch=widths, sb3=_storable("sb3", self.sb3))
        if not isinstance(self.sb3, dict):
            raise TypeError(f"sb3={self.sb3!r} must be a table of keyword arguments")

    def stored(self) -> dict[str, Any]:
        """The values as a run keeps them."""
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class CentralRecipe(Recipe):
    """For a stock algorithm that acts for the whole network.

    Attributes:
        normalize_observations: standardise them by running statistics, saved with the policy.
        normalize_rewards: divide them by the running spread of the discounted return.
        subtract_reference: learn from reward - info["reference_utility"].
        backlog_price: is charged for each stream by which the backlog grows. In a file it may be
            "auto", which `make_recipe` measures on the scenario.
        reward_scale: a factor on the reward that the agent learns from.
    """

    trainer = "mcpgym.agents.central_trainer:CentralTrainer"
    action_modes = {
        "ppo": ("box", "multidiscrete", "discrete"),
        "sac": ("box",),
        "dqn": ("discrete",),
    }

    normalize_observations: bool = option(MISSING, _checks.flag)
    normalize_rewards: bool = option(MISSING, _checks.flag)
    subtract_reference: bool = option(MISSING, _checks.flag)
    backlog_price: float = option(MISSING, _checks.number, 0)
    reward_scale: float = option(MISSING, _checks.number, 0, strict=True)


@dataclass(frozen=True, kw_only=True)
class SharedRecipe(Recipe):
    """For a policy that all sites share.

    A backlog b is charged backlog_price · s^scarcity · (1 + price_growth · b per site) · b, where
    s is the `scarcity` of its queue's capacity.

    Attributes:
        network: "pooled", or a user's (n_features, n_levels) -> torch module.
        net_arch, activation: those of the pooled network.
    """

    trainer = "mcpgym.agents.shared.trainer:SharedTrainer"
    action_modes = {"ppo": ("multidiscrete",)}

    network: Any
    backlog_price: float = option(MISSING, _checks.number, 0)
    price_growth: float = option(MISSING, _checks.number, 0)
    scarcity: float = option(MISSING, _checks.number, 0, 10)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.net_arch:
            raise ValueError("net_arch=[] must hold at least one width, such as [48, 48, 48]")
        if hasattr(self.network, "state_dict") and not isinstance(self.network, type):
            raise TypeError(
                f"network is an instance of {type(self.network).__name__}; give the class, so "
                "that the run's seed decides the first weights"
            )
        if self.network != POOLED and not callable(self.network):
            raise ValueError(
                f"network={self.network!r} must be {POOLED!r} or the class of a torch network. A "
                "file holds only its name, so pass it from Python: recipe={'network': TheClass}"
            )

    def stored(self) -> dict[str, Any]:
        return asdict(replace(self, network=POOLED)) | {"network": network_name(self.network)}


@dataclass(frozen=True, kw_only=True)
class IndependentRecipe(Recipe):
    """For stock PPO with a `CandidatePolicy` on `agent_vec_env`.

    Attributes:
        steps, checkpoint_steps: count the decisions of single agents.
        n_envs, reward, mixture: the arguments of `agent_vec_env`.
    """

    trainer = "mcpgym.agents.independent_trainer:IndependentTrainer"
    action_modes = {"ppo": ("multidiscrete", "box")}

    reward: str = option(MISSING, _checks.choice, REWARDS)
    mixture: list[dict[str, Any]] = option(MISSING, checked_mixture)

    def __post_init__(self) -> None:
        super().__post_init__()
        entries = [_with_positions(entry) for entry in self.mixture]
        _checks.store(self, mixture=_storable("mixture", _replaced(entries, None, _UNSET)))

    def mixture_changes(self) -> list[dict[str, Any]]:
        """The mixture as `agent_vec_env` takes it."""
        return _replaced(self.mixture, _UNSET, None)


def _with_positions(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """An entry of a mixture with any site list spelled out, since its file may move or change."""
    network = entry.get("network")
    sites = network.get("sites") if isinstance(network, Mapping) else None
    if isinstance(sites, numbers.Number | None):
        return entry
    return {**entry, "network": {**entry["network"], "sites": Network(sites=sites).sites}}


def _replaced(tree: Any, old: str | None, new: str | None) -> Any:
    """A copy of nested lists and tables, with `new` in the place of `old`."""
    if isinstance(tree, Mapping):
        return {key: _replaced(item, old, new) for key, item in tree.items()}
    if isinstance(tree, list):
        return [_replaced(item, old, new) for item in tree]
    return new if isinstance(tree, str | None) and tree == old else tree


_KINDS: dict[str, type[Recipe]] = {
    "central": CentralRecipe,
    "shared": SharedRecipe,
    "independent": IndependentRecipe,
}


def network_name(network: Any) -> str:
    """How a run knows its network. The module is left out, as a script's changes on import."""
    while isinstance(network, functools.partial):
        network = network.func
    if isinstance(network, str):
        return network
    name = getattr(network, "__name__", type(network).__name__)
    return f"{name} (your own)" if name == POOLED else name


def check_algorithm(env: str, algo: str) -> None:
    """Refuse an algorithm that the task has no recipe for."""
    offered = TASKS[env].training.recipes
    if _checks.choice("algo", algo, ALGORITHMS) not in offered:
        raise ValueError(
            f"algo={algo!r} cannot train in {env}; give {' or '.join(map(repr, offered))}"
        )


def check_action_mode(env: str, algo: str, action_mode: str) -> None:
    """Refuse an action space that the algorithm cannot act in."""
    check_algorithm(env, algo)
    modes = _KINDS[TASKS[env].training.learner].action_modes[algo]
    if action_mode not in modes:
        usable = " or ".join(map(repr, modes))
        raise ValueError(f"{algo} cannot use action_mode={action_mode!r}; it needs {usable}")


def _storable(name: str, value: Any) -> Any:
    """A copy of ``value`` in the types that TOML and JSON share, since a run stores it as text."""
    if isinstance(value, Mapping):
        given = {key: item for key, item in value.items() if item is not None}  # None unsets
        return {str(key): _storable(f"{name}.{key}", item) for key, item in given.items()}
    if isinstance(value, list | tuple):
        return [_storable(name, item) for item in value]
    if getattr(value, "shape", None) == ():  # a NumPy scalar
        value = value.item()
    if not isinstance(value, bool | int | float | str):
        raise TypeError(
            f"{name}={value!r} cannot be stored with a run; give numbers, text, lists or tables "
            "(a linear schedule is {start = 1e-3, end = 0})"
        )
    return value


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """``base`` with ``changes`` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def read_recipe(source: PathLike | Mapping[str, Any] | None) -> dict[str, Any]:
    """The values that a recipe file or a dict sets, which may be only some."""
    if source is None or isinstance(source, Mapping):
        values = dict(source or {})
    elif not user_path(source).is_file():
        raise FileNotFoundError(f"recipe file {source} does not exist")
    else:
        values = read_toml(user_path(source), "recipe")
    _checks.format_version("the recipe", values.pop("format_version", FORMAT), FORMAT)
    return values


def default_recipe(algo: str, env: str = DEFAULT_ENV) -> dict[str, Any]:
    """The values of the recipe that ships for an algorithm and a task."""
    check_algorithm(env, algo)
    return read_recipe(TASKS[env].training.recipes[algo])


def make_recipe(base: Mapping[str, Any], changes: Mapping[str, Any], scenario: Scenario) -> Recipe:
    """A checked recipe from a complete one and the user's changes.

    Changes that name every key stand alone, so a run's own recipe inherits no later default.
    """
    training = TASKS[scenario.env].training
    kind = _KINDS[training.learner]
    known = [entry.name for entry in fields(kind)]
    for key in changes:
        if key not in known:
            argument = str(key).removeprefix("sb3.")
            raise ValueError(
                f"unknown recipe key {key!r} for {scenario.env} (an argument of "
                f"Stable-Baselines3 is written sb3.{argument}, or in Python "
                f"{{'sb3': {{{argument!r}: ...}}}}); {_checks.suggestion(key, known)}"
            )
    values = merged({} if len(changes) == len(known) else base, changes)
    if values.get("backlog_price") == "auto" and training.link_worth:
        values["backlog_price"] = training.link_worth(scenario)
    return kind(**values)
