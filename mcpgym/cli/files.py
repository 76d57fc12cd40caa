"""The options that say how to read a channel file or a site list."""

import ast
import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import click

from mcpgym._checks import known_keys

TRACE_OPTIONS = (
    click.option("--variable", metavar="NAME", help="The trace's variable within the file."),
    click.option(
        "--axes", help="The trace's axes: a preset (sionna) or names (time,antenna,user)."
    ),
    click.option("--gain-db", type=float, help="The trace's transmit power over noise, in dB."),
    click.option(
        "--part", type=click.Choice(["train", "eval"]), help="Use only this part of the trace."
    ),
    click.option(
        "--trace-option",
        multiple=True,
        metavar="KEY=VALUE",
        help="Any other keyword of load_channels, such as skip_nan=true. Repeatable.",
    ),
)
SITES_OPTIONS = (
    click.option("--nearest", type=int, metavar="N", help="Keep the N most central sites."),
    click.option(
        "--sites-option",
        multiple=True,
        metavar="KEY=VALUE",
        help="Any other keyword of load_sites, such as units=km. Repeatable.",
    ),
)
# The keywords that have a flag of their own, for each kind of file.
FLAGS = {"trace": ("variable", "axes", "gain_db", "part"), "sites": ("nearest",)}

_NUMBER_LISTS = ("around", "frequencies_hz", "serving", "sites_m")
_NAME_LISTS = ("variable", "imag", "delays", "estimate")


def loader(kind: str) -> Any:
    """`load_channels` for the kind "trace", and `load_sites` for "sites"."""
    from mcpgym.io.channels import load_channels
    from mcpgym.io.sites import load_sites

    return load_channels if kind == "trace" else load_sites


def load_keywords(kind: str, assigned: Mapping[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The loader's keywords: those `assigned`, and the flags, which are taken out of `given`."""
    flags = {name: value for name in FLAGS[kind] if (value := given.pop(name)) is not None}
    known_keys(f"--{kind}-option", assigned, loader(kind).__kwdefaults__)
    return with_lists({**assigned, **flags})


def with_lists(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A loader's keywords, with lists typed as "7,6", or as Python writes them, made lists."""
    typed = dict(keywords)
    for name, value in keywords.items():
        if name in _NUMBER_LISTS or (name in _NAME_LISTS and "," in str(value)):
            typed[name] = _literal(value)
        elif name == "columns":
            typed[name] = _columns(_literal(value))
        elif name == "select":
            typed[name] = _selection(_literal(value))
    return typed


def _literal(value: Any) -> Any:
    """Text as the Python literal that it spells, if it does."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return ast.literal_eval(value)
    return value


def _columns(value: Any) -> Any:
    if isinstance(value, str):  # the shell has removed the quotes of ['lat','lon']
        inner = value[1:-1] if value[0] + value[-1] in ("[]", "()") else value
        return [name.strip() for name in inner.split(",")]
    return [value] if isinstance(value, int) else value


def _selection(value: Any) -> Any:
    if isinstance(value, str) and (entry := re.fullmatch(r"\{(\w+): ?(.+)\}", value)):
        value = {entry[1]: entry[2]}  # the shell has removed the quotes of {'user':0}
    if isinstance(value, Mapping):
        return {axis: _literal(kept) for axis, kept in value.items()}
    return value


@contextlib.contextmanager
def command_line_remedies(kind: str) -> Iterator[None]:
    """Add to a loader's error how the keywords that it names are given here."""
    try:
        yield
    except ValueError as error:
        if "=" not in str(error):
            raise
        raise ValueError(f"{error} (on the command line: --{kind}-option KEY=VALUE)") from error
