"""Axis names and presets: from an array in any order to (drop, subcarrier, time, N_A, N_U)."""

import dataclasses
import difflib
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpgym import _checks

Axes = str | Sequence[str]

# Arranged arrays have their axes in this order, so episodes are numbered alike whatever the file's.
_SPELLINGS = {
    "episode": (),
    "batch": (),
    "drop": ("setup",),
    "subcarrier": ("carrier", "frequency", "freq"),
    "time": ("t", "interval", "snapshot", "sample", "realisation", "realization", "symbol", "step"),
    "site": ("bs", "ap", "cell", "sector", "rx"),
    "antenna": ("ant", "bs_ant", "bs_antenna", "site_antenna", "rx_ant", "rx_antenna"),
    "user": ("ue", "tx"),
    "user_antenna": ("user_ant", "ue_ant", "ue_antenna", "tx_ant", "tx_antenna"),
    "path": ("tap", "ray", "delay"),
    "re_im": (),
}
_NAMES = {word: name for name, others in _SPELLINGS.items() for word in (name, *others)}

# The axes that each tool returns when the sites receive.
_UPLINKS = {
    "sionna": "batch,site,antenna,user,user_antenna,time,subcarrier",
    "sionna-cir": "batch,site,antenna,user,user_antenna,path,time",
    "sionna-rt": "site,antenna,user,user_antenna,time,subcarrier",
    "sionna-rt-cir": "site,antenna,user,user_antenna,path,time",
    "quadriga": "antenna,user,subcarrier,time",
    "quadriga-cir": "antenna,user,path,time",
}


def _downlink(layout: str) -> str:
    """The same tool's axes when the sites transmit: the receiver still comes first."""
    return re.sub(r"((?:site,)?antenna),(user(?:,user_antenna)?)", r"\2,\1", layout, count=1)


def _deepmimo(last: str) -> list[str]:
    one_site = f"user,user_antenna,antenna,{last}"
    return [one_site, f"{one_site},time", f"site,{one_site}", f"site,{one_site},time"]


# Each preset lists its layouts by rising number of axes. Two with the same number cannot be told
# apart, and the user is asked.
PRESETS = {
    **{name: [layout] for name, layout in _UPLINKS.items()},
    **{f"{name}-downlink": [_downlink(layout)] for name, layout in _UPLINKS.items()},
    "deepmimo": _deepmimo("subcarrier"),
    "deepmimo-cir": _deepmimo("path"),
}


def known_axis(word: object) -> str | None:
    """The standard name of the axis that `word` spells, if it spells one."""
    key = re.sub(r"[\s-]+", "_", str(word).strip().lower())
    forms = (key, key.removesuffix("s"), key.removesuffix("es"))
    return next((_NAMES[form] for form in forms if form in _NAMES), None)


def _axis_name(word: object) -> str:
    if name := known_axis(word):
        return name
    # Only a slip of the keys earns a guess: a word that merely looks alike means another thing.
    near = difflib.get_close_matches(str(word).strip().lower(), [*_NAMES, *PRESETS], 1, 0.8)
    guess = f"did you mean {near[0]!r}? " if near else ""
    raise ValueError(
        f"unknown axis {word!r}; {guess}The axes are {', '.join(_SPELLINGS)}. "
        f"The presets are {', '.join(PRESETS)}"
    )


def preset_of(axes: Axes | None) -> str | None:
    """The preset that `axes` names, if it does."""
    key = re.sub(r"[\s_]", "-", axes.strip().lower()) if isinstance(axes, str) else None
    return key if key in PRESETS else None


def parse_names(option: str, axes: Axes) -> list[str]:
    """The standard names in a list of axes, or in one string of them."""
    if not isinstance(axes, Sequence):
        raise TypeError(f"{option}={axes!r} must be names, such as 'time,antenna,user'")
    words = re.split(r"[,;]", axes.strip(" []()")) if isinstance(axes, str) else axes
    names = [_axis_name(word) for word in words]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{option}={axes!r} names the {name} axis twice")
    return names


