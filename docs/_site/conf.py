"""Sphinx's settings. The site loads nothing from other hosts, so it also works offline."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from reference import PUBLIC_NAMES
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

import mcpgym
from mcpgym.cli import COMMANDS

project, release = "mcpgym", mcpgym.__version__
root_doc = "docs/index"
extensions = ["myst_parser"]

# Read Markdown as a code host does. Only the API reference uses definition lists.
myst_enable_extensions = ["dollarmath", "deflist"]
myst_heading_anchors = 6
myst_dmath_allow_space = myst_dmath_allow_digits = False
smartquotes = False
highlight_language = "text"

add_module_names = False
maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mcpgym {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_use_index = False

# The field's words, and the page that a search for them shows first. A query finds an entry if it
# is a part of it and at least half as long, so a plural serves for the singular too.
SEARCH_TERMS = {
    "docs/power-and-links": ["fronthaul", "power control", "uplink power control"],
    "docs/cell-free": ["cell-free", "cell free", "cell-free massive MIMO", "access points"],
}


def write_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    """Turn LaTeX into MathML, which browsers draw without a script."""
    block = isinstance(node, nodes.math_block)
    try:
        mathml = tex2mathml(node.astext(), as_block=block)
    except MathError as error:
        logging.getLogger(__name__).warning(f"{error} in {node.astext()!r}", location=node)
    else:
        # Browsers would space the bars of |x| and of a norm as if they stood between two operands.
        bar = r'<mo lspace="0" rspace="0" stretchy="false">\1</mo>'
        translator.body.append(re.sub(r'<mo(?: stretchy="false")?>([|‖])</mo>', bar, mathml))
    raise nodes.SkipNode


def reference_of(code: str) -> str | None:
    """The link target for code such as `lmmse(H)`, `help(mcpgym.Scheme)` or `mcpgym train`."""
    if code in [f"mcpgym {command}" for command in COMMANDS]:
        return code.replace(" ", "-")
    match = re.fullmatch(r"(?:help\()?(mcpgym\.)?(\w+)(?:\(.*)?\)?", code)
    if match is None or match[2] not in PUBLIC_NAMES:
        return None
    # Without the package's name, `sweep` may as well be the env's method, and `train` the command.
    unclear = match[2] in COMMANDS and not match[1]
    return None if unclear else f"/reference/{match[2]}"


def link_public_names(app: Sphinx, document: nodes.document) -> None:
    """Link inline code that names a public name or a command to its reference."""
    no_links = (nodes.reference, nodes.title, nodes.term, addnodes.pending_xref)
    for code in list(document.findall(nodes.literal)):
        target = reference_of(code.astext())
        if target is None or target == f"/{app.env.docname}":
            continue
        if not isinstance(code.parent, no_links) and not isinstance(code.parent.parent, no_links):
            link = addnodes.pending_xref(reftype="myst", refdomain=None, reftarget=target)
            link.attributes.update(refdoc=app.env.docname, refexplicit=True)
            code.replace_self(link)
            link += nodes.inline("", "", code)


def add_search_terms(app: Sphinx, document: nodes.document) -> None:
    """Make a page's `SEARCH_TERMS` main entries of the index, which outrank every title.

    Titles alone cannot do it: all pages with the word in a heading tie, and are sorted by name.
    """
    if terms := SEARCH_TERMS.get(app.env.docname):
        document += addnodes.index(entries=[("single", term, "", "main", None) for term in terms])


def keep_intervals_whole(app: Sphinx, page: str, source: list[str]) -> None:
    """Keep a table from breaking the line inside a result such as 73.6 ± 2.3."""
    source[0] = re.sub(r"(?<=\d) ± (?=\d)", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}", source[0])


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", keep_intervals_whole)
    app.connect("doctree-read", link_public_names)
    app.connect("doctree-read", add_search_terms)
