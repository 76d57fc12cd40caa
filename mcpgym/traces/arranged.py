"""From an array with named axes in any order to (drop, subcarrier, time, N_A, N_U)."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpgym import _checks
from mcpgym.traces.trace_axes import ORDER, axis_name


def _indices(name: str, wanted: Any, length: int) -> np.ndarray:
    """The indices that one entry of `select` stands for."""
    label = f"select[{name!r}]"
    if isinstance(wanted, str):
        if not re.fullmatch(r"(-?\d+)?:(-?\d+)?(:[1-9]\d*)?", wanted):
            raise ValueError(f"{label}={wanted!r} must be an index, a list or 'start:stop:step'")
        wanted = slice(*(int(part) if part else None for part in wanted.split(":")))
    if isinstance(wanted, slice):
        indices = np.arange(length)[wanted]
    else:
        listed = wanted if isinstance(wanted, Sequence | np.ndarray) else [wanted]
        indices = np.array([_checks.integer(label, i, 0, length - 1) for i in listed], np.int64)
    if not indices.size:
        raise ValueError(f"{label} leaves nothing of the {length} entries on that axis")
    return indices


@dataclasses.dataclass(frozen=True)
class Arranged:
    """An array with named axes in the standard order.

    `kept[name]` holds, for each position on that axis, its index in the user's array.
    """

    array: np.ndarray
    kept: dict[str, np.ndarray]

    def length(self, *names: str) -> int:
        """The product of the lengths of these axes; a missing axis counts as one."""
        return math.prod(len(self.kept[name]) for name in names if name in self.kept)

    @property
    def shape(self) -> tuple[int, int, int, int, int]:
        """(drops, subcarriers, intervals, rows, columns) once neighbouring axes are merged."""
        return (
            self.length("episode", "batch", "drop"),
            self.length("subcarrier"),
            self.length("time"),
            self.length("site", "antenna"),
            self.length("user", "user_antenna"),
        )

    def place(self, flat_index: int) -> str:
        """Where an entry of `array` stands in the user's array, in words."""
        position = np.unravel_index(flat_index, self.array.shape)
        pairs = zip(self.kept.items(), position, strict=True)
        return ", ".join(f"{name} {kept[i]}" for (name, kept), i in pairs)


def selection(select: Mapping[str, Any] | None) -> dict[str, Any]:
    """`select` with its axes under their standard names."""
    if select is not None and not isinstance(select, Mapping):
        raise TypeError(f"select={select!r} must be a dict, such as {{'subcarrier': 0}}")
    return {axis_name(word): wanted for word, wanted in (select or {}).items()}


def arrange(
    array: np.ndarray, lengths: Mapping[str, int], select: Mapping[str, Any] | None
) -> Arranged:
    """Apply `select`, put the axes in the standard order, and join real and imaginary parts."""
    if not array.size:
        raise ValueError(f"the array is empty: shape {array.shape}")
    order = [name for name in ORDER if name in lengths]
    array = array.reshape(*lengths.values()).transpose([[*lengths].index(name) for name in order])
    if "re_im" in order:
        if array.shape[-1] != 2 or np.iscomplexobj(array):
            raise ValueError("the re_im axis must hold two real numbers: real and imaginary part")
        array = join_parts(array[..., 0], array[..., 1])
        order.remove("re_im")
    kept = {name: np.arange(length) for name, length in zip(order, array.shape, strict=True)}
    for name, wanted in selection(select).items():
        if name not in kept:
            raise ValueError(f"select names the axis {name!r}, but there are only {order}")
        kept[name] = _indices(name, wanted, len(kept[name]))
        array = array[(slice(None),) * order.index(name) + (kept[name],)]
    return Arranged(array, kept)


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """real + i·imag, without the arithmetic that would spread an infinity to the other part."""
    joined = np.empty(real.shape, np.result_type(real.dtype, imag.dtype, np.complex64))
    with np.errstate(invalid="ignore"):
        joined.real, joined.imag = real, imag
    return joined


def antennas_per_site(arranged: Arranged, antennas: int | None, values: str) -> int:
    """Antennas a site: the user's number, which must agree with the axes."""
    rows = arranged.length("antenna")
    if antennas is None:
        return rows if "site" in arranged.kept else 1
    antennas = _checks.integer("antennas", antennas, 1, 1024)
    if "site" not in arranged.kept:
        if rows % antennas:
            raise ValueError(f"antennas={antennas} does not divide the {rows} antennas in all")
    # A long-term gain holds for all of a site's antennas; an amplitude does not.
    elif antennas != rows and (values == "channel" or "antenna" in arranged.kept):
        raise ValueError(f"antennas={antennas}, but by the axes each site has {rows}")
    return antennas