def layouts(axes: Axes, stack: Sequence[str] = ()) -> list[list[str]]:
    """The lists of names that `axes` may stand for, shortest first.

    `stack` names the axes along which several such arrays are stacked. If that includes the
    users, each array is one user's, and what it calls users are that user's antennas.
    """
    preset = preset_of(axes)
    found = [names.split(",") for names in PRESETS[preset]] if preset else []
    found = found or [parse_names("axes", axes)]
    if "user" in stack and {"user", "user_antenna"} <= {*found[0]}:
        return [[name for name in names if name != "user"] for names in found]
    if "user" in stack:
        return [["user_antenna" if n == "user" else n for n in names] for names in found]
    if "user" not in found[0]:
        return [["user" if n == "user_antenna" else n for n in names] for names in found]
    return found


def described(lengths: Mapping[str, int]) -> str:
    """Such as "site 3, user 6"."""
    return ", ".join(f"{name} {length}" for name, length in lengths.items())


def is_channel(names: Sequence[str]) -> bool:
    """Whether these axes include both ends of a link."""
    return "user" in names and ("antenna" in names or "site" in names)


def sister_presets(axes: Axes, n_axes: int) -> str:
    """Advice that names the same tool's other presets with this many axes, or ""."""
    preset = preset_of(axes) or ""
    sisters = [
        repr(name)
        for name, (layout, *_) in PRESETS.items()
        if name.split("-")[0] == preset.split("-")[0]
        and name.endswith("-downlink") == preset.endswith("-downlink")
        and layout.count(",") + 1 == n_axes
    ]
    return f"; {n_axes} axes fit axes={' or '.join(sisters)}" if sisters else ""


def axis_names(
    axes: Axes, shape: tuple[int, ...], *, stack: Sequence[str] = (), matlab: bool = False
) -> list[str]:
    """One name for each axis of an array of this shape. `stack` is as for `layouts`.

    With `matlab` the last axes may be missing, because MATLAB drops trailing axes of length one.
    """
    possible = [names for names in layouts(axes, stack) if not {*names} & {*stack}]
    if not possible:
        twice = next(name for name in layouts(axes, stack)[0] if name in stack)
        raise ValueError(f"axes={axes!r} has a {twice} axis, but each variable is one {twice}")
    shortest = possible[0]
    if not is_channel([*stack, *shortest]):
        raise ValueError(f"axes={axes!r} must name a user axis, and an antenna or site axis")
    fitting = [names for names in possible if len(names) == len(shape)]
    if not fitting and matlab and len(shape) < len(shortest):
        present = shortest[: len(shape)]
        fitting = [present] if is_channel([*stack, *present]) else []
    if len(fitting) == 1:
        return fitting[0]
    spelled = " or ".join(repr(",".join(names)) for names in fitting or possible)
    if fitting:
        raise ValueError(f"shape {shape} fits axes={axes!r} in two ways; give axes={spelled}")
    advice = sister_presets(axes, len(shape))
    # Sionna RT returns the two parts as a pair, and PyTorch and TensorFlow users stack them last.
    if len(shape) == len(shortest) + 1 and "re_im" not in shortest:
        for end, names in ((0, ["re_im", *shortest]), (-1, [*shortest, "re_im"])):
            if shape[end] == 2:
                advice += (
                    f"; if the {'last' if end else 'first'} axis is the real and imaginary part, "
                    f"give axes={','.join(names)!r}"
                )
    raise ValueError(
        f"the array has {len(shape)} axes, shape {shape}, which does not fit {spelled}; "
        f"give axes= with one name for each{advice}"
    )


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
    return {_axis_name(word): wanted for word, wanted in (select or {}).items()}


def arrange(array: np.ndarray, names: Sequence[str], select: Mapping[str, Any] | None) -> Arranged:
    """Apply `select`, put the axes in the standard order, and join real and imaginary parts."""
    if not array.size:
        raise ValueError(f"the array is empty: shape {array.shape}")
    order = [name for name in _SPELLINGS if name in names]
    array = array.transpose([names.index(name) for name in order])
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


def default_axes(shape: tuple[int, ...], values: str) -> list[str]:
    """The axes of an array in memory whose owner names none."""
    if values == "channel" and 2 <= len(shape) <= 4:
        return ["episode", "time", "antenna", "user"][-len(shape) :]
    if len(shape) == 2:
        return ["site", "user"]
    example = "time,antenna,user" if values == "channel" else "drop,site,user"
    raise ValueError(f"the axes of shape {shape} are unclear; give axes=, such as {example!r}")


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
