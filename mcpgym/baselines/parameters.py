"""The values that a user may write after a baseline's name."""

import math
from typing import Any, NamedTuple

from mcpgym import _checks

Parameters = dict[str, Any]
# Beyond the end of a grid, a value differs from the last by this factor at least.
_LEAST_RATIO = 1.1


class Parameter(NamedTuple):
    """The type and range of one value.

    Attributes:
        kind: bool, int or float.
        low, high: its range. Unless `high` is given, an int is at most the number of sites.
        infinite: whether a float may be "inf".
        tried: the rising values that tuning chooses from at first.
        beyond: how many more it may try past each end of those, within the range.
    """

    kind: type
    low: float = 0
    high: float = math.inf
    infinite: bool = False
    tried: tuple[float, ...] = ()
    beyond: int = 40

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

    def widened(self) -> tuple[float, ...]:
        """`tried`, continued past each end that is not 0, infinite or a limit of the range."""
        if len(self.tried) < 2:
            return self.tried
        below, above = self._past(*self.tried[1::-1]), self._past(*self.tried[-2:])
        return (*below[::-1], *self.tried, *above)

    def at_edge(self, value: float) -> bool:
        """Whether `value` is as far as tuning can go, and a better one may lie beyond it."""
        reach = self.widened()
        return value in reach[:1] + reach[-1:] and self.low < value < self.high

    def _past(self, inner: float, end: float) -> list[float]:
        """The values that follow `inner` and `end` in a geometric series, as far as the range."""
        if end in (0, self.low, self.high) or math.isinf(end):
            return []
        ratio = end / inner if inner * end > 0 else 2.0
        ratio = max(ratio, _LEAST_RATIO) if ratio > 1 else min(ratio, 1 / _LEAST_RATIO)
        series = (float(f"{end * ratio**k:.3g}") for k in range(1, self.beyond + 1))
        return list(dict.fromkeys(float(min(max(value, self.low), self.high)) for value in series))
