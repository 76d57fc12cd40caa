"""Compiled kernels are kept on disk, wherever there is room, and never go stale."""

import collections
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest
from toy_kernels import PROGRAM, RESULT, finish, make_toy, start

import mcpgym
from mcpgym._numba import cache, kernel
from mcpgym._numba.fingerprint import kernel_key


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = make_toy(tmp_path_factory.mktemp("toy"))
    assert finish(start(folder)).out == [RESULT, "long", "outer", "outer", "short"]
    return folder


@pytest.fixture
def toy(compiled, tmp_path):
    """The toy kernels with a full cache."""
    return shutil.copytree(compiled, tmp_path / "toy")


def stored(toy, pattern="*"):
    return [path for path in (toy / "cache/mcpgym").glob(pattern) if path.suffix != ".lock"]


def test_a_second_process_compiles_nothing(toy):
    assert finish(start(toy)).out == [RESULT]


def test_generic_code_is_cached_beside_the_processors_own(toy):
    first, second = (finish(start(toy, NUMBA_CPU_NAME="generic")).out for _ in range(2))
    assert first == [RESULT, "long", "outer", "outer", "short"]
    assert second == finish(start(toy)).out == [RESULT]


def test_bounds_are_checked_on_request_though_unchecked_code_is_cached(tmp_path):
    # The array is the start of a longer one, so that the unchecked read is harmless.
    program = """import numpy as np
from mcpgym._numba import in_place, kernel
entry = in_place(lambda array: array[5])
try:
    print(kernel(lambda array: entry(array))(np.arange(9)[:2]))
except IndexError:
    print("IndexError")
"""
    assert finish(start(tmp_path, program, NUMBA_BOUNDSCHECK="0")).out == ["5"]
    assert finish(start(tmp_path, program, NUMBA_BOUNDSCHECK="1")).out == ["IndexError"]


def test_an_edit_in_another_file_compiles_only_what_it_reaches(toy):
    constants = toy / "constants.py"
    constants.write_text(constants.read_text().replace("OFFSET = 1", "OFFSET = 3"))
    assert finish(start(toy)).out == [str(float(RESULT) + 2), "outer", "outer", "short"]


class Pair(NamedTuple):
    a: float
    b: float


def swapped_pair():
    return collections.namedtuple("Pair", ["b", "a"], module=Pair.__module__)


def module_with(value):
    module = type(sys)("settings")
    module.value = value
    return module


def returning(value):
    return kernel(lambda: value)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (1, 2),
        (1, 1.0),
        (0.0, -0.0),
        ((1, (2, 3)), (1, (2, 4))),
        (np.float32(1), np.float64(1)),
        (np.arange(5000), np.where(np.arange(5000) == 2500, 0, np.arange(5000))),
        (np.dtype([("a", "f4"), ("b", "f4")]), np.dtype([("b", "f4"), ("a", "f4")])),
        (Pair, swapped_pair()),
        (Pair(1, 2), Pair(1, 3)),
        (module_with(1), module_with(2)),
        (returning(1), returning(2)),
        (kernel(lambda x=1: x), kernel(lambda x=2: x)),
        (kernel(lambda x: x + 1), kernel(lambda x: x - 1)),
    ],
)
def test_the_key_follows_every_kind_of_global(before, after):
    def key(value):
        inner = {"GLOBAL": value}
        exec("def inner(): return GLOBAL, GLOBAL.value", inner)
        callee = kernel(inner["inner"])
        return kernel_key(kernel(lambda: callee()), ())

    assert key(before) == key(before) != key(after)


def test_the_key_knows_the_order_of_an_arguments_fields():
    first = kernel(lambda pairs: pairs[0].a)
    types = [numba.typeof((kind(1.0, 2.0),)) for kind in (Pair, swapped_pair())]
    assert kernel_key(first, (types[0],)) != kernel_key(first, (types[1],))


def test_damaged_files_are_compiled_again_and_mended(toy):
    [long], [short], [entry] = (stored(toy, name) for name in ("long-*", "short-*", "*.entry"))
    [outer] = set(stored(toy, "outer-*")) - {entry}
    outer.write_bytes(long.read_bytes())  # whole, but another kernel's
    long.write_bytes(long.read_bytes()[:-100])
    short.write_bytes(b"")
    entry.write_bytes(np.random.default_rng(0).bytes(5000))
    assert finish(start(toy)).out == [RESULT, "long", "outer", "outer", "short"]
    assert finish(start(toy)).out == [RESULT]


