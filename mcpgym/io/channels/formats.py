"""The reader for each format of channel file."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym.io import formats, isolated, text_table
from mcpgym.io.channels.numpy_files import NpyReader, NpzReader
from mcpgym.io.channels.tables import TableReader
from mcpgym.io.channels.variables import Reader, Variable, dtype_problem, read_array

# While it is parsed, a table takes about this many times the memory of its text.
_TABLE_OVERHEAD = 20


def _dtype(description: str | list[list[str]]) -> np.dtype:
    return np.dtype(description if isinstance(description, str) else list(map(tuple, description)))


def _variable(entry: dict[str, Any]) -> Variable:
    return Variable(
        tuple(entry["shape"]),
        entry["problem"] or dtype_problem(_dtype(entry["dtype"])),
        matlab=entry["matlab"],
        dimensions=tuple(entry["dimensions"]),
        subscripted=entry["subscripted"],
    )


class IsolatedReader:
    """A MAT, HDF5 or NetCDF file that a child process parses."""

    def __init__(self, parser: isolated.Parser) -> None:
        self._parser = parser
        self.variables = {entry["name"]: _variable(entry) for entry in parser.reply()}

    def read(self, name: str) -> np.ndarray:
        """The array. MATLAB's come with their axes reversed, and are turned back."""
        self._parser.request(name)
        shape, dtype = self._parser.reply()
        try:
            array = read_array(self._parser.stream, shape, _dtype(dtype))
        except EOFError:
            raise formats.damaged("it made the parser crash or stall") from None
        return array.T if self.variables[name].matlab else array


@contextlib.contextmanager
def open_reader(path: Path, max_bytes: int, decimal: str | None = None) -> Iterator[Reader]:
    """The reader for this file's format. `decimal` is the decimal mark of a table."""
    kind = formats.recognise(path)
    if kind in ("npy", "npz"):
        with path.open("rb") as file:
            yield NpyReader(file, path.stat().st_size) if kind == "npy" else NpzReader(file)
    elif kind in formats.ARRAY_FORMATS:
        with isolated.open_parser(path, kind, max_bytes) as parser:
            yield IsolatedReader(parser)
    elif kind in formats.MAP_FORMATS:
        raise ValueError(
            "this is JSON or KML. A list of sites is read by load_sites (--sites); for channels, "
            "load the file yourself and save the array with np.save"
        )
    else:
        yield _table_reader(path, kind, max_bytes // _TABLE_OVERHEAD, decimal)


def _table_reader(path: Path, kind: str, max_bytes: int, decimal: str | None) -> TableReader:
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise formats.damaged("it is empty")
    if b"MATLAB".startswith(start[:6]) and path.stat().st_size < 1024:
        raise formats.damaged("its header is incomplete")
    unknown = ValueError(
        "this is not a .npy, .npz, MAT (v5 to v7.3), NetCDF or HDF5 file: it starts with "
        f"{start!r}. Nor does it hold a table of two or more rows and columns of numbers; save "
        "the array with np.save"
    )
    if (size := formats.unpacked_size(path)) > max_bytes:
        raise ValueError(
            f"as a table of {size / 1e6:.3g} MB it would take {_TABLE_OVERHEAD * size / 1e9:.3g} "
            "GB to read, more than max_gb; raise max_gb, or save the array with np.save"
        )
    if kind == "workbook":
        reader = TableReader(isolated.read_sheets(path, max_bytes), (",",), decimal)
    else:
        text = next(text_table.decodings(path.read_bytes(), None))
        if "\0" in text.rstrip("\0"):
            raise unknown
        reader = TableReader({"table": text}, text_table.DELIMITERS, decimal)
    if not reader.variables:
        raise unknown
    return reader
