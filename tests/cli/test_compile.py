"""After ``mcpgym compile`` nothing compiles."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mcpgym
from mcpgym._numba.dispatcher import Kernel
from mcpgym.cli.warm_up import all_jobs
from mcpgym.envs import TASKS, make_batch


def kernels():
    """By name, all that the package defines."""
    root, found = Path(mcpgym.__file__).parent, {}
    for path in root.rglob("*.py"):
        if any(f"@{name}" in path.read_text("utf-8") for name in ("kernel", "in_place", "inlined")):
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
            values = vars(importlib.import_module(name)).values()
            found |= {f"{k.__module__}.{k.__name__}": k for k in values if isinstance(k, Kernel)}
    return found


def entries():
    return {(name, str(types)) for name, each in kernels().items() for types in each.signatures}


def reached_from(kernel):
    function = kernel.py_func
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    modules = [each for each in named if isinstance(each, type(sys))]
    named += [vars(module).get(name) for module in modules for name in function.__code__.co_names]
    return {kernel}.union(*(reached_from(each) for each in named if isinstance(each, Kernel)))


def use_in_other_ways(folder):
    """What the command does not do itself: other options, sizes and layouts of arrays."""
    from task_tools import VARIANTS

    for env_id in TASKS:
        for options in VARIANTS.values():
            batch = make_batch(3, env=env_id, episode_steps=2, threads=2, **options)
            batch.reset(seed=1)
            for _ in range(3):
                batch.step(batch.action_space.sample())
    H = np.asfortranarray(np.random.default_rng(0).normal(size=(6, 3)).astype(np.float32))
    H.flags.writeable = False
    layout = {"antennas": np.int32(2), "serving": np.array([2, 0, 0], np.int8)}
    mcpgym.sparse_lmmse(H, np.arange(3), clusters=[5, 5, 1], penalty="ratio_cut", **layout)
    mcpgym.forward_selection(H, price=1, clusters=[0, 0, 1], **layout)
    mcpgym.greedy_clustering(H, 2, net_gain=True, **layout)
    mcpgym.dynamic_clustering(H, 1, np.int8(2), refit=True, **layout)
    mcpgym.admm_lmmse(H, 1, clusters=[0, 0, 1], **layout)
    mcpgym.reproduce(folder, drops=2, only=["maps", "eigenvectors"], progress=False)


def check(folder):
    for job in all_jobs():
        job()
    called = [each for each in kernels().values() if each.signatures]
    reached = set().union(*map(reached_from, called))
    missed = [name for name, each in kernels().items() if each not in reached]
    assert not missed, f"add calls to mcpgym/cli/warm_up.py that reach {missed}"
    before = entries()
    use_in_other_ways(folder)
    assert entries() == before, f"mcpgym compile leaves out {entries() - before}"


def test_the_command_reaches_every_kernel_with_all_types_in_use(tmp_path):
    tests = Path(__file__).parents[1]
    paths = os.pathsep.join([str(tests), *sys.path])
    command = [sys.executable, __file__, tmp_path]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, check=True)
    command = [sys.executable, "-m", "mcpgym", "compile", "--workers", "1", "--quiet"]
    assert subprocess.check_output(command, text=True) == "All kernels were compiled already.\n"


def test_a_full_disk_is_an_error_with_a_remedy(tmp_path):
    pytest.importorskip("resource")
    program = """
import resource
from mcpgym._numba import kernel
from mcpgym.cli import main, warm_up
resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
warm_up.all_jobs = lambda: [kernel(lambda: 1)]
main(["compile", "--workers", "1", "--quiet"])
"""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-B", "-c", program], env=variables, capture_output=True)
    assert done.returncode == 1 and b"set NUMBA_CACHE_DIR" in done.stderr
    assert done.stderr.count(b"\n") == 1


if __name__ == "__main__":
    check(sys.argv[1])
