"""Rows and numbers of a text table, as spreadsheets in any locale save it."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mcpgym._files import BYTE_ORDER_MARKS

DELIMITERS = (",", ";", "\t", "|", " ")
MISSING = re.compile(r"|-+|\?|#?n/?a|nan|null|none", re.IGNORECASE)
SUMMARY = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)

# Digits are the same in all of these, so the choice affects only column and site names. Trying each
# for known column names beats a statistical guess, which a short list gives too little text for.
_CODE_PAGES = ("cp1252", "cp1251", "gb18030", "cp932")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u2032": "'", "\u201d": '"'})
_GROUPING = {".": "[, ']", ",": "[. ']"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
        rf"|(?P<grouped>[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+(?:[{mark}]\d*)?))",
        re.ASCII,
    )
    for mark, grouping in _GROUPING.items()
}


class Row(NamedTuple):
    """A row that is not blank, and the line (from 1) on which it starts."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """The cell, or "" beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


def decodings(data: bytes, encoding: str | None) -> Iterator[str]:
    """The text of `data`: one reading if the bytes tell it, else one for each usual code page."""
    if encoding is not None:
        try:
            yield data.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise ValueError(f"encoding={encoding!r} does not read the file: {error}") from None
        return
    marked = [name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)]
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if marked or max(even, odd) > min(len(data), 4096) / 4:
        unmarked = "utf-16-le" if odd > even else "utf-16-be"
        yield data.decode(marked[0] if marked else unmarked, errors="replace")
        return
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        text = data.decode()
    except UnicodeDecodeError:
        yield from (data.decode(name, errors="replace") for name in _CODE_PAGES)
    else:
        yield text


def rows(text: str, delimiter: str, keep_empty: bool = False) -> Iterator[Row]:
    """The rows that are not blank, their cells trimmed. " " stands for runs of spaces.

    With `keep_empty`, a row of nothing but delimiters does not count as blank.
    """
    record: list[str] = []

    def lines() -> Iterator[str]:
        # DOS programs end a file with Ctrl-Z, and joined files have a byte-order mark inside.
        for line in io.StringIO(text.rstrip("\x1a\0"), newline=None):
            line = line.lstrip("\ufeff")
            if delimiter == " ":  # the "#" of np.savetxt's header is not a column
                line = re.sub(r"^# +", "#", line.strip()) + "\n"
            record.append(line)
            yield line

    start = 1
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            if len(record) > 1:  # a line break in a cell, or a stray quote that swallowed rows
                list(csv.reader(record, delimiter=delimiter, skipinitialspace=True, strict=True))
            cells = [cell.strip().strip("\u200b\u200e\u200f") for cell in cells]
            if any(cells) or (keep_empty and len(cells) > 1):
                yield Row(start, cells)
            start += len(record)
            record.clear()
    except csv.Error as error:
        raise ValueError(f"line {start} is not CSV ({error}); is a quote left open?") from None


def plain(cell: str) -> str:
    """Without what spreadsheets add to keep a number as text, and with ASCII signs and spaces."""
    text = " ".join(unicodedata.normalize("NFKC", cell).translate(_SIGNS).split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.lstrip("'")


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it: "1,234" has two."""
    text = plain(cell)
    return {
        mark: float(re.sub(_GROUPING[mark], "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def ungrouped_number(text: str) -> float | None:
    """The value of a number in which a point or a comma can only be the decimal mark."""
    matches = (pattern.fullmatch(text) for pattern in _NUMBER.values())
    return float(text.replace(",", ".")) if any(m and not m["grouped"] for m in matches) else None


def complex_number(cell: str) -> complex | None:
    """The value of "(1.5+2j)" or "1.5 + 2i", as NumPy and MATLAB write it."""
    text = plain(cell).replace(" ", "").replace("+-", "-").strip("()")
    if not re.search(r"\d[ij]$", text):
        return None
    try:
        return complex(text[:-1] + "j")
    except ValueError:
        return None


def _decimal_mark(cells: Sequence[dict[str, float]], delimiter: str) -> str | None:
    """The mark that these `readings` use, or None if the file does not show it."""
    shown = {mark for cell in cells if len(cell) == 1 for mark in cell}
    if shown:
        return shown.pop() if len(shown) == 1 else None
    # Left are cells like "1,234". Semicolons separate where the comma is the decimal mark, so
    # there it is one. Points are decimal elsewhere. The other two cases stay open.
    usual = "," if delimiter == ";" else "."
    agrees = all(abs(cell[usual]) <= min(map(abs, cell.values())) for cell in cells)
    return usual if agrees else None


def check_decimal(decimal: object) -> None:
    """Refuse a value of the option `decimal` that is no decimal mark."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r} must be '.' or ','")


def unreadable(row: Row, cell: str, wanted: str) -> ValueError:
    """The error for a cell that is not what it should be."""
    return ValueError(f"line {row.line}: {cell[:40]!r} is not {wanted}; mend or remove that row")


def numbers(places: Sequence[tuple[Row, str]], delimiter: str, decimal: str | None) -> list[float]:
    """The values of these cells, each given with its row, under one decimal mark."""
    cells = [readings(text) for _, text in places]
    for (row, text), cell in zip(places, cells, strict=True):
        if not cell or (decimal and decimal not in cell):
            raise unreadable(row, text, "a number" + f" with decimal={decimal!r}" * bool(decimal))
    decimal = decimal or _decimal_mark(cells, delimiter)
    values = []
    for (row, text), cell in zip(places, cells, strict=True):
        possible = [cell[decimal]] if decimal else sorted({*cell.values()})
        if len(possible) > 1:
            raise ValueError(
                f"line {row.line}: {text!r} could be {possible[0]:g} or {possible[1]:g}; "
                "give decimal='.' or decimal=','"
            )
        values.append(possible[0])
    return values
