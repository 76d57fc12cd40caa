"""What an evaluation keeps for a paper, and what it says of figures that could mislead."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from study_tools import QUICK, SMALL, rollout

import mcpgym
from mcpgym.baselines.tuning import Drop
from mcpgym.cli import main
from mcpgym.envs import TASKS, make_rules_env
from mcpgym.evaluation.statistics import estimate, jain_index, quantile_of_users

FIRST = 1_000_000
RECORDED = Path(__file__).parents[1] / "release" / "recorded"
BUILT_IN = [env for env in TASKS if env.startswith("MCP")]
STARVED = {"capacity_per_site": 0.01}


def evaluate(policies, **options):
    return mcpgym.evaluate(policies, SMALL, **{"episodes": 2, **QUICK, **options})


def note_with(words, result):
    return next((note for note in result.notes if words in note), "")


@pytest.mark.parametrize("task", BUILT_IN)
def test_the_new_metrics_are_those_of_a_plain_loop(task, tmp_path):
    evaluate("random", env=task).to_json(tmp_path / "r.json")
    result = mcpgym.Evaluation.load(tmp_path / "r.json")
    env = make_rules_env(mcpgym.load_scenario(result.scenario))
    episodes = [rollout(env, mcpgym.make_baseline("random", env), s)[1] for s in result.seeds]

    def means(key):
        return np.array([np.mean([info[key] for info in infos], axis=0) for infos in episodes])

    rates = means("user_rates")
    assert result.user_rates("random") == pytest.approx(rates)
    assert result.mean("random", "mean_rate_p5").mean == pytest.approx(np.percentile(rates, 5))
    expected = {
        "jain": 1 / (1 + rates.var(axis=1) / rates.mean(axis=1) ** 2),
        "utility": means("utility"),
        "cost": means("utility") - result.values("random"),
        "end_backlog": [infos[-1]["backlog"] for infos in episodes],
    }
    if "power" in episodes[0][0]:
        expected["power"] = means("power").mean(axis=1)
    assert ("power" in result.metrics) == ("power" in result.table()) == ("power" in expected)
    for metric, values in expected.items():
        assert result.values("random", metric) == pytest.approx(values, abs=1e-9)
        assert [row[metric] for row in result.to_records()] == pytest.approx(values, abs=1e-9)


def test_jains_index_at_its_ends():
    assert jain_index(np.array([[2.0, 2, 2, 2], [0, 5, 0, 0], [0, 0, 0, 0]])).tolist() == [
        1,
        0.25,
        0,
    ]


def test_the_interval_of_the_5_percent_user_rate_covers_it():
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(0, 0.3, (300, 20, 1)) + rng.normal(0, 0.7, (300, 20, 19)))
    true = np.exp(-1.6449 * np.hypot(0.3, 0.7))
    intervals = [estimate(quantile_of_users(one, 0.05)) for one in rates]
    assert 0.9 < np.mean([low < true < high for _, low, high in intervals]) < 0.98
    assert all(np.ptp(quantile_of_users(one[:2], 0.05)) > 0 for one in rates)
    assert quantile_of_users(np.zeros((3, 4)), 0.05).tolist() == [0, 0, 0]


@pytest.mark.parametrize("task", BUILT_IN)
def test_the_table_and_the_files_show_what_never_arrived(task, tmp_path):
    priced = {"overflow": "price"} if "backhaul.overflow" in TASKS[task].options.own else {}
    backhaul = {"capacity_per_site": 0, "buffer_per_site": 1} | priced
    result = evaluate(["random", "no-cooperation"], env=task, backhaul=backhaul)
    for suffix, write in (
        ("json", result.to_json),
        ("csv", result.to_csv),
        ("tex", result.to_latex),
    ):
        write(tmp_path / f"r.{suffix}")
        assert "random 100.0" in (tmp_path / f"r.{suffix}").read_text()
    assert 'overflow="cut"' in note_with("random 100.0 %", result)
    assert "random †" in result.table() and "no-cooperation †" not in result.table()
    # Without capacity, the buffers fill and all the rest overflows.
    queued = 7 / (12 * result.mean("random", "load").mean)
    row = next(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    stored = json.loads((tmp_path / "r.json").read_text())["policies"]["random"]
    for shares in (row, stored):
        assert float(shares["end_backlog_share"]) == pytest.approx(queued)
        assert float(shares["overflow_share"]) == pytest.approx(1 - queued)


def test_the_remedy_leaves_nothing_to_mark():
    backhaul = STARVED | {"overflow": "cut", "buffer_per_site": 0}
    result = evaluate("random", env="MCPLinks-v0", backhaul=backhaul)
    assert result.notes == () and "overflow" not in result.table()


def test_a_backlog_at_the_end_of_short_episodes_is_noted():
    policies = ["full-cooperation", "no-cooperation"]
    assert "(left by full-cooperation)" in note_with("only 12 steps", evaluate(policies))
    assert not note_with("never charged", evaluate(policies, episode_steps=60, episodes=1))


@pytest.mark.parametrize(
    ("task", "rules", "counts"),
    [
        ("MCPBackhaul-v0", ["greedy", "best-fixed", "tracker", "forward:price=1"], [5, 10, 10, 0]),
        ("MCPSites-v0", ["best-fixed", "lookahead"], [10, 10]),
        ("MCPLinks-v0", ["no-cooperation", "posted-price:0.17,1,1.2,0.3,0.3"], [0, 2]),
    ],
)
def test_each_rule_reports_the_episodes_that_it_was_tuned_on(
    task, rules, counts, tmp_path, monkeypatch
):
    drawn, begin = set(), Drop.begin
    monkeypatch.setattr(Drop, "begin", lambda drop, env: drawn.add(drop.seed) or begin(drop, env))
    options = {"env": task, "tuning_episodes": 10, "episode_steps": 3, "cache": tmp_path}
    for drawing in (max(counts), 0):  # the second time from the cache
        drawn.clear()
        result = evaluate(rules, **options)
        assert len(drawn) == drawing and result.tuning["episodes"] == max(counts)
        assert [result.tuning_episodes.get(rule, 0) for rule in rules] == counts
        assert f"{max(counts)} episodes)" in result.table()


def test_rules_that_cannot_aim_at_a_users_own_utility_are_named():
    prices = "shadow_price=0,price_growth=0,scarcity=0"
    rules = ["one-step", "hindsight", "greedy:2", "forward:1", "random", f"forward-queue:{prices}"]
    own = {"utility": lambda rates: float(np.sqrt(rates).sum()), "episode_steps": 2, "episodes": 1}
    note = note_with("your own utility", evaluate(rules, **own))
    assert f"those slopes: forward-queue:{prices};" in note
    assert note.endswith("tuning: greedy:2, forward:1, random")
    assert not note_with("aim at", evaluate(rules[2:4], episodes=1))
    fair = evaluate(rules[2:5], episodes=1, utility="proportional_fair")
    assert note_with("cannot aim at", fair).endswith(": greedy:2, forward:1")
    assert "is no rate" in fair.table()


@pytest.mark.parametrize("utility", ["long_term_fair", "min_rate"])
def test_tuning_without_cooperation_is_noted_where_the_averages_count(utility):
    options = {"utility": utility, "episode_steps": 3, "tuning_episodes": 1}
    sampled = evaluate(["best-fixed", "fixed:2"], **options)
    assert note_with("without cooperation", sampled).endswith(": best-fixed")
    assert note_with("start equal", sampled)
    played = evaluate("strongest:4,50,1", env="MCPLinks-v0", **options)
    assert not note_with("without cooperation", played)


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_a_result_of_a_release_says_what_it_lacks(release, tmp_path):
    files = RECORDED / release / "files"
    pickled = pickle.loads((RECORDED / release / "pickles" / "evaluation.pkl").read_bytes())
    stored = mcpgym.Evaluation.load(files / "results.json")
    assert "on at most 2 episodes" in stored.table()
    for result in (stored, pickled):
        assert "lacks user_rates, mean_rate_p5, jain" in result.table()
        assert "5 % step rate" in result.table() and "jain" not in result.to_records()[0]
        with pytest.raises(ValueError, match=f"no 'jain': mcpgym {release} did not record"):
            result.mean(result.reference, "jain")
        with pytest.raises(ValueError, match="evaluate the policies again"):
            mcpgym.plot(result, "rates")
        result.to_latex(tmp_path / "table.tex")
    assert mcpgym.plot(files / "sweep", "load").axes[0].has_data()
    cache = shutil.copytree(files / "cache", tmp_path / "cache")
    again = mcpgym.evaluate("tracker", stored.scenario, episodes=2, cache=cache, **QUICK)
    assert again.user_rates("tracker").shape == (2, 7)


def test_latex_has_the_intervals_and_keeps_names_text(tmp_path):
    names = {
        r"\input{x}_&%": r"\textbackslash{}input\{x\}\_\&\%",
        "[λ--1]": r"{[}$\lambda$-{}-1{]}",
    }
    result = evaluate(dict.fromkeys(names, "no-cooperation"))
    result.to_latex(tmp_path / "t.tex")
    text = (tmp_path / "t.tex").read_text()
    mean, low, _ = result.mean("[λ--1]")
    assert text.isascii()
    for escaped in names.values():
        assert f"\n{escaped} & {mean:.2f} $\\pm$ {mean - low:.2f} & " in text


def test_the_command_writes_latex_but_not_over_a_paper(tmp_path):
    line = "evaluate --policy random --episodes 1 --set episode_steps=2 --workers 1 -q --latex"
    for _ in range(2):
        assert CliRunner().invoke(main, [*line.split(), str(tmp_path / "t.tex")]).exit_code == 0
    assert r"\begin{tabular}" in (tmp_path / "t.tex").read_text()
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}")
    refused = CliRunner().invoke(main, [*line.split(), str(tmp_path / "paper.tex")])
    assert "is not the LaTeX table" in refused.stderr and not refused.stdout
