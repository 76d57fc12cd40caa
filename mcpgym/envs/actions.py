"""What the tasks' action spaces share: the checks, and the scale of λ."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from mcpgym import _checks
from mcpgym.scenario.cooperation import Cooperation

_INSIDE_BOX = float(np.nextafter(np.float32(1), np.float32(0)))


class Actions:
    """An action space, and what its points stand for."""

    space: spaces.Space[Any]
    example: str  # the arguments of the env's `encode_action`

    def decode_all(self, actions: Any) -> Any:
        """One action an env, as the task's receivers take them. Refuses a bad one."""
        raise NotImplementedError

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

    def by_site(
        self, action: Any, shape: tuple[int, ...], low: int, high: int, *, whole: bool
    ) -> np.ndarray:
        """The action in `shape`, which has a row for each site, with entries in [low, high]."""
        values = self.numbers(action, shape).reshape(shape)
        sound = (values >= low) & (values <= high)
        if whole and values.dtype.kind == "f":
            sound &= np.floor(values) == values
        if not sound.all():
            place = tuple(np.argwhere(~sound)[0])
            wanted = f"a {'whole ' * whole}number from {low} to {high}"
            fault = f"is out of range: {values[place]} for site {place[0]} must be {wanted}"
            raise self.refusal(action, fault)
        return values.astype(np.int64 if whole else np.float64)

    def refusal(self, action: Any, fault: str) -> ValueError:
        return ValueError(
            f"action {_brief(action)} {fault}; give a point of {_brief(self.space)} (shape "
            f"{self.space.shape}), such as env.unwrapped.encode_action({self.example})"
        )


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
                f"lam={lam:g} has no action; give 0, inf or {self.low:g} to {self.high:g}, "
                "or widen cooperation.lam_range"
            )
        x = min(max(2 * position - 1, -_INSIDE_BOX), _INSIDE_BOX)
        return x, 1 + round(position * (len(self.grid) - 3))
