"""``.npy`` and ``.npz`` files. Unlike ``np.load``, this tells every shape before reading data."""

import contextlib
import dataclasses
import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from mcpgym.io.channels.variables import Variable, dtype_problem, read_array
from mcpgym.io.formats import damaged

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


@dataclasses.dataclass(frozen=True)
class _Header:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype

    @classmethod
    def read(cls, stream: IO[bytes], total_bytes: int) -> "_Header":
        """Parse the header, and check that the data it describes fill the rest of the stream."""
        major, _ = np.lib.format.read_magic(stream)
        if major not in (1, 2, 3):
            raise ValueError(f"unknown .npy version {major}")
        field = stream.read(2 if major == 1 else 4)
        length = int.from_bytes(field, "little")
        if length > _LONGEST_HEADER:
            raise ValueError(f"a header of {length} bytes")
        text = length.to_bytes(4, "little") + stream.read(length)
        header = cls(*np.lib.format.read_array_header_2_0(io.BytesIO(text)))
        expected = math.prod(header.shape) * header.dtype.itemsize
        present = total_bytes - stream.tell()
        if min(header.shape, default=0) < 0 or not (header.dtype.hasobject or present == expected):
            raise ValueError(f"shape {header.shape} needs {expected} bytes, and {present} follow")
        return header

    def variable(self) -> Variable:
        return Variable(self.shape, dtype_problem(self.dtype))

    def array(self, stream: IO[bytes]) -> np.ndarray:
        if self.fortran_order:
            return read_array(stream, self.shape[::-1], self.dtype).T
        return read_array(stream, self.shape, self.dtype)


class NpyReader:
    """A ``.npy`` file: one variable, called "array"."""

    def __init__(self, file: IO[bytes], total_bytes: int) -> None:
        self._file = file
        with _parsing():
            self._header = _Header.read(file, total_bytes)
        self._start = file.tell()
        self.variables = {"array": self._header.variable()}

    def read(self, name: str) -> np.ndarray:
        """The array."""
        with _parsing():
            self._file.seek(self._start)
            return self._header.array(self._file)


class NpzReader:
    """A ``.npz`` file, compressed or not."""

    def __init__(self, file: IO[bytes]) -> None:
        with _parsing():
            self._archive = zipfile.ZipFile(file)
            self._members = {
                member.filename.removesuffix(".npy"): member
                for member in self._archive.infolist()
                if member.filename.endswith(".npy")
            }
            self.variables = {name: self._variable(m) for name, m in self._members.items()}

    def _variable(self, member: zipfile.ZipInfo) -> Variable:
        # zipfile unpacks other methods without bounding the output. NumPy never writes them.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            return Variable((), "packed by a method that NumPy does not use")
        with self._archive.open(member) as stream:
            return _Header.read(stream, member.file_size).variable()

    def read(self, name: str) -> np.ndarray:
        """The array. Reading to the member's end has zipfile verify its checksum."""
        member = self._members[name]
        with _parsing(), self._archive.open(member) as stream:
            return _Header.read(stream, member.file_size).array(stream)
