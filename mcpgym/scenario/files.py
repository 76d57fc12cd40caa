"""Scenarios as TOML. Reading one runs no code: it names values and data files, nothing else."""

from __future__ import annotations

import datetime
import functools
import hashlib
import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym import _checks, _files

FORMAT_VERSION = 1
FILE_OPTIONS = {"network": {"sites"}, "channel": {"trace"}}

_PLUG_INS = {"model": "channel", "cost_model": "backhaul", "scheme": "cooperation"}
_WORDS = {"none": None, "null": None, "true": True, "false": False}


def read(path: Path) -> dict[str, Any]:
    """The tables in a scenario file, with the files that it names made absolute."""
    parsed = _files.read_toml(path, "scenario")
    if not parsed:
        raise ValueError(f"{path} sets nothing; for the default scenario, give the name 'default'")
    tables = from_plain(str(path), parsed)
    for group, names in FILE_OPTIONS.items():
        for name in names:
            if isinstance(tables.get(group), dict):
                named = file_table(tables[group].get(name))
                if isinstance(named.get("path"), str):
                    located = path.absolute().parent / Path(named["path"]).expanduser()
                    tables[group][name] = named | {"path": located}
    return tables


def from_plain(what: str, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Tables from stored ones. A file that someone typed need not state its format version."""
    tables = dict(stored)
    _checks.format_version(what, tables.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    if isinstance(backhaul := tables.get("backhaul"), Mapping):
        tables["backhaul"] = {
            name: math.inf if isinstance(value, str) and value == "inf" else value
            for name, value in backhaul.items()
        }
    return tables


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


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, else the text itself."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return float(text)  # TOML has no ".5" or "5."
        except ValueError:
            return text
    return text if isinstance(value, datetime.date | datetime.time) else value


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
    if name in _PLUG_INS and not isinstance(value, str):
        return {"plug_in": _plug_in_name(value), "digest": _plug_in_digest(value)}
    return value


def refuse_plug_in_names(tables: Mapping[str, Any]) -> None:
    """Refuse a name or description where a plug-in object must be."""
    for name, group in _PLUG_INS.items():
        value = tables[group].get(name) if isinstance(tables.get(group), Mapping) else None
        if isinstance(value, Mapping) or (isinstance(value, str) and name != "scheme"):
            called = value.get("plug_in", value) if isinstance(value, Mapping) else value
            raise ValueError(
                f"{group}.{name} is the Python object {called!r}, which no file or command line "
                f"can restore; give it in Python, as {group}={{{name!r}: ...}}"
            )


def _plug_in_name(plug_in: Any) -> str:
    if isinstance(plug_in, functools.partial):
        return _plug_in_name(plug_in.func)
    return str(getattr(plug_in, "__qualname__", type(plug_in).__qualname__))


def _plug_in_digest(plug_in: Any) -> str:
    """Tells apart plug-ins of one name, so that stored results are not taken for another's.

    It covers the entry point's own code, and the numbers, text and arrays that this code names
    or the object holds in public attributes. A pickle would cover more, but need not be the same
    in the next process.
    """
    owner = getattr(plug_in, "__self__", plug_in)
    held = [getattr(owner, name, None) for name in dir(owner) if _is_setting(owner, name)]
    entry = plug_in.func if isinstance(plug_in, functools.partial) else plug_in
    if not hasattr(entry, "__code__"):
        entry = getattr(entry, "episode" if hasattr(entry, "episode") else "__call__")
    if code := getattr(entry, "__code__", None):
        held += [code.co_code, code.co_consts, entry.__defaults__, entry.__kwdefaults__]
        held += [cell.cell_contents for cell in entry.__closure__ or ()]
        held += [entry.__globals__.get(name) for name in code.co_names]
    return hashlib.sha256(repr(_settings(held, depth=4)).encode()).hexdigest()[:16]


def _is_setting(owner: object, name: str) -> bool:
    return not name.startswith("_") and not isinstance(getattr(type(owner), name, None), property)


def _settings(value: Any, depth: int) -> Any:
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple) and depth:
        return [_settings(item, depth - 1) for item in value]
    return value if isinstance(value, int | float | complex | str | bytes) else None
