"""The child's side of the exchange."""

import faulthandler
import importlib
import itertools
import json
import math
import sys
from typing import IO, Any

import numpy as np

from .entries import describe
from .hdf5 import hdf5_entries
from .limits import MOST_VARIABLES, Refused, allow, users_memory_limit
from .mat import mat_entries
from .netcdf import netcdf_entries
from .workbook import workbook_sheets

_LIBRARIES = {
    "mat": "scipy.io",
    "netcdf": "scipy.io",
    "hdf5": "h5py",
    "workbook": "python_calamine",
}


def serve(kind: str, path: str, max_bytes: int, out: IO[bytes]) -> None:
    """List the variables, then send those that are asked for."""

    def reply(outcome: str, content: Any, data: Any = b"") -> None:
        faulthandler.cancel_dump_traceback_later()
        out.write(json.dumps([outcome, content]).encode() + b"\n")
        out.write(data)
        out.flush()

    try:
        allow(0)
        if kind == "workbook":
            reply("done", list(workbook_sheets(path, max_bytes)))
            return
        entries = {}
        lister = {"mat": mat_entries, "hdf5": hdf5_entries, "netcdf": netcdf_entries}[kind]
        found = lister(path, max_bytes)
        for entry in itertools.islice(found, MOST_VARIABLES):
            entries[entry.name.plain] = entry
            allow(0)
        if next(found, None):
            raise Refused(f"it has over {MOST_VARIABLES} variables; save the channel as one array")
        reply("done", [entry.listed() for entry in entries.values()])
        for line in sys.stdin.buffer:
            entry = entries[json.loads(line)]
            allow(16 * math.prod(entry.shape))
            assert entry.load
            array = entry.load()
            if array.shape != (entry.shape[::-1] if entry.matlab else entry.shape):
                raise ValueError(f"{entry.name.plain!r} lacks the shape that the file states")
            dtype = describe(array.dtype)
            packed = np.asarray(array, dtype, order="C")
            reply("done", [array.shape, dtype], packed.reshape(-1).view(np.uint8).data)
    except Refused as error:
        reply("refused", str(error))
    except Exception as error:
        short = isinstance(error, MemoryError) or "alloc" in str(error).lower()
        if short and (limit := users_memory_limit()) < math.inf:
            reply(
                "refused",
                f"loading needs more than the {limit / 1e9:.2g} GB of memory that this process is "
                "limited to; raise the limit (ulimit -v), or save a part of the array",
            )
        elif isinstance(error, MemoryError):
            reply("damaged", "it asks for more memory than its arrays can need")
        else:
            reply("damaged", str(error) or type(error).__name__)


def main() -> None:
    """Load the parser before any clock starts, then serve."""
    kind, path, max_bytes = sys.argv[1:]
    try:
        importlib.import_module(_LIBRARIES[kind])
    except ImportError as error:
        print(error)
        return
    print("ready", flush=True)
    serve(kind, path, int(max_bytes), sys.stdout.buffer)


if __name__ == "__main__":
    main()
