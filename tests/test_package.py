"""The public surface, the layering and what an import loads."""

import ast
import graphlib
import re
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


def modules_at_import(path):
    """The package's modules that a file imports at its top, if only for type checking."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    top = [*tree.body, *(n for node in tree.body if isinstance(node, ast.If) for n in node.body)]
    for node in (node for node in top if isinstance(node, ast.ImportFrom)):
        for alias in node.names:
            module = PACKAGE.parent.joinpath(*node.module.split("."))
            files = (module / f"{alias.name}.py", module.with_suffix(".py"))
            yield from [file for file in files if file.is_file()][:1]


def test_no_modules_import_each_other_in_a_circle():
    graph = {path: set(modules_at_import(path)) for path in PACKAGE.rglob("*.py")}
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()  # raises on a circle


def task_names_in(path):
    """Each import of a task, and each text that names one, but for docstrings and defaults."""
    folders = {folder.name for folder in (PACKAGE / "tasks").iterdir() if folder.is_dir()}
    own = path.relative_to(PACKAGE).parts[:2]
    for parts in imported_parts(path):
        if parts[:2] == ["mcpgym", "tasks"] and parts[2] in folders and own != ("tasks", parts[2]):
            yield ".".join(parts)
    if own[0] == "tasks":
        return
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    harmless = [node.value for node in nodes if isinstance(node, ast.Expr)]
    harmless += [one for node in nodes if isinstance(node, ast.arguments) for one in node.defaults]
    for node in nodes:
        is_text = isinstance(node, ast.Constant) and node not in harmless
        if is_text and re.search(r"MCP\w+-v\d|mcpgym\.tasks", str(node.value)):
            yield node.value
        if isinstance(node, ast.Compare) and "DEFAULT_ENV" in ast.unparse(node):
            yield "a comparison with DEFAULT_ENV"


def test_only_its_own_folder_names_a_task():
    found = {
        path.relative_to(PACKAGE).as_posix(): names
        for path in PACKAGE.rglob("*.py")
        if path.parent.name != "paper" and (names := set(task_names_in(path)))
    }
    for list_or_export in ("tasks/__init__.py", "__init__.py", "env.py", "vector.py"):
        del found[list_or_export]
    # The stored format lets a scenario leave out its task.
    assert found == {
        "scenario/tasks.py": {"MCPBackhaul-v0"},
        "scenario/scenario.py": {"a comparison with DEFAULT_ENV"},
    }
