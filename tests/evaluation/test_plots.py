"""The figures show the stored numbers, and say where they could mislead."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import stats
from study_tools import QUICK, SMALL

import mcpgym
from mcpgym.cli import main
from mcpgym.evaluation.plots import column, learning

ROOT = Path(__file__).parents[2]
POLICIES = {"$a_$": "full-cooperation", "_b": "no-cooperation"}
CAPACITIES = (100, 1, 10)


def evaluate(**options):
    return mcpgym.evaluate(POLICIES, SMALL, episodes=3, **QUICK, **options)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    scenarios = {f"+{c}": SMALL | {"backhaul": {"capacity_per_site": c}} for c in CAPACITIES}
    mcpgym.sweep(folder, {"earlier": SMALL}, policies="random", episodes=1, **QUICK)
    return folder, mcpgym.sweep(folder, scenarios, policies=POLICIES, episodes=3, **QUICK)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def footnote(figure):
    return " ".join(figure.get_supxlabel().split())


def test_the_distribution_is_that_of_the_users_mean_rates(study):
    result = study[1]["+1"]
    figure = mcpgym.plot(result, "rates")
    for line, policy in zip(figure.axes[0].lines, POLICIES, strict=True):
        expected = stats.ecdf(result.user_rates(policy).ravel()).cdf
        assert line.get_xdata()[1:] == pytest.approx(expected.quantiles)
        assert line.get_ydata()[1:] == pytest.approx(expected.probabilities)
    assert legend(figure) == [r"\$a_\$ †", "_b"] and 'overflow="cut"' in footnote(figure)
    assert not footnote(mcpgym.plot(result, "rates", policies="_b"))


def test_a_sweep_is_drawn_against_the_option_that_varies(study):
    folder, results = study
    ax = mcpgym.plot(folder, "sweep", metric="sum_rate").axes[0]
    line, _, (bars,) = ax.containers[0]
    means = np.array([results[f"+{c}"].mean("$a_$", "sum_rate") for c in sorted(CAPACITIES)])
    assert line.get_xdata().tolist() == [1, 10, 100] and ax.get_xscale() == "log"
    assert np.array(bars.get_segments())[:, :, 1] == pytest.approx(means[:, 1:])
    assert ax.get_xlabel() == "capacity per site (streams)"
    assert ax.get_ylabel() == "sum rate (bit/s/Hz)"
    assert [(mark.get_text(), mark.xy[0]) for mark in ax.texts] == [("†", 1)]


def test_load_and_differences(study):
    result = study[1]["+10"]
    line = mcpgym.plot(result, "load").axes[0].containers[0][0]
    assert line.get_xydata().tolist() == [
        [result.mean("$a_$", "load").mean, result.mean("$a_$").mean]
    ]
    _, _, (bars,) = mcpgym.plot(result, "differences").axes[0].containers[1]
    assert bars.get_segments()[0][:, 0] == pytest.approx(result.difference("_b")[1:])


def test_values_without_a_scale_and_options_that_also_vary(study):
    unlimited = evaluate(backhaul={"capacity_per_site": np.inf}, utility="proportional_fair")
    results = [unlimited, *study[1].values()]
    figure = mcpgym.plot(results, "sweep", option="backhaul.capacity_per_site")
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == ["1", "10", "100", "∞"]
    assert "differ in utility" in footnote(figure) and "log rates" in figure.axes[0].get_ylabel()
    with pytest.raises(ValueError, match="name the option"):
        mcpgym.plot(results, "sweep")
    with pytest.raises(ValueError, match="several results at utility=sum_rate"):
        mcpgym.plot(results, "sweep", option="utility")


def test_no_two_lines_differ_in_colour_alone():
    names = ["ppo", "shipped:ppo", "links-local", "search", "hindsight", *"abcdefghijklmnopqrst"]
    looks = column.looks(names).values()
    assert len({(look["marker"], look["linestyle"]) for look in looks}) == len(names)


def write_run(folder, seed, rewards, **recipe):
    record = json.loads((ROOT / "agents" / "ppo" / "run.json").read_text())
    record |= {"seed": seed, "recipe": record["recipe"] | recipe}
    folder.mkdir(parents=True)
    (folder / "run.json").write_text(json.dumps(record))
    rows = [f"{100 * (k + 1)},1,{reward},0,0" for k, reward in enumerate(rewards)]
    (folder / "progress.csv").write_text("\n".join(["steps,episodes,reward,gain,seconds", *rows]))


def test_seeds_share_a_curve_as_far_as_all_have_come(tmp_path):
    write_run(tmp_path / "a" / "ppo-0", 0, [1, 2, 3])
    write_run(tmp_path / "a" / "ppo-1", 1, [3, 8, 5, 99], steps=400)
    write_run(tmp_path / "b" / "ppo-0", 0, [7], net_arch=[1])
    figure = mcpgym.plot(tmp_path, "learning")
    assert legend(figure) == ["ppo, a (2 seeds)", "ppo, b (1 seed)"]
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[100, 2], [200, 5], [300, 4]]
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 200, 1]) == {2, 8}
    named = mcpgym.plot({"all": tmp_path}, "learning", metric="gain")
    assert legend(named) == ["all (3 seeds)"]


@pytest.mark.parametrize("ratio", [4, 16, 60, 1000])
def test_the_labels_of_a_learning_curves_steps_do_not_collide(ratio):
    steps = np.geomspace(153_600, 153_600 * ratio, 12)
    figure = learning.draw({"run": [np.column_stack([steps, np.log(steps)])]}, "gain")
    figure.draw_without_rendering()
    (ax,), (first, last) = figure.axes, figure.axes[0].get_xlim()
    labels = [one for one in ax.get_xticklabels(which="both") if one.get_text()]
    boxes = [one.get_window_extent() for one in labels if first <= one.get_position()[0] <= last]
    assert len(boxes) >= 2 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_thinning_keeps_the_first_points_and_averages_the_late_ones():
    steps = 6400.0 * np.arange(1, 201)
    kept_steps, kept_gains = learning.thinned(steps, 2 * steps)
    assert kept_steps[:5].tolist() == steps[:5].tolist()
    assert len(kept_steps) < 30 and kept_gains == pytest.approx(2 * kept_steps)


def test_the_command_writes_each_format(study, tmp_path):
    for name in ("f.png", "f.pdf", "f.svg"):
        words = ["plot", "rates", str(study[0] / "+1"), "--out", str(tmp_path / name)]
        assert CliRunner().invoke(main, [*words, "--policy", *POLICIES]).exit_code == 0
    assert Image.open(tmp_path / "f.png").width == 3.5 * 300
    assert b"/Type3" not in (tmp_path / "f.pdf").read_bytes()
    assert "<svg" in (tmp_path / "f.svg").read_text()


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("rate", {}, "did you mean 'rates'"),
        ("rates", {}, "one evaluation, not 3"),
        ("rates", {"metric": "jain"}, "no effect"),
        ("sweep", {"metric": "power"}, "does not vary in MCPBackhaul-v0"),
        ("sweep", {"option": "channel.snr_db"}, "differ in backhaul.capacity_per_site"),
        ("sweep", {"policies": ["c"]}, "policy='c'"),
        ("sweep", {"out": "figure.jpg"}, "ending of figure.jpg"),
        ("learning", {}, "holds no run"),
    ],
)
def test_bad_input_is_refused(study, kind, options, message):
    with pytest.raises(ValueError, match=message):
        mcpgym.plot(study[0], kind, **options)


def test_a_picture_does_not_replace_another_kind_of_file(study, tmp_path):
    shutil.copy(study[0] / "summary.csv", tmp_path / "f.png")
    with pytest.raises(FileExistsError):
        mcpgym.plot(study[0], "sweep", out=tmp_path / "f.png")


def test_the_manuals_program_writes_a_table_and_two_figures(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "write-a-paper.md").read_text("utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.S)
    assert len(code.splitlines()) < 25
    monkeypatch.chdir(tmp_path)
    exec(code.replace("episodes=20", "episodes=2, episode_steps=2, **QUICK"), {"QUICK": QUICK})
    assert {path.name for path in tmp_path.glob("*.*")} == {
        "table.tex",
        "rates.pdf",
        "capacity.pdf",
    }
