"""Several variables as one array: which axes the numbers in their names stand for."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence

from mcpgym.io.variables import Variable
from mcpgym.traces import trace_axes

# The word before a number may say what it counts. Words such as "tx" and "cell" could mean either.
_COUNTED = {
    "site": "site bs ap sector gnb enb",
    "user": "user ue mt ms",
    "time": "snap snapshot t slot frame step",
    "drop": "drop setup run trial",
}
_AXIS_OF = {word: axis for axis, words in _COUNTED.items() for word in words.split()}


@dataclasses.dataclass(frozen=True)
class Stack:
    """The variables' `names` in row-major order of the `axes`, which have this `shape`."""

    names: list[str]
    axes: list[str]
    shape: tuple[int, ...]
    notice: str | None = None


@dataclasses.dataclass(frozen=True)
class _Index:
    """A part of the names that varies: its value in each name, and the axis that it suggests."""

    values: list[str]
    hint: str | None

    @property
    def length(self) -> int:
        return len({*self.values})

    def positions(self) -> list[int]:
        position_of = {value: i for i, value in enumerate(dict.fromkeys(self.values))}
        return [position_of[value] for value in self.values]


def _indices(names: Sequence[str]) -> list[_Index]:
    """The parts in which the names differ. One is enough if it tells them all apart."""
    for pattern in (r"\d+|[^\W\d_]+|\{", r"[^/]+"):
        words = [re.findall(pattern, name) for name in names]
        if len({len(parts) for parts in words}) == 1:
            break
    else:
        return [_Index(list(names), None)]
    indices = []
    for i, values in enumerate(zip(*words, strict=True)):
        if len({*values}) > 1:
            before = words[0][i - 1].lower() if i else ""
            hint = _AXIS_OF.get(before) or _AXIS_OF.get(before.removesuffix("s"))
            indices.append(_Index(list(values), hint))
    unique = [index for index in indices if index.length == len({*names})]
    return unique[:1] or indices or [_Index(list(names), None)]


def plan_stack(
    variables: Mapping[str, Variable],
    names: Sequence[str],
    stack: trace_axes.Axes | None,
    axes: trace_axes.Axes | None,
) -> Stack:
    """How the variables `names` make one array, by the options `stack` and `axes`."""
    if len(names) == 1 and stack is None:
        return Stack(list(names), [], ())
    indices = _indices([variables[name].subscripted or name for name in names])
    shape = tuple(index.length for index in indices)
    complete = math.prod(shape) == len(names)
    found = f"the {len(names)} arrays {names[0]!r} to {names[-1]!r}"
    if len(indices) > 1:
        found += f" {'form' if complete else 'fill part of'} a {' x '.join(map(str, shape))} grid"
    notice = None
    if stack is None:
        chosen, notice = _default(indices, complete, variables[names[0]].shape, axes, found)
    else:
        chosen = trace_axes.parse_names("stack", stack)
    if len(chosen) == 1:
        return Stack(list(names), chosen, (len(names),), notice)
    if len(chosen) != len(indices) or not complete:
        raise ValueError(
            f"stack={stack!r} needs a full grid of {len(chosen)} indices, but {found}"
            f"{'' if len(indices) > 1 else ' have one'}; give one name for each index that varies"
        )
    places = zip(*(index.positions() for index in indices), strict=True)
    ordered = [name for _, name in sorted(zip(places, names, strict=True))]
    return Stack(ordered, chosen, shape, notice)


def _default(
    indices: Sequence[_Index],
    complete: bool,
    shape: tuple[int, ...],
    axes: trace_axes.Axes | None,
    found: str,
) -> tuple[list[str], str | None]:
    """The axes of the indices where the user names none, and a notice unless they are certain."""
    hints = [index.hint for index in indices]
    if hints == [None] or {*hints} == {"site"}:
        return ["site"], None
    preset = trace_axes.preset_of(axes) or ""
    lengths = dict(zip(trace_axes.layouts(axes)[0] if axes else (), shape, strict=False))
    # QuaDRiGa's arrays are each one link's, however many antennas the user has.
    one_user_each = lengths.get("user", 1) == 1 or preset.startswith("quadriga")
    if hints == ["user"] and one_user_each:
        return ["user"], None
    if complete and len(hints) == 2 and {*hints} <= {"site", "user", None}:
        if hints.count("user") == 1:
            return [hint or "site" for hint in hints], None
        if one_user_each:
            users_first = hints[1] == "site" or (not hints[0] and preset.endswith("downlink"))
            order = ["user", "site"] if users_first else ["site", "user"]
            return order, (
                f"{found}, read as {indices[0].length} {order[0]}s by {indices[1].length} "
                f"{order[1]}s; stack='{','.join(order)}' confirms that, and "
                f"stack='{','.join(order[::-1])}' swaps them"
            )
    unused = (axis for axis in ("site", "user", "drop", "time", "subcarrier") if axis not in hints)
    other = ",".join(hint or next(unused, "batch") for hint in hints)
    otherwise = f"; otherwise name what their numbers count, such as stack='{other}'" * complete
    return ["site"], f"{found}: each is read as a site. stack='site' confirms that{otherwise}"
