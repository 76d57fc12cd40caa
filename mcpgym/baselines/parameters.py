"""The values that a user may write after a baseline's name."""

import math
from typing import NamedTuple

from mcpgym import _checks


class Parameter(NamedTuple):
    """The type and range of one value.

    Attributes:
        kind: bool, int or float.
        low, high: its range. Unless `high` is given, an int is at most the number of sites.
        infinite: whether a float may be "inf".
        tried: the rising values that tuning chooses from, for `at_edge`.
    """

    kind: type
    low: float = 0
    high: float = math.inf
    infinite: bool = False
    tried: tuple[float, ...] = ()

    def parse(self, label: str, text: str, n_sites: int) -> float:
        """The value that `text` stands for. Errors call it `label`."""
        if self.kind is bool:
            return _checks.choice(label, text.strip().lower(), ("true", "false")) == "true"
        try:
            value = self.kind(text)
        except ValueError:
            wanted = "a whole number" if self.kind is int else "a number"
            raise ValueError(f"{label}={text!r} must be {wanted}") from None
        if self.kind is int:
            high = n_sites if math.isinf(self.high) else self.high
            return _checks.integer(label, value, self.low, high)
        return _checks.number(label, value, self.low, self.high, infinite=self.infinite)

    def at_edge(self, value: float) -> bool:
        """Whether `value` is the first or last one tried, and a better one may lie beyond it."""
        return value in self.tried[:1] + self.tried[-1:] and self.low < value < self.high
