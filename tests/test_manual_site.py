"""What docs/_site prepares for Sphinx. `make docs` tests the build itself."""

import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
from markdown_it import MarkdownIt
from sphinx.cmd.build import build_main

import mcpgym

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture
def site_module(monkeypatch):
    monkeypatch.syspath_prepend(DOCS / "_site")
    return importlib.import_module


def test_pages_bring_what_they_link_to_and_all_reach_the_sidebar(site_module, tmp_path):
    root, target = tmp_path.resolve() / "root", tmp_path / "target"
    files = {
        "docs/index.md": "# Front\n\n## Part\n\n- [A](a.md): see [B](b.md).\n- [All](../agents)\n",
        "docs/a.md": "# A\n\n[code](../src/shown.py) ![](x.png) [far](https://example.org/b.py)\n",
        "docs/b.md": "# B\n",
        "docs/x.png": "a picture",
        "agents/new/README.md": "# A new agent\n",
        "src/shown.py": "x = 1",
        "src/unlinked.py": "",
    }
    pages = site_module("pages")
    for name, text in files.items():
        pages.write(root / name, text)
    pages.copy_manual(root, target, {})

    assert "python\nx = 1" in (target / "src/shown.py.md").read_text()
    assert (target / "docs/x.png").read_text() == "a picture"
    assert not list(target.rglob("unlinked*"))
    front, agents = (target / "docs/index.md").read_text(), (target / "agents.md").read_text()
    assert ":caption: Part\n\nA </docs/a>\nAll </agents>\n```" in front
    assert ":caption: More\n\n/docs/b\n```" in front
    assert "A new agent" in agents and "\n/agents/new/README\n" in agents


def test_the_front_page_lists_each_page_once():
    front = (DOCS / "index.md").read_text(encoding="utf-8")
    listed = re.findall(r"^- \[.*?\]\(([\w-]+\.md)\)", front, re.M)
    assert sorted([*listed, "index.md"]) == sorted(page.name for page in DOCS.glob("*.md"))


def test_the_fields_words_are_main_entries_of_the_search_index(site_module, tmp_path):
    """The ranking itself needs JavaScript. It scores a main entry up to 100, and a title 16."""
    wanted = {
        "fronthaul": "power-and-links",
        "power control": "power-and-links",
        "cell-free": "cell-free",
        "access points": "cell-free",
    }
    for page in {"index", *wanted.values()}:
        site_module("pages").write(tmp_path / "docs" / f"{page}.md", "# A title\n")
    options = ["--quiet", "-c", str(DOCS / "_site"), str(tmp_path), str(tmp_path / "site")]
    assert build_main(options) == 0

    script = (tmp_path / "site" / "searchindex.js").read_text(encoding="utf-8")
    index = json.loads(script.removeprefix("Search.setIndex(").removesuffix(")"))
    for term, page in wanted.items():
        ((number, _, is_main),) = index["indexentries"][term]
        assert index["docnames"][number] == f"docs/{page}" and is_main
        assert (DOCS / f"{page}.md").is_file()


def test_sections_of_a_docstring_become_markdown(site_module):
    convert = site_module("reference").docstring_markdown
    docstring = "Sum.\n\nArgs:\n    a, b: two\n        numbers.\n    **rest: more: any.\n\nThe end."
    assert convert(docstring) == (
        "Sum.\n\n**Arguments**\n\n`a`, `b`\n: two\n  numbers.\n\n`**rest`\n: more: any.\n\nThe end."
    )
    with pytest.raises(ValueError, match="name: meaning"):
        convert("Args:\n    no colon here\n")


def test_the_reference_has_exactly_the_public_names(site_module):
    assert {*site_module("reference").PUBLIC_NAMES, "__version__"} == {
        *mcpgym.__all__,
        *mcpgym._LAZY,
    }


@pytest.mark.parametrize("env", [mcpgym.MCPBackhaulEnv, mcpgym.MCPSitesEnv, mcpgym.MCPLinksEnv])
def test_every_row_of_an_envs_tables_is_a_whole_row(site_module, env):
    text = inspect.cleandoc(env.__doc__)
    html = MarkdownIt().enable("table").render(site_module("reference").docstring_markdown(text))
    rows = [line for line in text.splitlines() if line.startswith("| ")]
    assert html.count("<tr>") == len(rows) > 0
    assert "<td></td>" not in html
