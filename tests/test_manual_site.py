"""What docs/_site prepares for Sphinx. `make docs` tests the build itself."""

import importlib
import inspect
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import mcpgym


@pytest.fixture
def site_module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "docs" / "_site")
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
