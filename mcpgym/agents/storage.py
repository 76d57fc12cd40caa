"""JSON and ``.npz`` files with a format version, written atomically and without pickle."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym._checks import format_version
from mcpgym._files import atomic_writer, write_text

Arrays = dict[str, np.ndarray]

FORMAT = 1
# A wrong byte can also make an archive seem encrypted, or point before its own start.
_DAMAGE = (ValueError, EOFError, RuntimeError, OSError, zipfile.BadZipFile, zlib.error)


class _FileEntries(dict[str, Any]):
    """A file's content, which blames the file for a missing entry."""

    def __init__(self, path: Path, content: dict[str, Any]) -> None:
        super().__init__(content)
        self.path = path

    def __missing__(self, key: str) -> Any:
        raise ValueError(f"{self.path} is damaged: it has no entry {key!r}")


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a JSON object, with the format version first."""
    write_text(path, json.dumps({"format_version": FORMAT} | content, indent=1) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read what ``write_json`` wrote."""
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    format_version(
        path, content.get("format_version") if isinstance(content, dict) else None, FORMAT
    )
    return _FileEntries(path, content)


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write named arrays or numbers."""
    with atomic_writer(path) as file:
        np.savez(file, format_version=FORMAT, **arrays)


def read_arrays(path: Path) -> Arrays:
    """Read what ``write_arrays`` wrote. An object array is refused, never unpickled."""
    with path.open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = {name: np.asarray(archive[name]) for name in archive.files}
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged or not from mcpgym: {error}") from None
    format_version(path, arrays.pop("format_version", np.array(None)).tolist(), FORMAT)
    return _FileEntries(path, arrays)


def flatten(tree: dict[Any, Any], prefix: str = "", separator: str = ".") -> dict[str, Any]:
    """``{"a": {"b": 1}}`` as ``{"a.b": 1}``."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}{separator}", separator)
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def changes(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """One phrase for each dotted name whose value differs between two nested dicts."""
    # Through JSON, so that a stored list equals the tuple it came from.
    old, new = (flatten(json.loads(json.dumps(tree))) for tree in (before, after))
    return [
        f"{name}: {old.get(name, 'not set')} against {new.get(name, 'not set')}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]