def test_a_missing_callee_is_compiled_for_its_stored_callers(toy):
    stored(toy, "long-*")[0].unlink()
    assert finish(start(toy)).out[:2] == [RESULT, "long"]
    assert finish(start(toy)).out == [RESULT]


# The system then fails every write half way, as on a full disk.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))\n"


def test_a_full_disk_costs_only_time(tmp_path):
    pytest.importorskip("resource")
    result = finish(start(make_toy(tmp_path), FULL_DISK + PROGRAM))
    assert result.out[0] == RESULT
    assert result.err.count("cannot store compiled kernels") == 1
    assert not [path for path in stored(tmp_path) if not path.name.startswith("announced")]


def test_a_cache_that_cannot_be_written_is_still_read(toy):
    # Permissions do not stop root, so the test of the folder is made to fail.
    read_only = """import tempfile
def refuse(**_): raise PermissionError
tempfile.TemporaryFile = refuse
"""
    assert finish(start(toy, read_only + PROGRAM, **elsewhere(toy))).out == [RESULT]


def elsewhere(folder):
    return {"XDG_CACHE_HOME": str(folder / "home"), "TMPDIR": str(folder)}


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_installation_caches_elsewhere(tmp_path, home_is_writable):
    unwanted = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(mcpgym.__file__).parent, make_toy(tmp_path) / "mcpgym", ignore=unwanted)
    # A file in the folder's place stops even root from writing there.
    (tmp_path / "mcpgym" / "__pycache__").touch()
    if not home_is_writable:
        (tmp_path / "home").touch()
    places = elsewhere(tmp_path) | {"NUMBA_CACHE_DIR": ""}
    assert len(finish(start(tmp_path, **places)).out) == 5
    assert finish(start(tmp_path, **places)).out == [RESULT]


def test_the_files_unused_for_longest_go_and_strangers_stay(toy):
    folder, megabyte = toy / "cache/mcpgym", 2**20
    in_use, old = stored(toy, "long-*")[0], [folder / f"old-{age:024x}" for age in range(3)]
    for age, path in enumerate([*old, folder / "notes.txt"]):
        with path.open("wb") as file:
            file.truncate(cache.MAX_BYTES // 2 - megabyte)  # sparse
        os.utime(path, (1000 - age, 1000 - age))
    os.utime(in_use, (0, 0))
    assert finish(start(toy)).out == [RESULT]
    finish(start(toy, "from mcpgym._numba import kernel; kernel(lambda: 1)()"))
    assert [path.exists() for path in old] == [True, True, False]
    assert in_use.exists() and (folder / "notes.txt").exists()


def test_workers_compile_each_kernel_once_and_say_so_once(tmp_path):
    together = """import pathlib, os, time
from mcpgym._numba import notice
notice._NOTICE_AFTER_S = 0
pathlib.Path(f"ready-{os.getpid()}").touch()
while len(list(pathlib.Path().glob("ready-*"))) < 3:
    time.sleep(0.01)
"""
    make_toy(tmp_path)
    results = [finish(each) for each in [start(tmp_path, together + PROGRAM) for _ in range(3)]]
    assert [result.out[0] for result in results] == [RESULT] * 3
    names = sorted(name for result in results for name in result.out[1:])
    assert names == ["long", "outer", "outer", "short"]
    assert sum(result.err.count("compiling kernels") for result in results) == 1


EPISODE = """
import numpy as np, mcpgym
{}
for cooperation in ({{}}, {{"scheme": "forward"}}, {{"solver": "admm"}}):
    env = mcpgym.MCPBackhaulEnv(cooperation=cooperation)
    env.reset(seed=0)
    print([env.step(a)[1] for a in np.random.default_rng(0).uniform(-1, 1, (20, 2))])
"""


def test_the_bits_do_not_depend_on_which_kernels_loaded_first():
    earlier = "H = np.eye(4) + 0.1; mcpgym.sparse_lmmse(H, 0.01); mcpgym.user_rates(H, H)"
    plain, after = (
        subprocess.check_output([sys.executable, "-c", EPISODE.format(code)], text=True)
        for code in ("", earlier)
    )
    assert plain == after
