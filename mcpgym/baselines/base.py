"""What every baseline declares, and Stable-Baselines3's ``predict`` over the state of one env."""

import enum
import time
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

import gymnasium as gym
import numpy as np

from mcpgym.algorithms.solution import Solution
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.baselines.tuning import Tuner
from mcpgym.envs import SingleEnv
from mcpgym.scenario import Scenario
from mcpgym.scenario.tasks import DEFAULT_ENV

T = TypeVar("T")


class Knowledge(enum.Enum):
    """The most that a baseline's decisions may depend on. A value is the label for readers."""

    NOTHING = "nothing"
    QUEUE = "capacity and backlog"
    LONG_TERM_GAINS = "long-term gains and queues"
    LOCAL = "local"
    LOCAL_AND_REQUESTS = "local and all requests"
    KNOWN_CHANNEL = "the whole known channel"
    FUTURE = "the whole episode in advance"


class Aim(enum.Enum):
    """The most of the utility that a baseline's decisions go by. Tuning may see more."""

    NOTHING = enum.auto()  # they go by the sum rate, or by no rate at all
    SLOPES = enum.auto()  # the users' weights in `valuations`
    VALUE = enum.auto()  # what the env would pay, from `sweep` or `preview`


def charges_signalling(scenario: Scenario) -> bool:
    """Whether the cost can depend on the scalars that a decentralized solver sends."""
    priced = scenario.backhaul.signalling_price > 0 or scenario.backhaul.cost_model is not None
    return priced and scenario.cooperation.solver == "admm"


def core_of(env: Any) -> SingleEnv:
    """The simulator inside a Gymnasium env and its wrappers."""
    core = getattr(env, "unwrapped", None)
    if not isinstance(core, SingleEnv):
        raise TypeError(
            f"a baseline needs one env from gym.make, as of {DEFAULT_ENV!r}, "
            f"not a {type(env).__name__}"
        )
    return core


class Baseline:
    """A policy that does not learn. It reads its env, so it serves that env only.

    A decision depends on what it `knows`, the step and the episode's seed, not on past episodes.

    Attributes:
        name, knows: what it is called, and what it may know.
        aim: the most of the utility that it goes by, if what it `knows` lets it.
        parameter_types: the values that a user may give, in the order of unnamed ones.
        in_all: whether "all" includes it. It must then need no value from the user.
        central: whether it solves by itself in one place, and so pays for no signalling.
        is_bound: whether it is no policy, but the most that the grid actions can earn.
        keeps_to_grid: whether it takes only actions of the discrete modes, so that a bound holds.
        modes: the modes that an evaluation plays it in, where not those of the task's `Rules`.
        shares_sweeps: whether it keeps what ``env.sweep`` gave in `sweep_memo`.
        env: the env without its wrappers. A subclass declares which task's it is.
        parameters: the values it runs with, given or tuned.
        sweep_memo: None, or a dict common to the baselines that play one episode. Channels do
            not depend on actions, so each interval needs only one sweep.
        borrowed_s: the CPU time that the memo saved the latest decision. It is charged even so.
    """

    name: ClassVar[str]
    knows: ClassVar[Knowledge]
    aim: ClassVar[Aim] = Aim.SLOPES
    parameter_types: ClassVar[Mapping[str, Parameter]] = {}
    in_all: ClassVar[bool] = True
    central: ClassVar[bool] = False
    is_bound: ClassVar[bool] = False
    keeps_to_grid: ClassVar[bool] = False
    modes: ClassVar[Mapping[str, str]] = {}
    shares_sweeps: ClassVar[bool] = False
    env: SingleEnv

    def __init__(self, env: gym.Env, parameters: Parameters) -> None:
        self.parameters = dict(parameters)
        self.env = core_of(env)
        self.scenario = self.env.scenario
        self.sweep_memo: dict[int, Any] | None = None
        self.borrowed_s = 0.0
        self._observation_space = env.observation_space

    @classmethod
    def check(cls, given: Parameters, env: Any) -> None:
        """Raise ValueError if the user's values do not fit each other or `env`."""

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        """The parameters that the user left out, in JSON's types, for the tuner's scenario."""
        return {}

    @classmethod
    def bounded(cls, scenario: Scenario) -> str:
        """Of a bound: the actions that it holds for, in words."""
        raise NotImplementedError

    def decide(self) -> Any:
        """An action or a `Solution` for the interval that the env is in."""
        raise NotImplementedError

    def shared_sweep(self, sweep: Callable[[], T], step: int) -> T:
        """``sweep()``, unless another baseline has left that of this step in `sweep_memo`."""
        memo = {} if self.sweep_memo is None else self.sweep_memo
        if step in memo:
            table, self.borrowed_s = memo[step]
            return table
        started, self.borrowed_s = time.process_time(), 0.0
        table = sweep()
        memo[step] = table, time.process_time() - started
        return table

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, None]:
        """``(action, None)``, where the action may be a `Solution`; the env's step takes both.

        An observation in a batch of one, as a ``VecEnv`` gives it, gets a batch of one back.
        """
        batched = self._is_batch(observation)
        action = self.decide()
        if batched:
            return np.array([action], object if isinstance(action, Solution) else None), None
        return action, None

    def _is_batch(self, observation: Any) -> bool:
        space = self._observation_space
        if isinstance(space, gym.spaces.Dict) and isinstance(observation, Mapping):
            key = next(iter(space))
            space, observation = space[key], observation[key]
        if np.ndim(observation) <= len(space.shape or ()):
            return False
        if len(observation) != 1:
            raise ValueError(
                f"{self.name} got {len(observation)} observations but reads one env; "
                "make a baseline for each env"
            )
        return True

    def __repr__(self) -> str:
        return f"<baseline {self.name} {describe(self.parameters)}".rstrip() + ">"


class BaselineSpec(NamedTuple):
    """A baseline without its env. Tuning fills in the parameters that the user left out."""

    baseline: type[Baseline]
    parameters: Parameters

    def __call__(self, env: gym.Env) -> Baseline:
        return self.baseline(env, self.parameters)

    def tuned(self, tuner: Tuner) -> "BaselineSpec":
        """The same with a value for every parameter; those it has are kept."""
        baseline, given = self
        found = tuner.shared(
            lambda _: baseline.tune(tuner, given), (baseline, *sorted(given.items()))
        )
        return BaselineSpec(baseline, found | given)


def describe(parameters: Parameters) -> str:
    """The numbers among `parameters`, as they are written after a baseline's name."""
    numbers = {key: value for key, value in parameters.items() if isinstance(value, int | float)}
    return ",".join(
        f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}".lower() for k, v in numbers.items()
    )
