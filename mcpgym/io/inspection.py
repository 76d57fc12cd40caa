"""What `mcpgym inspect` finds in a file, which may be channels or a list of sites."""

import collections
import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcpgym._files import PathLike, existing_file
from mcpgym.io import formats
from mcpgym.io.channels import read_channels
from mcpgym.io.channels.contents import open_reader
from mcpgym.io.sites import read_sites
from mcpgym.io.sites.columns import NoCoordinates
from mcpgym.io.variables import Variable
from mcpgym.traces.trace import VERSION_VARIABLE

_MAX_BYTES = 2 * 10**9
_MOST_LISTED = 200


class Inspection(NamedTuple):
    """Labelled lines of text, and what a map shows. `only_listed` says that nothing was loaded."""

    details: Mapping[str, str]
    sites_m: np.ndarray | None = None
    users_per_site: np.ndarray | None = None
    only_listed: bool = False


def inspect_file(
    path: PathLike, trace_options: Mapping[str, Any], sites_options: Mapping[str, Any]
) -> Inspection:
    """Load the file with the options of one loader. Without any, its content decides."""
    if trace_options:
        return _channels(path, trace_options)
    if sites_options:
        return _sites(path, sites_options)
    file = existing_file(path)
    try:
        is_arrays = formats.recognise(file) in formats.ARRAY_FORMATS
        variables = _variables(file) if is_arrays else None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if variables is None:
        return _table_or_map(path, file)
    if VERSION_VARIABLE in variables:
        return _channels(path, {})
    return Inspection(_listing(variables), only_listed=True)


def _table_or_map(path: PathLike, file: Path) -> Inspection:
    """A site list if it has coordinates, and otherwise perhaps a table of gains."""
    try:
        return _sites(path, {})
    except NoCoordinates:
        with contextlib.suppress(ValueError):
            details = _listing(_variables(file))
            details["As a site list"] = (
                "give --sites-option columns=X,Y (names, or positions from 0), or columns=LAT,LON "
                "with units=degrees"
            )
            return Inspection(details, only_listed=True)
        raise


def _variables(file: Path) -> dict[str, Variable]:
    with open_reader(file, _MAX_BYTES) as reader:
        return reader.variables


def _sites(path: PathLike, options: Mapping[str, Any]) -> Inspection:
    sites_m, summary = read_sites(path, **options)
    return Inspection(summary().details, sites_m)


def _channels(path: PathLike, options: Mapping[str, Any]) -> Inspection:
    trace, summary = read_channels(path, **options)
    users_per_site = np.bincount(trace.serving, minlength=trace.n_sites)
    return Inspection(summary().details, trace.sites_m, users_per_site)


def _listing(variables: Mapping[str, Variable]) -> dict[str, str]:
    """One line a variable. Those that differ only in numbers share a line, under their pattern."""
    families = collections.defaultdict(list)
    for name, variable in variables.items():
        families[re.sub(r"\d+", "*", name), variable.problem].append(name)
    lines: dict[str, str] = {}
    for (pattern, _), names in families.items():
        if len(names) < 4 or pattern in lines:
            lines |= {name: _described(variables[name]) for name in names}
            continue
        first, last = (variables[name].subscripted or name for name in (names[0], names[-1]))
        kinds = list(dict.fromkeys(_described(variables[name]) for name in names))
        kind = " or ".join(kinds[:3]) + " or others" * (len(kinds) > 3)
        lines[pattern] = f"{len(names)} variables, {first} to {last}, each {kind}"
    shown = dict(list(lines.items())[:_MOST_LISTED])
    if len(lines) > len(shown):
        shown["..."] = f"and {len(lines) - len(shown)} more"
    return shown or {"Variables": "none"}


def _described(variable: Variable) -> str:
    if variable.problem:
        return f"not readable: {variable.problem}"
    names = ", ".join(name or "?" for name in variable.dimensions)
    return f"shape {variable.shape}" + f", axes {names}" * any(variable.dimensions)
