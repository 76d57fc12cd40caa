"""The API reference, from the public names' docstrings, and the page of the commands' help.

Docstrings are Markdown with Google-style sections. Sphinx's autodoc reads reStructuredText only,
so these pages are written here, in the directives of Sphinx's Python domain.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import click
from pages import toctree
from sphinx.util.typing import stringify_annotation

import mcpgym
from mcpgym import cli

# The names that import torch are public too, but left out of `__all__`.
PUBLIC_NAMES = sorted({*mcpgym.__all__, *mcpgym._WITH_TORCH} - {"__version__"}, key=str.lower)

_SECTION = re.compile(r"^([A-Z][a-z]+):\n((?:\n*    .*\n?)+)", re.M)
_LISTS = ("Args", "Attributes", "Raises")
_INTERNAL_MEMBERS = ("lam_bounds", "lam_grid")  # of `Cooperation`, for the package's own use
_HELP_WIDTH = 84  # the columns that fit on a page


def reference_pages() -> dict[str, str]:
    """The text of each page, by its path."""
    pages = {f"reference/{name}.md": _name_page(name) for name in PUBLIC_NAMES}
    return pages | {"reference/index.md": _index_page(), "commands.md": _commands_page()}


def docstring_markdown(docstring: str) -> str:
    """A docstring with each section under a bold title, and each argument as a defined term."""

    def section(match: re.Match[str]) -> str:
        title, body = match[1], textwrap.dedent(match[2]).strip()
        if title in _LISTS:
            body = "\n\n".join(_definition(entry) for entry in re.split(r"\n+(?=\S)", body))
        return f"**{'Arguments' if title == 'Args' else title}**\n\n{body}\n"

    return _SECTION.sub(section, docstring)


def _definition(entry: str) -> str:
    parts = re.fullmatch(r"([\w*., ]+):\s(.*)", entry, re.S)
    if parts is None:
        raise ValueError(f"the docstring entry {entry!r} must have the form 'name: meaning'")
    terms = ", ".join(f"`{name.strip()}`" for name in parts[1].split(","))
    return f"{terms}\n: {textwrap.indent(inspect.cleandoc(parts[2]), '  ').lstrip()}"


def _index_page() -> str:
    lines = ["# API reference", "", "These are the [public names](/docs/api.md) of `mcpgym`."]
    for title, classes in (("Classes", True), ("Functions", False)):
        lines += ["", f"## {title}", "", "| Name | Summary |", "|---|---|"]
        for name in PUBLIC_NAMES:
            if inspect.isclass(value := getattr(mcpgym, name)) == classes:
                summary = " ".join(_docstring(value).partition("\n\n")[0].split())
                lines.append(f"| [`{name}`]({name}.md) | " + summary.replace("|", r"\|") + " |")
    return "\n".join(lines) + "\n" + toctree(PUBLIC_NAMES)


def _name_page(name: str) -> str:
    value = getattr(mcpgym, name)
    kind = "class" if inspect.isclass(value) else "function"
    # The docstring stands outside the directive, so that its headings are sections of the page.
    parts = [f"# {name}", _directive(kind, f"mcpgym.{name}{_signature(value)}")]
    parts.append(docstring_markdown(_docstring(value)))
    if kind == "class":
        if _is_ours(value.__init__):
            parts.append(docstring_markdown(_docstring(value.__init__)))
        if members := list(_members(name, value)):
            parts += ["## Members", *members]
    return "\n\n".join(parts) + "\n"


def _members(class_name: str, cls: type) -> Iterator[str]:
    """The public methods and properties that have a docstring of ours, inherited or not."""
    for name, member in inspect.getmembers_static(cls):
        function = getattr(member, "fget", None) or getattr(member, "func", None)
        kind, function = (
            ("property", function) if function else ("method", getattr(cls, name, None))
        )
        public = name == "__call__" or not (name.startswith("_") or name in _INTERNAL_MEMBERS)
        if public and _is_ours(function) and function.__doc__:
            signature = _signature(function) if kind == "method" else ""
            text = docstring_markdown(_docstring(function))
            yield _directive(kind, f"{class_name}.{name}{signature}", text, ":module: mcpgym")


def _is_ours(function: Any) -> bool:
    return inspect.isroutine(function) and getattr(function, "__module__", "").startswith("mcpgym")


def _docstring(value: Any) -> str:
    """Not `inspect.getdoc`, which would fall back on the text of another library's base class."""
    return inspect.cleandoc(value.__doc__ or "")


def _directive(kind: str, signature: str, text: str = "", options: str = "") -> str:
    return f"`````{{py:{kind}}} {signature}\n{options}\n\n{text}\n`````"


def _signature(value: Any) -> str:
    """The parameters with their defaults, and the result's type.

    The parameters' types are left to the docstring, since `ArrayLike` alone expands to five lines.
    """
    if getattr(value, "_is_protocol", False):
        return ""
    signature = inspect.signature(value.__init__ if inspect.isclass(value) else value)
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    text = str(inspect.Signature(parameters)).replace("<factory>", "...")
    text = re.sub(r"<([\w.]+): [^>]*>", r"\1", text)  # a member of an enum
    if signature.return_annotation in (signature.empty, None, Any):
        return text
    return f"{text} -> {stringify_annotation(signature.return_annotation, 'smart')}"


def _commands_page() -> str:
    lines = ["# Commands", "", "This is what each command prints with `--help`."]
    group = click.Context(cli.main, info_name="mcpgym", terminal_width=_HELP_WIDTH)
    lines += ["", "```text", group.get_help(), "```"]
    for name in cli.COMMANDS:
        context = click.Context(cli.main.get_command(group, name), group, info_name=name)
        lines += ["", f"(mcpgym-{name})=", f"## mcpgym {name}", ""]
        lines += ["```text", context.get_help(), "```"]
    return "\n".join(lines) + "\n"
