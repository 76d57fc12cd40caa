"""The scripts in agents/ publish what they measured, on the leaderboard's episodes."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import policy_maps
import pytest
import tomli_w
import train
from agent_page import agent_page
from click.testing import CliRunner
from jobs import HERE, JOBS
from protocol import MAIN, OTHERS
from study_tools import SMALL, TINY_RECIPE

import mcpgym
from mcpgym.agents.shipped import shipped_folders


def home_of(name):
    """The first board in which a shipped agent plays, and its row there."""
    rows = ((b, row) for b in (*MAIN, *OTHERS) for row, agent in b.agents.items() if agent == name)
    return next(rows)


def test_every_shipped_agent_has_a_job():
    assert set(shipped_folders().values()) == {HERE / job.folder for job in JOBS.values()}
    assert all(job.recipe.is_file() for job in JOBS.values())


@pytest.mark.parametrize("name", JOBS)
def test_an_agents_page_agrees_with_the_leaderboard(name):
    job, (board, row) = JOBS[name], home_of(name)
    assert (job.scenario(), job.episodes) == (board.scenario(), board.episodes)
    result = mcpgym.Evaluation.load(HERE.parent / "baselines" / "results" / f"{board.name}.json")
    scores = json.loads((HERE / job.folder / "scores.json").read_bytes())
    picked = scores["runs"][scores["picked"]]
    assert picked["reward"] == pytest.approx(result.mean(row))
    for rule in job.rules:
        assert picked["against"][rule] == pytest.approx(result.difference(row, rule))
    assert scores["picked"] == f"seed {mcpgym.load_policy(HERE / job.folder).seed}"
    assert (HERE / job.folder / "README.md").read_text("utf-8") == agent_page(job, scores)


def test_a_job_publishes_the_seed_that_is_best_on_validation_episodes(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    scenario, recipe = tmp_path / "small.toml", tmp_path / "tiny.toml"
    scenario.write_text(tomli_w.dumps(SMALL))
    recipe.write_text(tomli_w.dumps(TINY_RECIPE))
    changes = {"preset": str(scenario), "recipe": recipe, "steps": 64, "episodes": 2}
    monkeypatch.setitem(JOBS, "ppo", dataclasses.replace(JOBS["ppo"], rules=("random",), **changes))
    places = [f"--{name}={tmp_path / name}" for name in ("work", "cache", "into")]
    outcome = CliRunner().invoke(train.main, ["ppo", "--seeds=2", "--cores=1", *places])
    assert outcome.exit_code == 0, outcome.exception

    folder, runs = tmp_path / "into" / "ppo", sorted(map(str, tmp_path.glob("work/ppo/seed-*")))
    check = mcpgym.evaluate(runs, episodes=24, first_seed=3_000_000, workers=1, progress=False)
    rewards = [check.mean(run).mean for run in runs]
    assert rewards[0] != rewards[1]
    best = Path(runs[np.argmax(rewards)])
    assert (folder / "policy.npz").read_bytes() == (best / "policy.npz").read_bytes()
    assert "`python agents/train.py ppo --seeds 2`" in (folder / "README.md").read_text("utf-8")

    # The published folder is enough to draw the pictures again.
    pictures = {path: path.read_bytes() for path in folder.glob("*.png")}
    for path in pictures:
        path.unlink()
    CliRunner().invoke(train.main, ["ppo", "--pages-only", places[-1]])
    assert len(pictures) == 2 and all(path.read_bytes() == pictures[path] for path in pictures)


def test_the_map_leaves_lam_blank_where_it_mostly_has_no_effect():
    assert np.isnan(policy_maps.median_where_it_counts(np.array([np.nan, np.nan, 3.0])))
    assert policy_maps.median_where_it_counts(np.array([np.nan, 5.0, 3.0])) == 4
