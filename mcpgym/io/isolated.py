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

from mcpgym.io.formats import damaged


class Parser:
    """The line to a running child. Array data follow their reply on `stream`."""

    def __init__(self, requests: IO[bytes], stream: IO[bytes], silence: str) -> None:
        self._requests, self.stream, self._silence = requests, stream, silence

    def request(self, name: str) -> None:
        """Ask for a variable."""
        with contextlib.suppress(BrokenPipeError):  # the missing reply reports it
            os.write(self._requests.fileno(), json.dumps(name).encode() + b"\n")

    def reply(self) -> Any:
        """The content of the child's next reply."""
        line = self.stream.readline()
        if not line.endswith(b"\n"):
            raise ValueError(self._silence)
        outcome, content = json.loads(line)
        if outcome == "done":
            return content
        raise damaged(content) if outcome == "damaged" else ValueError(content)


@contextlib.contextmanager
def open_parser(path: Path, kind: str, max_bytes: int) -> Iterator[Parser]:
    """A child that parses a file of this `kind`: "mat", "hdf5", "netcdf" or "workbook"."""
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
            silence = str(damaged("it made the parser crash or stall"))
            if kind == "workbook":  # its parser ends the process when it is refused memory
                silence = (
                    "the workbook is damaged, or its cells span too large an area; copy the "
                    "table into a new workbook, or save it as CSV"
                )
            yield Parser(child.stdin, child.stdout, silence)
        finally:
            child.kill()


def read_sheets(path: Path, max_bytes: int) -> dict[str, str]:
    """Each sheet of a workbook that has cells, as CSV text with one line a row."""
    with open_parser(path, "workbook", max_bytes) as parser:
        return dict(parser.reply())
