"""The README, the docs and the examples run, and their links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES += sorted([*ROOT.glob("agents/**/*.md"), *ROOT.glob("baselines/**/*.md")])


def relative(path):
    return path.relative_to(ROOT).as_posix()


def python_blocks(page):
    text = page.read_text(encoding="utf-8")
    blocks = re.findall(r"^(<!-- not run -->\n+)?```python\n(.*?)^```", text, re.S | re.M)
    return [code for skipped, code in blocks if not skipped]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working folder, but for the shipped agents that the manual loads."""
    (tmp_path / "agents").symlink_to(ROOT / "agents")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=relative)
def test_python_blocks_run(page, scratch):
    namespace = {"__name__": "__main__"}
    for code in python_blocks(page):
        exec(compile(code, relative(page), "exec"), namespace)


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
