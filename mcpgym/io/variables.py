"""What every reader offers: a list of variables, known before any of their data is read."""

import dataclasses
import fnmatch
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Protocol

import numpy as np

from mcpgym.traces.arranged import join_parts
from mcpgym.traces.trace_axes import known_axis

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_PIECE_BYTES = 1 << 22


@dataclasses.dataclass(frozen=True)
class Variable:
    """An entry of a file.

    Attributes:
        problem: What it is, if not an array of numbers that we can read.
        dimensions: The file's own name for each axis, if it has names.
        unit: The unit that the file states for it.
        periods: For each axis, after how many entries a table starts over, or 0.
        subscripted: Its name with a cell's subscripts, "H/{2,1}", in place of the cell's number.
        notices: What was assumed in finding it.
        left_out: The lines and columns of its table that are no part of it.
    """

    shape: tuple[int, ...]
    problem: str | None = None
    matlab: bool = False
    dimensions: tuple[str, ...] = ()
    unit: str = ""
    periods: tuple[int, ...] = ()
    subscripted: str = ""
    notices: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def stated_axes(self) -> list[str]:
        """The axis that the file names for each dimension, or "". Either end may be rx or tx."""
        words = self.dimensions or [""] * len(self.shape)
        return ["" if w.lower().startswith(("rx", "tx")) else known_axis(w) or "" for w in words]


class Reader(Protocol):
    """An open file of arrays."""

    variables: dict[str, Variable]

    def read(self, name: str) -> np.ndarray:
        """The array, with the shape that its author saw."""
        ...


def _complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and the imaginary field, if `dtype` is such a pair."""
    names = dtype.names or ()
    if len(names) == 2 and all(dtype[name].kind in "iuf" for name in names):
        by_lower = {name.lower(): name for name in names}
        for real, imag in _COMPLEX_FIELDS:
            if {real, imag} == set(by_lower):
                return by_lower[real], by_lower[imag]
    return None


def dtype_problem(dtype: np.dtype) -> str | None:
    """Why an array of this type is no array of numbers, or None."""
    if dtype.hasobject:
        return "Python objects, which are never unpickled"
    if dtype.kind in "iufc" or _complex_fields(dtype):
        return None
    return {"b": "truth values", "S": "text", "U": "text"}.get(dtype.kind, "not plain numbers")


def read_array(stream: IO[bytes], shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """The C-ordered array that follows in `stream`; (real, imag) records become complex."""
    raw = np.empty(math.prod(shape) * dtype.itemsize, np.uint8)
    filled = 0
    while filled < raw.size:
        piece = stream.read(min(_PIECE_BYTES, raw.size - filled))
        if not piece:
            raise EOFError(f"it ends {raw.size - filled} bytes early")
        raw[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
        filled += len(piece)
    array = raw.view(dtype).reshape(shape)
    fields = _complex_fields(dtype)
    return join_parts(array[fields[0]], array[fields[1]]) if fields else array


def listing(
    variables: Mapping[str, Variable], names: Iterable[str] | None = None, most: int = 20
) -> str:
    """Names and shapes, for an error message."""
    shown = [
        f"{name[:80]!r} ({variables[name].problem})"
        if variables[name].problem
        else f"{name[:80]!r} {variables[name].shape}"
        for name in (variables if names is None else names)
    ]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more if shown else "no variables"


def _numbers_in_order(name: str) -> list[str]:
    """A sort key that puts "bs2" before "bs10"."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def find(variables: Mapping[str, Variable], option: str, wanted: str | Sequence[str]) -> list[str]:
    """The readable variables that a name, a pattern or a list of them stands for."""
    words = [wanted] if isinstance(wanted, str) else wanted
    if not isinstance(words, Sequence) or not words or not all(isinstance(w, str) for w in words):
        raise TypeError(f"{option}={wanted!r} must be a variable's name, or a list of names")
    found: list[str] = []
    for word in words:
        path = word.strip("/")
        exact = [name for name in (word, path, path.replace(".", "/")) if name in variables]
        matches = exact[:1] or [name for name in variables if fnmatch.fnmatchcase(name, path)]
        if not matches:
            raise ValueError(f"{option}={word!r} is not in the file; it has {listing(variables)}")
        found += sorted(matches, key=_numbers_in_order)
    for name in found:
        if variables[name].problem:
            raise ValueError(
                f"{name!r} cannot be read ({variables[name].problem}); "
                "save it as a plain array of numbers"
            )
        if not variables[name].size:
            raise ValueError(f"{name!r} is empty: shape {variables[name].shape}")
    return found


def only_candidate(variables: Mapping[str, Variable], taken: Sequence[str]) -> str:
    """The one variable that can be the channel: scalars and vectors beside it do not count."""
    arrays = [name for name, v in variables.items() if not v.problem and name not in taken]
    matrices = [name for name in arrays if sum(n > 1 for n in variables[name].shape) > 1]
    candidates = matrices or arrays
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise ValueError(f"the file has no array of numbers; it has {listing(variables)}")
    patterns = {re.sub(r"\d+", "*", name[:200]) for name in candidates}
    example = f", such as variable={patterns.pop()!r}" if len(patterns) == 1 else ""
    raise ValueError(
        f"several variables could be the channel: {listing(variables, candidates)}; give "
        f"variable= (with imag= for imaginary parts, or a list or pattern for several{example})"
    )
