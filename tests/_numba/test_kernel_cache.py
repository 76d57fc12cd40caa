"""Compiled kernels are kept on disk, wherever there is room, and never go stale."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mcpgym

CALLEE = "from mcpgym._numba import kernel\n@kernel\ndef inner():\n    return {}\n"
CALLER = """from mcpgym._numba import kernel
from callee import inner
@kernel
def outer():
    return inner()
print(outer(), len(outer.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "package"
    folder.mkdir()
    unwanted = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(mcpgym.__file__).parent, folder / "mcpgym", ignore=unwanted)
    (folder / "callee.py").write_text(CALLEE.format(1))
    (folder / "caller.py").write_text(CALLER)
    return folder


def run(package, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", package / "caller.py"]
    return subprocess.check_output(command, env=environment, text=True).split()


def test_an_edit_in_another_file_invalidates_the_cache(package):
    assert run(package) == ["1", "0"]
    assert run(package) == ["1", "1"]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert run(package) == ["2", "0"]


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_installation_caches_elsewhere(package, tmp_path, home_is_writable):
    # A file in the folder's place stops even root from writing there.
    (package / "mcpgym" / "__pycache__").touch()
    home = tmp_path / "home" if home_is_writable else package / "mcpgym" / "__pycache__"
    places = {"XDG_CACHE_HOME": str(home), "TMPDIR": str(tmp_path)}
    assert run(package, **places) == ["1", "0"]
    assert run(package, **places) == ["1", "1"]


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
