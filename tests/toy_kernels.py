"""Three small kernels in a folder with a cache of its own, and programs that call them."""

import os
import subprocess
import sys
from typing import NamedTuple

# `short` is merged into `outer`; `long` is too long for that, and is called by name.
CALLEES = """import math
import constants
from mcpgym._numba import kernel, pieces
pieces._MAX_INLINED_INSTRUCTIONS = 6
@kernel
def short(x):
    return x + constants.OFFSET
@kernel
def long(x):
    return math.sqrt(x * x + x) - math.sin(x) * math.cos(x)
"""
CALLER = """from callees import long, short
from mcpgym._numba import kernel
@kernel
def outer(x):
    return short(long(x))
"""
# Prints the result, then the name of each piece of code that had to be compiled.
PROGRAM = """
from caller import outer
from mcpgym._numba.dispatcher import compiled_here
print(outer(0.0), *sorted(key.split("-")[0] for key in compiled_here))
"""
RESULT = "1.0"


class Printed(NamedTuple):
    out: list[str]
    err: str


def make_toy(folder):
    (folder / "constants.py").write_text("OFFSET = 1\n")
    (folder / "callees.py").write_text(CALLEES)
    (folder / "caller.py").write_text(CALLER)
    return folder


def start(folder, program=PROGRAM, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    # A test run in the background would pass on its indifference to Ctrl-C.
    heed_ctrl_c = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    command, pipe = [sys.executable, "-B", "-c", heed_ctrl_c + program], subprocess.PIPE
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdout=pipe, stderr=pipe, text=True
    )


def finish(process, status=0):
    out, err = process.communicate(timeout=600)
    assert process.returncode == status, err
    return Printed(out.split(), err)
