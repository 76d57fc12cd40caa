"""What the tasks' action spaces share: the checks, and the scale of λ."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym.backhaul import Backhaul
from mcpgym.scenario import Scenario, scenario_dict
from mcpgym.scenario.cooperation import Cooperation

_INSIDE_BOX = float(np.nextafter(np.float32(1), np.float32(0)))


class Actions:
    """An action space, and what its points stand for."""

    space: spaces.Space[Any]
    example: str  # the arguments of the env's `encode_action`

    def decode_all(self, actions: Any) -> Any:
        """One action an env, as the task's receivers take them. Refuses a bad one."""
        raise NotImplementedError

    def begin(self, row: int, backhaul: Backhaul) -> None:
        """Take the options of an env's new episode, if they change what a point stands for."""

    def numbers(self, action: Any, *shapes: tuple[int, ...]) -> np.ndarray:
        """The action as an array in the shape of the space, or in one of `shapes`."""
        try:
            values = np.asarray(action)
        except ValueError:
            raise self.refusal(action, "is ragged") from None
        if values.dtype.kind not in "fiu":
            raise self.refusal(action, "is not numeric")
        if values.shape != self.space.shape and values.shape not in shapes:
            raise self.refusal(action, f"has shape {values.shape}")
        return values

    def grid_in_box(self) -> np.ndarray:
        """In the mode "box": by its levels, the point that each discrete choice stands for."""
        raise NotImplementedError

    def refusal(self, action: Any, fault: str) -> ValueError:
        return ValueError(
            f"action {_brief(action)} {fault}; give a point of {_brief(self.space)} (shape "
            f"{self.space.shape}), such as env.unwrapped.encode_action({self.example})"
        )


class AgentActions(Actions):
    """The actions of many agents, one after another in a flat space.

    Args:
        noun: what an agent is, for errors.
        shape: (agents,) or (agents, entries of one agent).
        levels: how many each entry of an agent has. None makes entries numbers from −1 to 1.
    """

    def __init__(self, noun: str, shape: tuple[int, ...], levels: ArrayLike | None) -> None:
        self.noun, self.shape = noun, shape
        self._levels = None if levels is None else np.broadcast_to(levels, shape)
        self.space = self._space_for(slice(None))

    def agent_space(self) -> spaces.Space[Any]:
        """That of one agent."""
        if self._levels is not None and len(self.shape) == 1:
            return spaces.Discrete(self._levels[0])
        return self._space_for(slice(1))

    def _space_for(self, agents: slice) -> spaces.Space[Any]:
        if self._levels is None:
            return spaces.Box(-1, 1, (np.empty(self.shape)[agents].size,), np.float32)
        return spaces.MultiDiscrete(self._levels[agents].ravel())

    def by_agent(self, action: Any) -> np.ndarray:
        """The checked action in `shape`. A finite Box action out of bounds is clipped."""
        values = self.numbers(action, self.shape).reshape(self.shape)
        if self._levels is None:
            sound = np.isfinite(values)
        else:
            sound = (values >= 0) & (values < self._levels)
            if values.dtype.kind == "f":
                sound &= np.floor(values) == values
        if not sound.all():
            place = tuple(np.argwhere(~sound)[0])
            wanted = "a number from -1 to 1"
            if self._levels is not None:
                wanted = f"a whole number from 0 to {self._levels[place] - 1}"
            fault = f"is out of range: {values[place]} for {self.noun} {place[0]} must be {wanted}"
            raise self.refusal(action, fault)
        return values.clip(-1, 1).astype(float) if self._levels is None else values.astype(np.int64)

    def decode_all(self, actions: Any) -> Any:
        return np.array([self.by_agent(action) for action in actions])


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 80 else f"{text[:60]} ... {text[-10:]}"


class LamScale:
    """λ as a level of `grid`, or as a number x from −1 (λ = 0) over a log scale to 1 (λ = ∞)."""

    def __init__(self, cooperation: Cooperation) -> None:
        self.low, self.high = cooperation.lam_bounds
        self.grid = cooperation.lam_grid

    def from_box(self, x: float) -> float:
        if -1 < x < 1:
            return self.low * (self.high / self.low) ** ((x + 1) / 2)
        return math.inf if x > 0 else 0.0

    def encode(self, lam: float) -> tuple[float, int]:
        """The x of λ, and its nearest level."""
        lam = _checks.number("lam", lam, 0, infinite=True)
        if lam in (0, math.inf):
            return (1.0, len(self.grid) - 1) if lam else (-1.0, 0)
        position = math.log(lam / self.low) / math.log(self.high / self.low)
        if not -1e-9 <= position <= 1 + 1e-9:
            raise ValueError(
                f"lam={lam:g} has no action; give 0, inf or {self.low:.15g} to "
                f"{self.high:.15g}, or widen cooperation.lam_range"
            )
        x = min(max(2 * position - 1, -_INSIDE_BOX), _INSIDE_BOX)
        return x, 1 + round(position * (len(self.grid) - 3))


def lam_meaning(scenario: Scenario, on_grid: bool) -> dict[str, Any]:
    """The `action_meaning` of a task whose actions give λ."""
    cooperation = scenario.cooperation
    return {
        "cooperation": {
            "scheme": scenario_dict(scenario)["cooperation"]["scheme"],  # text, even for a callable
            "lam_relative": cooperation.lam_relative,
            "lam_levels": cooperation.lam_levels if on_grid else None,
            "lam_range": cooperation.lam_bounds,
        }
    }
