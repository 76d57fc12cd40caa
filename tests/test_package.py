"""The public surface, the layering and what an import loads."""

import ast
import subprocess
import sys
from pathlib import Path

import mcpgym

PACKAGE = Path(mcpgym.__file__).parent
LAYERS = """
    __main__ __init__ cli paper evaluation agents vector env tasks baselines envs scenario rendering
    algorithms backhaul io traces radio _numba
"""


def test_a_native_step_loads_no_heavy_library():
    code = """
import sys, gymnasium as gym
env = gym.make("mcpgym:MCPBackhaul-v0", render_mode="rgb_array")
env.reset(seed=0)
env.step([0, 0])
print(*{"torch", "cvxpy", "sklearn", "matplotlib", "h5py", "ray"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_point_only_down():
    rank = {name: place for place, name in enumerate(LAYERS.split())}
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for parts in imported_parts(path):
            if parts[0] == "mcpgym" and len(parts) > 1:
                assert rank.get(parts[1], 99) >= rank.get(layer, 99), (path, parts)
            if parts[0] in ("torch", "stable_baselines3"):
                assert layer == "agents", path


def test_only_one_folder_imports_the_compiler():
    for path in PACKAGE.rglob("*.py"):
        if {parts[0] for parts in imported_parts(path)} & {"numba", "llvmlite"}:
            assert path.parent == PACKAGE / "_numba", path


def test_every_public_name_is_documented():
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for name in {*mcpgym.__all__, *mcpgym._LAZY} - {"__version__"}:
        assert getattr(mcpgym, name).__doc__, name
        assert f"`{name}`" in reference or f"`mcpgym.{name}`" in reference, name
