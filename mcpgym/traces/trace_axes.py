"""Axis names and presets, and how they fit the shape of an array."""

import difflib
import math
import re
from collections.abc import Mapping, Sequence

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
ORDER = tuple(_SPELLINGS)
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


def axis_name(word: object) -> str:
    """`known_axis`, for a word that must spell one."""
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


def _words(option: str, axes: Axes) -> list[str]:
    if not isinstance(axes, Sequence):
        raise TypeError(f"{option}={axes!r} must be names, such as 'time,antenna,user'")
    return re.split(r"[,;]", axes.strip(" []()")) if isinstance(axes, str) else [*map(str, axes)]


def _parts(word: str) -> list[tuple[str, int | None]]:
    """The names in a word such as "drop*site=3", each with its length if that is given."""
    parts = [part.partition("=") for part in word.split("*")]
    if any(sign and not re.fullmatch(r" *[1-9][0-9]{0,17} *", n) for _, sign, n in parts):
        raise ValueError(f"in the axes {word!r}, write a length after '=', as in 'drop*site=3'")
    return [(name, int(length) if sign else None) for name, sign, length in parts]


def has_lengths(axes: Axes) -> bool:
    """Whether `axes` splits an axis, or states the length of one."""
    return any("*" in word or "=" in word for word in _words("axes", axes))


def _split(axes: Axes, shape: tuple[int, ...]) -> list[int]:
    """The length for each name in `axes`, where "drop*site=3" splits one axis of `shape`.

    A name with "=1" may stand for an axis that the array lacks.
    """
    words = _words("axes", axes)
    single = [i for i, word in enumerate(words) if [n for _, n in _parts(word)] == [1]]
    lacking = single[::-1][: max(len(words) - len(shape), 0)]
    if len(words) - len(lacking) != len(shape):
        raise ValueError(
            f"axes={axes!r} does not fit the shape {shape}; give one entry for each axis, and add "
            "'=1' to the name of an axis that the array lacks"
        )
    totals, lengths = iter(shape), []
    for i, word in enumerate(words):
        total, given = 1 if i in lacking else next(totals), [n for _, n in _parts(word)]
        if given.count(None) > 1:
            raise ValueError(
                f"in the axes {word!r}, give a length to all names but one, as in 'drop*site=3'"
            )
        rest, remainder = divmod(total, math.prod(filter(None, given)))
        if remainder or (rest != 1 and None not in given):
            raise ValueError(f"the axis of length {total} cannot be {word!r}; check the lengths")
        lengths += [n or rest for n in given]
    return lengths


def parse_names(option: str, axes: Axes) -> list[str]:
    """The standard names in a list of axes, or in one string of them."""
    words = _words(option, axes)
    if option == "axes":
        words = [name for word in words for name, _ in _parts(word)]
    names = [axis_name(word) for word in words]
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


def axis_lengths(
    axes: Axes, shape: tuple[int, ...], *, stack: Sequence[str] = (), matlab: bool = False
) -> dict[str, int]:
    """The named axes that an array of this shape is reshaped to. `stack` is as for `layouts`.

    With `matlab` the last axes may be missing, because MATLAB drops trailing axes of length one.
    """
    possible = [names for names in layouts(axes, stack) if not {*names} & {*stack}]
    if not possible:
        twice = next(name for name in layouts(axes, stack)[0] if name in stack)
        raise ValueError(f"axes={axes!r} has a {twice} axis, but each variable is one {twice}")
    shortest = possible[0]
    if not is_channel([*stack, *shortest]):
        raise ValueError(f"axes={axes!r} must name a user axis, and an antenna or site axis")
    if has_lengths(axes):
        if len(split := _split(axes, shape)) != len(shortest):
            raise ValueError(f"each variable is one user, so leave user out of axes={axes!r}")
        return dict(zip(shortest, split, strict=True))
    fitting = [names for names in possible if len(names) == len(shape)]
    if len(fitting) == 1:
        return dict(zip(fitting[0], shape, strict=True))
    if matlab and len(shape) < len(shortest):
        # Of the dropped axes, only these change what the others mean.
        telling = ("site", "user", "path", "site" if "site" in shortest else "antenna")
        dropped = [name for name in shortest[len(shape) :] if name in telling]
        return dict(zip(shortest, shape, strict=False)) | dict.fromkeys(dropped, 1)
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
    if len(shape) == len(shortest) - 1 and not preset_of(axes):
        advice += (
            f"; if the first axis holds both, give axes='{'*'.join(shortest[:2])}=N"
            f"{''.join(f',{name}' for name in shortest[2:])}' for N {shortest[1]}s, and if the "
            "array lacks an axis of length 1, add '=1' to its name"
        )
    raise ValueError(
        f"the array has {len(shape)} axes, shape {shape}, which does not fit {spelled}; "
        f"give axes= with one name for each{advice}"
    )


def default_axes(shape: tuple[int, ...], values: str) -> list[str]:
    """The axes of an array in memory whose owner names none."""
    if values == "channel" and 2 <= len(shape) <= 4:
        return ["episode", "time", "antenna", "user"][-len(shape) :]
    if len(shape) == 2:
        return ["site", "user"]
    example = "time,antenna,user" if values == "channel" else "drop,site,user"
    raise ValueError(f"the axes of shape {shape} are unclear; give axes=, such as {example!r}")
