import runpy
import shutil
from pathlib import Path

import pytest
from study_tools import rollout

import mcpgym
from mcpgym.baselines.registry import find

FOLDER = Path(__file__).parents[2] / "baselines"
SCRIPT = runpy.run_path(FOLDER / "leaderboard.py")
STORED = sorted(FOLDER.glob("results/*.json"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_results_follow_the_protocol(path):
    result = mcpgym.Evaluation.load(path)
    episodes, baselines = SCRIPT["PROTOCOL"][path.stem]
    assert result.seeds == tuple(range(1_000_000, 1_000_000 + episodes))
    assert set(baselines) <= set(result.policies)
    assert mcpgym.load_scenario(result.scenario) == mcpgym.load_scenario(path.stem)


@pytest.mark.parametrize("name", ["best-fixed", "tracker", "greedy", "static", "forward"])
def test_the_env_still_gives_the_stored_returns(name):
    result = mcpgym.Evaluation.load(FOLDER / "results" / "default.json")
    env = mcpgym.MCPBackhaulEnv()
    rewards, _ = rollout(
        env, find(name, env.scenario)(env, result.parameters[name]), result.seeds[0]
    )
    # Another processor can tip a link that is on the edge, and the queue carries that on.
    assert rewards.sum() == pytest.approx(result.values(name, "return")[0], rel=0.01)


def test_the_readme_shows_the_stored_results(tmp_path):
    shutil.copytree(FOLDER / "results", tmp_path / "results")
    (tmp_path / "README.md").write_text("<!-- tables -->old<!-- end of tables -->")
    SCRIPT["write_tables"](tmp_path)
    tables = (tmp_path / "README.md").read_text("utf-8")
    assert "| lookahead" in tables and tables in (FOLDER / "README.md").read_text("utf-8")
