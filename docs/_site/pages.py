"""Copy the manual's pages for Sphinx, with everything that they link to, and give them a sidebar.

A link to `examples/own_policy.py` works on a code host. For it to work on the site too, that file
becomes the page `examples/own_policy.py.md`, which MyST finds by the same link. A folder likewise
becomes a page that lists its files.
"""

import ast
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[2]
PAGE_PATTERNS = ("*.md", "docs/**/*.md", "baselines/**/*.md", "agents/**/*.md")
FRONT_PAGE = "docs/index.md"
# Files with these endings are shown as pages. Any other file is a picture or a download.
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", "": "text"}


def copy_manual(root: Path, target: Path, extra_sections: dict[str, list[str]]) -> None:
    """Fill `target` with the pages under `root`. `extra_sections` go to the sidebar's end."""
    pages = sorted({page for pattern in PAGE_PATTERNS for page in root.glob(pattern)})
    waiting, done = list(pages), set()
    while waiting:
        path = waiting.pop()
        # A link that leads nowhere is left for Sphinx to report, with its page and line.
        if path not in done and path.exists() and root in path.parents:
            done.add(path)
            waiting += _copy(path, root, target)
    _add_sidebar(pages, root, target, extra_sections)


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def toctree(entries: list[str], caption: str = "") -> str:
    """The directive that puts these pages into the sidebar."""
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def _copy(path: Path, root: Path, target: Path) -> list[Path]:
    """Copy one file or folder, and return the paths that its page links to."""
    name = path.relative_to(root).as_posix()
    # Source files have no place in the sidebar, and would crowd the manual out of a search.
    searched = "" if name.startswith("examples/") else "no-search: true\n"
    heading = f"---\norphan: true\n{searched}---\n# `{name}`\n\n"
    if path.is_dir():
        children = [one for one in sorted(path.iterdir()) if not one.name.startswith((".", "__"))]
        items = [_list_item(child) for child in children]
        write(target / f"{name}.md", heading + "".join(items))
        return children
    if path.suffix in LANGUAGES:
        code = path.read_text(encoding="utf-8")
        write(target / f"{name}.md", f"{heading}~~~~~~{LANGUAGES[path.suffix]}\n{code}\n~~~~~~\n")
        return []
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, target / name)
    if path.suffix != ".md":
        return []
    return [linked for _, linked in _links(path.read_text(encoding="utf-8"), path.parent)]


def _list_item(path: Path) -> str:
    """A file's line in its folder's page. A folder with a README leads straight to that."""
    address, summary = f"{path.parent.name}/{path.name}", ""
    if (readme := path / "README.md").is_file():
        address += "/README.md"
        summary = readme.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
    elif path.suffix == ".py":
        docstring = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))
        summary = (docstring or "").partition("\n")[0]
    return f"- [`{path.name}`](<{address}>){': ' if summary else ''}{summary}\n"


def _links(markdown: str, folder: Path) -> Iterator[tuple[str, Path]]:
    """The text and the target of each link or picture that points to a local file."""
    for block in MarkdownIt().parse(markdown):
        tokens = block.children or []
        for token, following in zip(tokens, [*tokens[1:], None], strict=False):
            address = urlsplit(str(token.attrGet("href") or token.attrGet("src") or ""))
            if address.path and not address.scheme:
                text = following.content if following else ""
                yield text, (folder / unquote(address.path)).resolve()


def _add_sidebar(
    pages: list[Path], root: Path, target: Path, extra_sections: dict[str, list[str]]
) -> None:
    """Each section of the front page becomes a section of the sidebar, with the links of its list.

    A page that is not listed goes below a listed folder that holds it, or below that folder's
    listed README. Failing that, it goes to a last section.
    """

    def docname(path: Path) -> str:
        return "/" + path.relative_to(root).as_posix().removesuffix(".md")

    def append(path: Path, text: str) -> None:
        copy = target / f"{docname(path)[1:]}.md"
        write(copy, copy.read_text(encoding="utf-8") + text)

    front = root / FRONT_PAGE
    sections: dict[str, list[str]] = {}
    listed = [front]
    for section in re.split(r"^## ", front.read_text(encoding="utf-8"), flags=re.M)[1:]:
        caption = section.partition("\n")[0]
        for item in re.findall(r"^- (\[.*?\]\(.*?\))", section, re.M):
            for title, path in _links(item, front.parent):
                sections.setdefault(caption, []).append(f"{title} <{docname(path)}>")
                listed.append(path)
    for caption, entries in extra_sections.items():
        sections.setdefault(caption, []).extend(entries)

    owners = {path.parent if path.name == "README.md" else path: path for path in listed}
    owners.pop(root, None)
    for page in pages:
        if page not in listed:
            if owner := next((owners[folder] for folder in page.parents if folder in owners), None):
                append(owner, toctree([docname(page)]))
            else:
                sections.setdefault("More", []).append(docname(page))
    append(front, "".join(toctree(entries, caption) for caption, entries in sections.items()))
