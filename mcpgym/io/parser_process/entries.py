"""The variables that a parser finds.

Fields of structs and groups are named "parent/field", and cells "parent/1", "parent/2", ...
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Name(NamedTuple):
    """A variable's name, and the same with cells' subscripts in place of their numbers."""

    plain: str
    subscripted: str

    def member(self, key: str) -> "Name":
        """The name of a field or dataset inside this one."""
        return Name(*(f"{name}/{key}" if name else key for name in self))

    def cell(self, index: int, shape: tuple[int, ...]) -> "Name":
        """The name of a cell, from its index in MATLAB's column-major order."""
        subscripts = ",".join(str(i + 1) for i in np.unravel_index(index, shape, order="F"))
        last = f"{{{subscripts}}}" if sum(n > 1 for n in shape) > 1 else index + 1
        return Name(f"{self.plain}/{index + 1}", f"{self.subscripted}/{last}")


ROOT = Name("", "")


@dataclasses.dataclass
class Entry:
    """A variable: `load` gives it, with its axes reversed if it is MATLAB's."""

    name: Name
    shape: tuple[int, ...] = ()
    dtype: Any = "f8"
    problem: str | None = None
    matlab: bool = False
    dimensions: tuple[str, ...] = ()
    unit: str = ""
    load: Callable[[], np.ndarray] | None = None

    def listed(self) -> dict[str, Any]:
        """All but the data, for JSON."""
        return vars(self) | {
            "name": self.name.plain,
            "subscripted": self.name.subscripted,
            "load": None,
        }


def describe(dtype: np.dtype) -> Any:
    """`dtype` in JSON, without padding between fields."""
    return [(name, dtype[name].str) for name in dtype.names] if dtype.names else dtype.str
