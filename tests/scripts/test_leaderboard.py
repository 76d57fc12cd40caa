"""The leaderboard's results follow its protocol, and its pages follow the results."""

import dataclasses
import json
import re
import shutil

import leaderboard
import learners
import numpy as np
import pytest
import tables
from click.testing import CliRunner
from protocol import BOARDS, MAIN, ROOT
from scipy import stats
from study_tools import rollout
from targets import Target, share_of_gap, winner

import mcpgym
from mcpgym.baselines.registry import find
from mcpgym.envs import make_env
from mcpgym.evaluation.statistics import estimate

FOLDER = ROOT / "baselines"
RESULTS = tables.stored_results(FOLDER)


def test_every_board_has_a_result_and_every_result_a_board():
    assert {path.stem for path in FOLDER.glob("results/*.json")} == set(BOARDS)


@pytest.mark.parametrize("name", RESULTS)
def test_stored_results_follow_the_protocol(name):
    board, result = BOARDS[name], RESULTS[name]
    assert result.seeds == tuple(range(1_000_000, 1_000_000 + board.episodes))
    assert result.policies == (*board.rules, *board.agents, *board.learners)
    assert result.env == board.task.env
    if board.data is None:
        assert mcpgym.load_scenario(result.scenario) == board.scenario()


RULES = [("default", name) for name in ("best-fixed", "tracker", "greedy", "static", "forward")]
RULES += [("sites", "scaled"), ("links", "posted-price"), ("links", "auction")]
RULES += [("cell-free", name) for name in ("dcc-fractional", "local", "dcc-wmmse")]


@pytest.mark.parametrize(("board", "name"), RULES)
def test_the_env_still_gives_the_stored_returns(board, name):
    result, env = RESULTS[board], make_env(BOARDS[board].scenario())
    rule = find(name, env.scenario.env)(env, result.parameters[name])
    rewards, _ = rollout(env, rule, result.seeds[0])
    # Another processor can tip a link that is on the edge, and the queue carries that on.
    assert rewards.sum() == pytest.approx(result.values(name, "return")[0], rel=0.01)


def test_the_pages_show_the_stored_results(tmp_path):
    shutil.copytree(FOLDER / "results", tmp_path / "results")
    for name in tables.PAGES:
        emptied = re.sub(r"(?m)^\|.*\n", "", (FOLDER / name).read_text("utf-8"))
        (tmp_path / name).write_text(emptied, "utf-8")
    tables.write_pages(tmp_path)
    for name in tables.PAGES:
        assert (tmp_path / name).read_text("utf-8") == (FOLDER / name).read_text("utf-8")
    assert "| `lookahead` | rule |" in (tmp_path / "README.md").read_text("utf-8")


def test_each_task_gets_a_picture(tmp_path):
    shutil.copytree(
        FOLDER / "results", tmp_path / "results", ignore=shutil.ignore_patterns("*.png")
    )
    tables.draw_pictures(tmp_path)
    assert {path.stem for path in tmp_path.glob("results/*.png")} == {board.name for board in MAIN}


class Rewards:
    """Stands for an evaluation with these rewards."""

    def __init__(self, **rewards):
        self.rewards = rewards

    def values(self, policy):
        return np.array(self.rewards[policy], float)

    def difference(self, policy, other):
        return estimate(self.values(policy) - self.values(other))


def test_a_target_is_judged_by_the_paired_interval_of_its_margin():
    # The agent is 3 ± 0.1 above the rule, and the ceiling 4.
    result = Rewards(rule=[10, 50, 30], agent=[12.9, 53, 33.1], search=[14, 54, 34])
    half = stats.t.ppf(0.975, 2) * 0.1 / np.sqrt(3)
    target = Target("links", "agent", "rule", 0.5)
    assert target.margin(result) == pytest.approx((1, 1 - half, 1 + half))
    assert share_of_gap(result, "agent", "rule", "search") == pytest.approx(0.75)
    verdicts = [target._replace(share=share).verdict(result) for share in (0.5, 0.72, 0.78, 0.9)]
    assert verdicts == ["met", "too close to call", "too close to call", "missed"]
    # 10 % of the rule's rewards are 1, 5 and 3.
    assert target._replace(share=0, lead=0.1).margin(result).mean == pytest.approx(0)
    level = target._replace(draw_suffices=True)
    assert [level._replace(share=s).verdict(result) for s in (0.78, 0.9)] == ["met", "missed"]
    pairs = [("agent", "rule"), ("agent", "search"), ("agent", "agent")]
    assert [winner(result.difference(*pair)) for pair in pairs] == ["agent", "rule", "level"]


@pytest.mark.parametrize("name", [name for name in RESULTS if BOARDS[name].data])
def test_stored_results_hold_no_outside_data(name):
    scenario = RESULTS[name].scenario
    source = scenario["channel"].get("trace") or scenario["network"]["sites"]
    assert not re.search(r"[/\\]", source["path"])
    assert not any("against" in note for note in RESULTS[name].notes)


def test_a_result_on_outside_sites_keeps_neither_path_nor_positions(tmp_path):
    file = tmp_path / "city.csv"
    positions = np.random.default_rng(0).integers(10_000, 12_000, (25, 2))
    np.savetxt(file, positions, "%d", ",", header="x,y", comments="")
    quick = {"episodes": 2, "tuning_episodes": 2, "overrides": {"episode_steps": 2}}
    board = dataclasses.replace(BOARDS["sites-melbourne"], rules=("scaled",), **quick)
    result = leaderboard.measure(board, file, False, workers=1, progress=False)
    assert result.scenario["network"]["sites"] == {"path": "city.csv", "nearest": 19}
    assert "sites was trained on another scenario" in result.notes
    text = json.dumps([result.scenario, result.notes])
    assert str(tmp_path) not in text and not any(str(x) in text for x in positions.ravel())


def test_a_board_without_its_data_is_skipped():
    outcome = CliRunner().invoke(leaderboard.main, ["links-sionna", "--rules-only"])
    assert outcome.exit_code == 0 and "needs --sionna" in outcome.stdout


@pytest.mark.parametrize("task", ["sites", "links", "cell-free"])
def test_the_stock_learners_train_and_play_from_their_own_observations(task, monkeypatch):
    pytest.importorskip("torchrl")
    monkeypatch.setattr(learners, "NEWCOMER_STEPS", 1200)
    small = {"episode_steps": 2, "network": {"users": 7} if task == "cell-free" else {"rings": 1}}
    board = BOARDS[f"{task}-newcomers"]
    rows = {row: board.learners[row] for row in ("PPO, own reward", "MAPPO, difference reward")}
    board = dataclasses.replace(
        board, episodes=1, tuning_episodes=1, overrides=small, learners=rows
    )
    result = leaderboard.measure(board, None, False, workers=1, progress=False)
    mode = board.scenario().observation_mode
    assert [result.knows[row] for row in rows] == [f"{mode} observation"] * 2
