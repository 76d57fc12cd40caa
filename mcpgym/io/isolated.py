"""MAT, HDF5, NetCDF and spreadsheet files, read through a child process.

Their parsers are mostly native code that a damaged file can crash, send into an endless loop or
make take all memory. In a child (`parser_process`) that becomes an ordinary error, and the
user's session lives on.
"""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from mcpgym.io.formats import damaged
from mcpgym.io.variables import Variable, dtype_problem, read_array

_CRASHED = str(damaged("it made the parser crash or stall"))


def _dtype(description: str | list[list[str]]) -> np.dtype:
    return np.dtype(description if isinstance(description, str) else list(map(tuple, description)))


class IsolatedReader:
    """A MAT, HDF5 or NetCDF file that a running child parses."""

    def __init__(self, requests: IO[bytes], replies: IO[bytes]) -> None:
        self._requests, self._replies = requests, replies
        self.variables = {
            entry["name"]: Variable(
                tuple(entry["shape"]),
                entry["problem"] or dtype_problem(_dtype(entry["dtype"])),
                matlab=entry["matlab"],
                dimensions=tuple(entry["dimensions"]),
                unit=entry["unit"],
                subscripted=entry["subscripted"],
            )
            for entry in _reply(replies)
        }

    def read(self, name: str) -> np.ndarray:
        """The array. MATLAB's come with their axes reversed, and are turned back."""
        with contextlib.suppress(BrokenPipeError):  # the missing reply reports it
            os.write(self._requests.fileno(), json.dumps(name).encode() + b"\n")
        shape, dtype = _reply(self._replies)
        try:
            array = read_array(self._replies, shape, _dtype(dtype))
        except EOFError:
            raise ValueError(_CRASHED) from None
        return array.T if self.variables[name].matlab else array


def _reply(replies: IO[bytes], if_silent: str = _CRASHED) -> Any:
    """The content of the child's next reply. Array data follow it."""
    line = replies.readline()
    if not line.endswith(b"\n"):
        raise ValueError(if_silent)
    outcome, content = json.loads(line)
    if outcome == "done":
        return content
    raise damaged(content) if outcome == "damaged" else ValueError(content)


@contextlib.contextmanager
def open_parser(path: Path, kind: str, max_bytes: int) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The pipes to and from a child for this `kind` of file: mat, hdf5, netcdf or workbook."""
    search_path = os.pathsep.join(
        str(folder) for folder in (Path(__file__).parent, *sys.path) if folder
    )
    with subprocess.Popen(
        # -P keeps the working folder off the child's path.
        [sys.executable, "-P", "-m", "parser_process", kind, str(path), str(max_bytes)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
    ) as child:
        try:
            assert child.stdin and child.stdout
            if (greeting := child.stdout.readline().strip()) != b"ready":
                reason = greeting.decode(errors="replace") or f"{sys.executable} did not start"
                raise ImportError(f"cannot start the reader for {path}: {reason}")
            yield child.stdin, child.stdout
        finally:
            child.kill()


def read_sheets(path: Path, max_bytes: int) -> dict[str, str]:
    """Each sheet of a workbook that has cells, as CSV text with one line a row."""
    with open_parser(path, "workbook", max_bytes) as (_, replies):
        # This parser ends the process when it is refused memory.
        if_silent = (
            "the workbook is damaged, or its cells span too large an area; copy the table into a "
            "new workbook, or save it as CSV"
        )
        return dict(_reply(replies, if_silent))
