"""MAT files up to v7."""

import functools
import io
import os
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from .entries import ROOT, Entry, Name, describe
from .limits import DEEPEST_NESTING, allow

_MAT_HEADER_BYTES = 128
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15
_MAT_CELL, _MAT_STRUCT, _MAT_OPAQUE = 1, 2, 17
_MAT_NUMBERS = range(6, 16)
_MAT_LOGICAL_FLAG = 0x200
_MAT_CLASSES = {4: "text", 5: "a sparse matrix"}


def mat_entries(path: str, max_bytes: int) -> Iterator[Entry]:
    """The variables of a MAT v5 file.

    SciPy reads the data. Its `whosmat` cannot list them: it gives no size for structs and cells,
    and fails on files that also hold a MATLAB object, such as a string or a table.
    """
    with open(path, "rb") as file:
        header = file.read(_MAT_HEADER_BYTES)
        order = "<" if header[-2:] == b"IM" else ">"
        total, start = os.path.getsize(path), _MAT_HEADER_BYTES
        while start < total:
            file.seek(start)
            kind, length = struct.unpack(order + "II", file.read(8).ljust(8, b"\0"))
            end = start + 8 + length
            if end > total:
                raise EOFError(f"it ends {end - total} bytes early")
            opening = file.read(min(length, 4096))
            if kind == _MAT_COMPRESSED:
                opening = zlib.decompressobj().decompress(opening, 4096)
                (kind, length), opening = struct.unpack_from(order + "II", opening), opening[8:]
            if kind != _MAT_MATRIX:
                raise ValueError(f"no variable at byte {start}")
            key, flags, shape = mat_description(io.BytesIO(opening), order)
            load = functools.partial(mat_load, path, header, start, end, key)
            name, start, matlab_class = ROOT.member(key), end, flags & 0xFF
            if not key:  # MATLAB's own record of the objects in the file
                continue
            if flags & _MAT_LOGICAL_FLAG:
                yield Entry(name, problem="truth values")
            elif matlab_class in _MAT_NUMBERS:
                yield Entry(name, shape, matlab=True, load=load)
            elif matlab_class not in (_MAT_CELL, _MAT_STRUCT):
                yield Entry(name, problem=_MAT_CLASSES.get(matlab_class, "a MATLAB object"))
            elif length > max_bytes:
                yield Entry(name, problem=f"a struct or cell of {length / 1e9:.3g} GB: see max_gb")
            else:
                max_bytes -= length
                allow(4 * length)
                yield from mat_contents(name, load().T, 0)


def mat_description(stream: IO[bytes], order: str) -> tuple[str, int, tuple[int, ...]]:
    """Name, flags and shape: the first elements of a variable."""

    def element() -> bytes:
        (tag,) = struct.unpack(order + "I", stream.read(4))
        if tag >> 16:  # up to four bytes share their tag's word with their length
            return stream.read(4)[: tag >> 16]
        (length,) = struct.unpack(order + "I", stream.read(4))
        return stream.read(length + -length % 8)[:length]

    (flags,) = struct.unpack_from(order + "I", element())
    dimensions = b"" if flags & 0xFF == _MAT_OPAQUE else element()
    shape = struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions)
    return element().decode("latin-1"), flags, shape


def mat_load(path: str, header: bytes, start: int, end: int, name: str) -> np.ndarray:
    """One variable of a MAT v5 file, with its axes reversed."""
    from scipy.io import loadmat

    with open(path, "rb") as file:
        file.seek(start)
        alone = io.BytesIO(header + file.read(end - start))
    value = loadmat(alone)[name]
    if isinstance(value, str):  # how SciPy reports a variable that it could not read
        raise ValueError(value)
    return value.T


def mat_contents(name: Name, value: Any, depth: int) -> Iterator[Entry]:
    """The arrays inside a struct or cell."""
    if type(value) is not np.ndarray or depth > DEEPEST_NESTING:
        yield Entry(name, problem="a MATLAB object or sparse matrix")
    elif value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from mat_contents(name.member(field), inner, depth + 1)
    elif value.dtype.hasobject:
        for index, inner in enumerate(value.ravel(order="F")):
            yield from mat_contents(name.cell(index, value.shape), inner, depth + 1)
    else:
        yield Entry(name, value.shape, describe(value.dtype), matlab=True, load=value.transpose)
