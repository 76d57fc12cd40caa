"""Scenarios as TOML. Reading one runs no code: it names values and data files, nothing else."""

import functools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym import _checks, _files
from mcpgym.scenario.tasks import is_saved, without_default_modes

FORMAT_VERSION = 1
FILE_OPTIONS = {"network": "sites", "channel": "trace"}
# The options that can hold a user's own code, each with its group, or "" for none.
PLUG_INS = {"model": "channel", "cost_model": "backhaul", "scheme": "cooperation", "utility": ""}


def read(path: Path) -> dict[str, Any]:
    """The tables in a scenario file, with the files that it names made absolute."""
    parsed = _files.read_toml(path, "scenario")
    if not parsed:
        raise ValueError(f"{path} sets nothing; for the default scenario, give the name 'default'")
    tables = from_plain(str(path), parsed)
    for group, name in FILE_OPTIONS.items():
        if isinstance(tables.get(group), dict):
            named = file_table(tables[group].get(name))
            if isinstance(named.get("path"), str):
                located = path.absolute().parent / _files.user_path(named["path"])
                tables[group][name] = named | {"path": located}
    return tables


def from_plain(what: str, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Tables from stored ones. A file that someone typed need not state its format version."""
    _checks.format_version(what, stored.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    tables = without_default_modes(stored) if is_saved(stored) else dict(stored)
    tables.pop("format_version", None)
    if isinstance(backhaul := tables.get("backhaul"), Mapping):
        tables["backhaul"] = {name: _with_infinity(value) for name, value in backhaul.items()}
    return tables


def _with_infinity(value: Any) -> Any:
    """JSON has the text "inf" in its place."""
    if isinstance(value, list):
        return [_with_infinity(item) for item in value]
    return math.inf if isinstance(value, str) and value == "inf" else value


def write(path: Path, tables: dict[str, Any], trace: Any) -> None:
    """Write `tables` as TOML, and before that the trace if it exists in memory only."""
    import tomli_w

    if trace is not None:
        folder, named = path.absolute().parent, tables["channel"]["trace"]
        if trace.source is None:
            # Named by content, so that saving again never spoils what the old file refers to.
            named["path"] = f"{path.stem}-trace-{trace.digest[:12]}.npz"
            trace.save(folder / named["path"], overwrite=True)
        elif Path(named["path"]).is_relative_to(folder):
            named["path"] = Path(named["path"]).relative_to(folder).as_posix()
    _files.write_text(path, tomli_w.dumps(plain(tables)))


def file_table(value: Any) -> dict[str, Any]:
    """A path, a table or a trace as a table of `path` and load options; empty if it has no file."""
    if isinstance(value, str | os.PathLike):
        return {"path": value}
    return dict(value if isinstance(value, Mapping) else getattr(value, "source", None) or {})


def load_file(option: str, loader: Any, value: Any) -> Any:
    """Call `loader` on what `option` was given: a path, or a table of `path` and load options."""
    table = file_table(value)
    _checks.known_keys(f"{option} option", table, ["path", *loader.__kwdefaults__])
    options = {name: setting for name, setting in table.items() if setting is not None}
    if not isinstance(options.get("path"), str | os.PathLike):
        raise ValueError(f"{option} needs the file's name as {option}.path, beside {table}")
    return loader(options.pop("path"), **options)


def plain(value: Any, infinity: float | str = math.inf) -> Any:
    """`value` in dicts, lists, numbers and text, with None left out of dicts."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item, infinity) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item, infinity) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return infinity if value == math.inf else value


def describe(name: str, value: Any) -> Any:
    """What is stored for the option `name`: its value, or for an object a description."""
    if name == "trace":
        return {**(value.source or {}), "digest": value.digest}
    if name in PLUG_INS and not isinstance(value, str):
        return {"plug_in": _plug_in_name(value)}
    return value


def refuse_plug_in_names(tables: Mapping[str, Any]) -> None:
    """Refuse a name or description where a plug-in object must be."""
    for name, group in PLUG_INS.items():
        table = tables.get(group) if group else tables
        value = table.get(name) if isinstance(table, Mapping) else None
        if isinstance(value, Mapping) or (
            isinstance(value, str) and name in ("model", "cost_model")
        ):
            called = value.get("plug_in", value) if isinstance(value, Mapping) else value
            dotted, keyword = (
                (f"{group}.{name}", f"{group}={{{name!r}: ...}}")
                if group
                else (name, f"{name}=...")
            )
            raise ValueError(
                f"{dotted} is the Python object {called!r}, which no file or command line "
                f"can restore; give it in Python, as {keyword}"
            )


def _plug_in_name(plug_in: Any) -> str:
    if isinstance(plug_in, functools.partial):
        return _plug_in_name(plug_in.func)
    return str(getattr(plug_in, "__qualname__", type(plug_in).__qualname__))
