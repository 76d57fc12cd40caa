"""Argument checks whose errors name the value and the remedy."""

import dataclasses
import difflib
import math
import numbers
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np


def suggestion(word: object, known: Iterable[str]) -> str:
    """The tail of an error about an unknown word: the nearest known one, then all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}"


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """`value`, which must be one of the strings in `known`."""
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name}={value!r} is unknown; {suggestion(value, known)}")
    return str(value)


def flag(name: str, value: Any) -> bool:
    """`value` as a bool. Nothing else passes: the string "false" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={value!r} must be True or False")
    return bool(value)


def _span(low: float, high: float, strict: bool) -> str:
    limits = [f"{'above' if strict else 'at least'} {low:.10g}"] if low > -math.inf else []
    limits += [f"at most {high:.10g}"] if high < math.inf else []
    return (", " + " and ".join(limits)) if limits else ""


def _not_a_number(name: str, value: Any, wanted: str) -> TypeError:
    quoted = isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d+)?", value)
    return TypeError(
        f"{name}={value!r} must be {wanted}" + "; write it without quotes" * bool(quoted)
    )


def number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
    infinite: bool = False,
) -> float:
    """`value` as a float in [low, high]. `strict` excludes `low`; `infinite` admits infinity."""
    wanted = f"a {'' if infinite else 'finite '}number{_span(low, high, strict)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _not_a_number(name, value, wanted)
    result = float(value)
    inside = low <= result <= high and not (strict and result == low)
    if not inside or (math.isinf(result) and not infinite):
        raise ValueError(f"{name}={value} must be {wanted}")
    return result


def integer(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """`value` as an int in [low, high]."""
    wanted = f"a whole number{_span(low, high, False)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise _not_a_number(name, value, wanted)
    if not low <= int(value) <= high:
        raise ValueError(f"{name}={value} must be {wanted}")
    return int(value)


def each(name: str, values: Any, check: Callable[..., Any], *limits: Any, **more: Any) -> list[Any]:
    """The sequence `values`, each passed through `check(name, value, *limits, **more)`."""
    if isinstance(values, str) or not np.iterable(values):
        try:
            check(name, values, *limits, **more)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must be a sequence, and in it {error}") from None
        raise TypeError(f"{name}={values!r} must be a sequence, such as [{values!r}]")
    return [check(f"{name}[{i}]", value, *limits, **more) for i, value in enumerate(values)]


def known_keys(what: str, given: Iterable[object], known: Collection[str]) -> None:
    """Refuse the first key of `given` that is not in `known`; `what` is e.g. "channel option"."""
    for key in given:
        if key not in known:
            raise ValueError(f"unknown {what} {key!r}; {suggestion(key, known)}")


def option(default: Any, check: Callable[..., Any], *limits: Any, **keywords: Any) -> Any:
    """A dataclass field that `check_options` passes through `check(name, value, *limits, ...)`.

    An option whose default is None may be None.
    """

    def checked(name: str, value: Any) -> Any:
        unset = value is None and default is None
        return None if unset else check(name, value, *limits, **keywords)

    return dataclasses.field(default=default, metadata={"checked": checked})


def check_options(options: Any, prefix: str = "") -> None:
    """Check and convert each `option` of a dataclass. Errors put `prefix` before its name."""
    for field in dataclasses.fields(options):
        if checked := field.metadata.get("checked"):
            value = checked(prefix + field.name, getattr(options, field.name))
            store(options, **{field.name: value})


def store(options: object, **values: object) -> None:
    """Write checked values into a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(options, name, value)


def format_version(what: object, found: Any, supported: int) -> None:
    """Refuse a stored file whose format is missing or newer than this release reads."""
    if isinstance(found, bool) or not isinstance(found, numbers.Integral) or int(found) < 1:
        hint = "write it without quotes" if isinstance(found, str) else "is it from mcpgym?"
        raise ValueError(f"{what} has no valid format version ({found!r}); {hint}")
    if int(found) > supported:
        raise ValueError(
            f"{what} has format version {found}, and this mcpgym reads up to {supported}; "
            "upgrade mcpgym"
        )
