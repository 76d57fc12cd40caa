"""The README, the docs and the examples run, and their links lead somewhere."""

import re
import runpy
from functools import partial
from pathlib import Path

import pytest
from PIL import Image

import mcpgym

ROOT = Path(__file__).parents[1]
TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
PAGES += sorted([*ROOT.glob("agents/**/*.md"), *ROOT.glob("baselines/**/*.md")])


def relative(path):
    return path.relative_to(ROOT).as_posix()


def python_blocks(page):
    """Each block's code, and what the page says that it prints ("" if it does not say)."""
    code = r"^(<!-- not run -->\n+)?```python\n(.*?)^```\n"
    output = r"(?:\n<!-- output -->\n```text\n(.*?)^```)?"
    blocks = re.findall(code + output, page.read_text(encoding="utf-8"), re.S | re.M)
    return [(code, printed) for skipped, code, printed in blocks if not skipped]


def run_page(page, capsys):
    """Run a page's blocks in order, and return the names that they define."""
    namespace = {"__name__": "__main__"}
    for code, printed in python_blocks(page):
        capsys.readouterr()
        exec(compile(code, relative(page), "exec"), namespace)
        if printed:
            assert capsys.readouterr().out == printed
    return namespace


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working folder, but for the shipped agents that the manual loads."""
    (tmp_path / "agents").symlink_to(ROOT / "agents")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if python_blocks(page) and page != TUTORIAL], ids=relative
)
def test_python_blocks_run(page, scratch, capsys):
    run_page(page, capsys)


def test_the_tutorial_shows_what_it_promises(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)  # nothing of the repository is at hand, as with a wheel
    assert sum(bool(printed) for _, printed in python_blocks(TUTORIAL)) == 5
    names = run_page(TUTORIAL, capsys)
    gain, result, agent = names["curve"]["gain"], names["result"], names["agent"]
    assert gain[0] < -10 and gain[-1] > 10
    by_hand = names["play"](names["follow_the_queue"], seed=0)
    trained = names["play"](lambda observation: agent.predict(observation)[0], seed=0)
    assert first_number(trained) > first_number(by_hand)
    assert result.difference("mine", "best-fixed").low > 5
    assert -4 < result.difference("mine", "tracker").mean < 0
    assert abs(result.difference("shipped:ppo", "tracker").mean) < 1
    assert Image.open("agent.gif").n_frames == 20


def first_number(text):
    return float(re.search(r"[\d.]+", text)[0])


def test_the_citation_names_this_version():
    assert f"\nversion: {mcpgym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def figures(printed, label):
    """The numbers that follow `label` in the one line that begins with it."""
    (line,) = re.findall(rf"^ *{re.escape(label)}(.*)", printed, re.M)
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", line.replace(",", ""))]


def check_decentralized(printed):
    native, few, many = (figures(printed, f"{n}:") for n in ("native", "20 rounds", "2000 rounds"))
    assert many[:2] == native[:2] != few[:2]  # the sum rate and the links
    assert few[2] == 20 < many[2] < 2000 and native[3] == 0 < few[3] < many[3]  # rounds, scalars
    assert re.findall(r"converged: (\w+)", printed)[1::2] == ["False", "True"]
    objective = [figures(printed, f"objective after {n:>3} rounds")[0] for n in (1, 10, 100)]
    assert objective[0] > objective[1] > objective[2] > 0


def check_multi_agent(printed):
    assert figures(printed, "listen_to_useful")[0] > figures(printed, "listen_to_nobody")[0] + 10


def check_learner(name, printed):
    # It has hardly learned, but its most likely actions beat those that it began with.
    assert figures(printed, name)[0] > figures(printed, "random")[0]
    assert "local observation" in printed and "of MCPCellFree-v0" in printed


def check_own_channels(printed):
    assert figures(printed, "ChannelTrace") == [10, 25, 8, 1, 8]
    assert "the 2 held-out drops" in printed
    extremes = figures(printed, "no cooperation") + figures(printed, "all links")
    assert figures(printed, "tuned lam")[1] > max(extremes) + 1


def check_own_models(printed):
    links, rewards = zip(
        *(figures(printed, f"lambda {lam:>4}:") for lam in ("inf", 10, 3, 1, 0)), strict=True
    )
    assert list(links) == sorted(set(links)) and (links[0], links[-1]) == (0, 8 * 7)
    assert rewards[3] > rewards[0] + 5


def check_own_network(printed):
    # It has hardly learned, but its links raise the sum rate.
    reward, _, sum_rate, *_ = figures(printed, "none")
    assert reward == pytest.approx(sum_rate, abs=0.06)
    assert figures(printed, "attention")[4] > sum_rate
    assert "local observation" in printed and "2 episodes of MCPLinks-v0" in printed


def check_beats(policy, reference, printed):
    """In a table of `evaluate`, by more than the interval of the paired difference."""
    reward, _, lead, half_width, *_ = figures(printed, policy)
    assert lead == pytest.approx(reward - figures(printed, reference)[0], abs=0.02)
    assert lead > half_width


def check_train_on_own_scheme(printed):
    check_beats("threshold 10", "no-cooperation", printed)
    assert figures(printed, "PPO")[4] > figures(printed, "no-cooperation")[2]  # sum rates


def check_train_sb3(printed):
    assert figures(printed, "after 512 steps")[0] > figures(printed, "untrained")[0] + 2


CHECKS_OF_EXAMPLES = {
    "decentralized": check_decentralized,
    "independent_ppo": partial(check_learner, "independent PPO"),
    "mappo_torchrl": partial(check_learner, "MAPPO"),
    "multi_agent": check_multi_agent,
    "own_channels": check_own_channels,
    "own_models": check_own_models,
    "own_network": check_own_network,
    "own_policy": partial(check_beats, "back_off", "fixed:lam=6"),
    "own_scheme": partial(check_beats, "StrongestSites", "no-cooperation"),
    "train_on_own_scheme": check_train_on_own_scheme,
    "train_sb3": check_train_sb3,
}


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=relative)
def test_an_example_shows_what_it_is_about(example, scratch, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert not re.search(r"\bnan\b", printed)
    CHECKS_OF_EXAMPLES[example.stem](printed)


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
