"""MAT and HDF5 files, read through a child process.

Their parsers are C code that a damaged file can crash or send into an endless loop. In a child
(`parser_process.py`) that becomes an ordinary error and the user's session lives on.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym.io.channels.variables import Variable, damaged, dtype_problem, read_array

_SCRIPT = Path(__file__).with_name("parser_process.py")


def _dtype(description: str | list[list[str]]) -> np.dtype:
    return np.dtype(description if isinstance(description, str) else list(map(tuple, description)))


class IsolatedReader:
    """A MAT v5 (`kind` "mat") or HDF5 ("hdf5", MAT v7.3 included) file. Call `close` when done."""

    def __init__(self, path: Path, kind: str, max_bytes: int) -> None:
        search_path = os.pathsep.join(str(folder) for folder in sys.path if folder)
        self._child = subprocess.Popen(
            # As a script, the child skips importing mcpgym; -P keeps this folder off its path.
            [sys.executable, "-P", str(_SCRIPT), kind, str(path), str(max_bytes)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
        )
        assert self._child.stdin and self._child.stdout
        self._requests, self._replies = self._child.stdin, self._child.stdout
        try:
            if (greeting := self._replies.readline().strip()) != b"ready":
                reason = greeting.decode(errors="replace") or f"{sys.executable} did not start"
                raise ImportError(f"cannot start the reader for {path}: {reason}")
            self.variables = {
                name: Variable(tuple(shape), problem or dtype_problem(_dtype(dtype)), matlab)
                for name, shape, dtype, problem, matlab in self._reply()
            }
        except BaseException:
            self.close()
            raise

    def _reply(self) -> Any:
        line = self._replies.readline()
        if not line.endswith(b"\n"):
            raise damaged("it made the parser crash or stall")
        succeeded, content = json.loads(line)
        if not succeeded:
            raise damaged(content)
        return content

    def read(self, name: str) -> np.ndarray:
        """The array. MATLAB's come with their axes reversed, and are turned back."""
        try:
            os.write(self._requests.fileno(), json.dumps(name).encode() + b"\n")
            array = read_array(self._replies, *self._layout())
        except (EOFError, BrokenPipeError):
            raise damaged("it made the parser crash or stall") from None
        return array.T if self.variables[name].matlab else array

    def _layout(self) -> tuple[list[int], np.dtype]:
        shape, dtype = self._reply()
        return shape, _dtype(dtype)

    def close(self) -> None:
        """End the child."""
        with self._child:
            self._child.kill()
