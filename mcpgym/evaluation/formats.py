"""Rows of cells as an aligned table or CSV, and nested values as strict JSON."""

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_ANY_WIDTH = 10_000
_LATEX = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    # In braces these join no ligature, and are no argument of the line break before them.
    **{letter: f"{{{letter}}}" for letter in "[]*`"},
    **{letter: f"${letter}$" for letter in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "†": r"$\dagger$",
    "∞": r"$\infty$",
    "−": "$-$",
}
# The Greek letters that LaTeX has no command for, since they look like Latin ones.
_LATIN_LOOKING = "οΑΒΕΖΗΙΚΜΝΟΡΤΧς"


def aligned(rows: Sequence[Sequence[str]], markdown: bool = False) -> str:
    """A table whose first row is the header, with every column but the first to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(text: str) -> Text:
        text = printable(text)
        return Text(re.sub(r"([\\|*_`<\[])", r"\\\1", text) if markdown else text)

    table = Table(box=box.MARKDOWN if markdown else None, pad_edge=markdown)
    for column, title in enumerate(rows[0]):
        table.add_column(cell(title), justify="right" if column else "left", no_wrap=True)
    for row in rows[1:]:
        table.add_row(*map(cell, row))
    out = io.StringIO()
    Console(file=out, width=_ANY_WIDTH, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in out.getvalue().splitlines() if line.strip())


def latex(rows: Sequence[Sequence[str]], remarks: Iterable[str]) -> str:
    """The same table as a `tabular` that needs no package, with `remarks` in small print below."""
    header, *body = rows
    cells = [[_latex_text(name), *map(_latex_number, numbers)] for name, *numbers in body]
    lines = [" & ".join(row) + r" \\" for row in ([*map(_latex_text, header)], *cells)]
    return "\n".join(
        [
            r"{\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
            *(r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"),
            r"\end{tabular}\par\smallskip\raggedright",
            *map(_latex_text, remarks),
            r"\par}",
            "",
        ]
    )


def _latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(letter) or _greek(letter) for letter in printable(text))
    return re.sub("-(?=-)", "-{}", escaped)


def _latex_number(text: str) -> str:
    return _latex_text(text.replace("-", "−"))


def _greek(letter: str) -> str:
    """A Greek letter as a symbol, since pdfLaTeX has none in text. Any other stays."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if found is None or letter in _LATIN_LOOKING:
        return letter
    name = found[2].lower().replace("lamda", "lambda")
    return f"$\\{name if found[1] == 'SMALL' else name.title()}$"


def printable(text: str) -> str:
    """`text` without line breaks and terminal control codes."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def csv_text(rows: Iterable[Mapping[str, Any]]) -> str:
    """CSV with a header. NaN is left empty, and no text can be taken for a formula."""
    cells = [{key: _csv_cell(value) for key, value in row.items()} for row in rows]
    out = io.StringIO()
    writer = csv.DictWriter(out, list(cells[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(cells)
    return out.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        text = printable(value)
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return "" if isinstance(value, float) and math.isnan(value) else value


def strict(value: Any) -> Any:
    """`value` within what every JSON reader takes: NaN becomes None, and infinity "inf"."""
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def json_text(value: Any) -> str:
    """Indented strict JSON with each list of numbers on one line."""
    text = json.dumps(strict(value), indent=2, allow_nan=False)
    # A line break never stands inside a JSON string, so this matches real lists only.
    return re.sub(r'\[\n([^\[\]{}"]*)\]', lambda m: f"[{' '.join(m[1].split())}]", text) + "\n"
