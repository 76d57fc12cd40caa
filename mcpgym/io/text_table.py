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

# Digits are the same in all of these, so the choice affects only column and site names.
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
_PART = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW+-]?) ?(?P<degrees>{_PART}) ?(?:[°o:] ?)?"
    rf"(?:(?<=[°o: ])(?P<minutes>{_PART}) ?(?:[':] ?)?"
    rf"(?:(?<=[': ])(?P<seconds>{_PART}) ?(?:\"|'')?)?)? ?(?P<after>[NSEW]?)",
    re.ASCII,
)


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
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive, not text; save the sheet as CSV")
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


def rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not blank, their cells trimmed. " " stands for runs of spaces."""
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
            if any(cells):
                yield Row(start, cells)
            start += len(record)
            record.clear()
    except csv.Error as error:
        raise ValueError(f"line {start} is not CSV ({error}); is a quote left open?") from None


def _plain(cell: str) -> str:
    """Without what spreadsheets add to keep a number as text, and with ASCII signs and spaces."""
    text = " ".join(unicodedata.normalize("NFKC", cell).translate(_SIGNS).split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.lstrip("'")


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it: "1,234" has two."""
    text = _plain(cell)
    return {
        mark: float(re.sub(_GROUPING[mark], "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def angle(cell: str, hemispheres: str) -> float | None:
    """Degrees from "-37.8", "37,8° S" or "37°48'54\"S". `hemispheres` is "NS" or "EW"."""
    text = _plain(cell)
    for pattern in _NUMBER.values():
        if (number := pattern.fullmatch(text)) and not number["grouped"]:
            return float(text.replace(",", "."))
    match = _ANGLE.fullmatch(text)
    if not match or (match["before"] and match["after"]):
        return None
    sign = match["before"] or match["after"] or "+"
    parts = [match[name] for name in ("degrees", "minutes", "seconds") if match[name]]
    values = [float(part.replace(",", ".")) for part in parts]
    if sign not in hemispheres + "+-" or not all(map(str.isdigit, parts[:-1])):
        return None
    if any(value > 60 for value in values[1:]):
        return None
    return (-1 if sign in "SW-" else 1) * sum(value / 60**i for i, value in enumerate(values))


def decimal_mark(cells: Sequence[dict[str, float]], delimiter: str) -> str | None:
    """The mark that these `readings` use, or None if the file does not show it."""
    shown = {mark for cell in cells if len(cell) == 1 for mark in cell}
    if shown:
        return shown.pop() if len(shown) == 1 else None
    # Left are cells like "1,234". Semicolons separate where the comma is the decimal mark, so
    # there it is one. Points are decimal elsewhere. The other two cases stay open.
    usual = "," if delimiter == ";" else "."
    agrees = all(abs(cell[usual]) <= min(map(abs, cell.values())) for cell in cells)
    return usual if agrees else None
