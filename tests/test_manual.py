"""The README, the docs and the examples run, and their links lead somewhere."""

import re
import runpy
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


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=relative)
def test_examples_print_a_result(example, scratch, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed) and not re.search(r"\bnan\b", printed)


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
