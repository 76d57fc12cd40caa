"""Telling a file's format by its first bytes: its name may lie."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from mcpgym.io.channels.isolated import IsolatedReader
from mcpgym.io.channels.numpy_files import NPY_MAGIC, NpyReader, NpzReader
from mcpgym.io.channels.variables import Reader, damaged

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MAT_V5_MARKS = (b"\x00\x01IM", b"\x01\x00MI")
_FOREIGN = {
    b"\x80": "it looks like a Python pickle, and nothing is unpickled",
    b"\x1f\x8b": "it is packed with gzip; unpack it first",
    b"version https://git-lfs": "it is a Git LFS pointer; fetch the data with git lfs pull",
    b"# Created by Octave": "it is in Octave's text format; save it with -v7",
}


def _is_hdf5(file: IO[bytes], size: int) -> bool:
    """The signature stands at byte 0, or after a user block of 512, 1024, 2048, ... bytes."""
    offset = 0
    while offset < size:
        file.seek(offset)
        if file.read(len(_HDF5_MAGIC)) == _HDF5_MAGIC:
            return True
        offset = max(512, 2 * offset)
    return False


@contextlib.contextmanager
def open_reader(path: Path, max_bytes: int) -> Iterator[Reader]:
    """The reader for this file's format."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(128)
        file.seek(0)
        if start.startswith(NPY_MAGIC):
            yield NpyReader(file, size)
        elif start.startswith(b"PK"):
            yield NpzReader(file)
        elif (mat := start[124:] in _MAT_V5_MARKS) or _is_hdf5(file, size):
            reader = IsolatedReader(path, "mat" if mat else "hdf5", max_bytes)
            with contextlib.closing(reader):
                yield reader
        elif not start:
            raise damaged("it is empty")
        elif any(magic.startswith(start[:6]) for magic in (b"MATLAB", NPY_MAGIC, _HDF5_MAGIC)):
            raise damaged("its header is incomplete")
        else:
            hints = [hint for magic, hint in _FOREIGN.items() if start.startswith(magic)]
            raise ValueError(
                "this is not a .npy, .npz, MAT (v5 to v7.3) or HDF5 file: "
                + (hints[0] if hints else f"it starts with {start[:16]!r}")
            )
