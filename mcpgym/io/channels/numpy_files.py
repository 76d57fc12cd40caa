"""``.npy`` and ``.npz`` files. Unlike ``np.load``, this tells every shape before reading data."""

import contextlib
import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from mcpgym.io.formats import damaged, unpacks_safely
from mcpgym.io.variables import Variable, dtype_problem, read_array

# NumPy's own limit, which it applies only after reading as much as the file claims.
_LONGEST_HEADER = 10_000


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    """zipfile, zlib and NumPy's header parser answer damage with a dozen kinds of exception."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise damaged(error) from None


def _header(stream: IO[bytes], total_bytes: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Shape, whether in Fortran's order, and type. The data must fill the rest of the stream."""
    major, _ = np.lib.format.read_magic(stream)
    if major not in (1, 2, 3):
        raise ValueError(f"unknown .npy version {major}")
    length = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
    if length > _LONGEST_HEADER:
        raise ValueError(f"a header of {length} bytes")
    text = length.to_bytes(4, "little") + stream.read(length)
    shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(io.BytesIO(text))
    expected, present = math.prod(shape) * dtype.itemsize, total_bytes - stream.tell()
    if min(shape, default=0) < 0 or not (dtype.hasobject or present == expected):
        raise ValueError(f"shape {shape} needs {expected} bytes, and {present} follow")
    return shape, fortran_order, dtype


class NumpyReader:
    """A ``.npz`` file if `zipped`, or else a ``.npy`` file, whose variable is called "array"."""

    def __init__(self, file: IO[bytes], zipped: bool) -> None:
        self._file = file
        with _parsing():
            self._archive = zipfile.ZipFile(file) if zipped else None
            members = self._archive.namelist() if self._archive else ["array.npy"]
            names = [member.removesuffix(".npy") for member in members if member.endswith(".npy")]
            self.variables = {name: self._variable(name) for name in names}

    def _open(self, name: str) -> tuple[IO[bytes], int]:
        """The variable's stream, and its size."""
        if self._archive is None:
            size = self._file.seek(0, io.SEEK_END)
            self._file.seek(0)
            return self._file, size
        member = self._archive.getinfo(f"{name}.npy")
        return self._archive.open(member), member.file_size

    def _variable(self, name: str) -> Variable:
        if self._archive and not unpacks_safely(self._archive.getinfo(f"{name}.npy")):
            return Variable((), "packed by a method that NumPy does not use")
        shape, _, dtype = _header(*self._open(name))
        return Variable(shape, dtype_problem(dtype))

    def read(self, name: str) -> np.ndarray:
        """The array. Reading to a member's end has zipfile verify its checksum."""
        with _parsing():
            stream, size = self._open(name)
            shape, fortran_order, dtype = _header(stream, size)
            if fortran_order:
                return read_array(stream, shape[::-1], dtype).T
            return read_array(stream, shape, dtype)
