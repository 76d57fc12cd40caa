"""The types of the values that a user may write after a baseline's name."""

import math
from typing import NamedTuple

from mcpgym import _checks


class Flag:
    """A switch, written "true" or "false"."""

    def parse(self, label: str, text: str, n_sites: int) -> bool:
        return _checks.choice(label, text.strip().lower(), ("true", "false")) == "true"


class Count(NamedTuple):
    """A whole number from `low` to `high`, which by default is the number of sites."""

    low: int = 1
    high: int | None = None

    def parse(self, label: str, text: str, n_sites: int) -> int:
        try:
            value = int(text)
        except ValueError:
            raise ValueError(f"{label}={text!r} must be a whole number") from None
        return _checks.integer(label, value, self.low, n_sites if self.high is None else self.high)


class Number(NamedTuple):
    """A number from `low` to `high`, finite unless `infinite` allows otherwise.

    `tried` are the values that tuning climbs over, in rising order. If it chooses the first or
    last one and the range goes on beyond it, the results say so in a note.
    """

    low: float = 0.0
    high: float = math.inf
    infinite: bool = False
    tried: tuple[float, ...] = ()

    def parse(self, label: str, text: str, n_sites: int) -> float:
        try:
            value = float(text)
        except ValueError:
            raise ValueError(f"{label}={text!r} must be a number") from None
        return _checks.number(label, value, self.low, self.high, infinite=self.infinite)

    def at_edge(self, value: float) -> bool:
        """Whether a better value may lie beyond those tried."""
        return value in self.tried[:1] + self.tried[-1:] and self.low < value < self.high
