"""CSV files and sheets of gains: a matrix, or a list with one row a link."""

import contextlib
import itertools
import math
import re
import statistics
from collections.abc import Mapping, Sequence

import numpy as np

from mcpgym.io import text_table
from mcpgym.io.channels.variables import Variable
from mcpgym.io.text_table import Row
from mcpgym.radio import trace_axes

_INFINITY = re.compile(r"[+-]?(inf(inity)?|∞)", re.IGNORECASE)
# Cells that stand for a number and cannot be read as one. They are reported, never taken for text.
_FAULTY = re.compile(r"#[A-Z/0]+[!?]|\(\d+([.,]\d+)?\)|-?\d+([.,]\d+)?(-| ?dB[mi]?)")
_LABEL_HEADING = re.compile(r"|unnamed: \d+|.*[\\/].*|(.*[ _])?(id|no|name|index|row)", re.I)
_INDEX_SUFFIX = re.compile(r"[ _]?(id|idx|index|no|number)$", re.IGNORECASE)
_LINK_ORDER = ("episode", "batch", "drop", "subcarrier", "time", "site", "antenna", "user")


class TableReader:
    """Tables as variables. A matrix has its sheet's name; a list of links has one a column."""

    def __init__(
        self, texts: Mapping[str, str], delimiters: Sequence[str], decimal: str | None
    ) -> None:
        self.variables: dict[str, Variable] = {}
        self._arrays: dict[str, np.ndarray] = {}
        for sheet, text in texts.items():
            try:
                self._add_table(sheet, _Table(text, _delimiter(text, delimiters), decimal), texts)
            except ValueError as error:
                if len(texts) == 1:
                    raise
                self.variables[sheet] = Variable((), str(error))

    def _add_table(self, sheet: str, table: "_Table", texts: Mapping[str, str]) -> None:
        if len(table.body) < 2:
            return
        if link_columns := table.link_columns():
            prefix = f"{sheet}/" if len(texts) > 1 else ""
            for heading, array in table.links(link_columns).items():
                self._add(prefix + heading, array, tuple(link_columns), table.notices)
            return
        array, dimensions = table.matrix()
        if min(array.shape) > 1:
            self._add(sheet, array, dimensions, table.notices)

    def _add(
        self, name: str, array: np.ndarray, dimensions: tuple[str, ...], notices: Sequence[str]
    ) -> None:
        self._arrays[name] = array
        self.variables[name] = Variable(array.shape, dimensions=dimensions, notices=(*notices,))

    def read(self, name: str) -> np.ndarray:
        """The array."""
        return self._arrays[name]


def _is_number(cell: str) -> bool:
    return bool(
        text_table.readings(cell)
        or _INFINITY.fullmatch(text_table.plain(cell))
        or text_table.complex_number(cell) is not None
        or _FAULTY.fullmatch(cell)
    )


def _is_missing(cell: str) -> bool:
    return bool(text_table.MISSING.fullmatch(cell))


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.startswith(("#", "%", "//")) and not (_is_missing(first) or _is_number(first))


def _is_data(row: Row, width: int) -> bool:
    """Whether the row starts with a number, or half of the cells after its label are numbers."""
    if _is_comment(row) or len(row.cells) < 2:
        return False
    cells = [cell for cell in row.cells[1:] if not _is_missing(cell)]
    if _is_number(row.cells[0]) or row.cells[1].lower() == "nan":
        return True
    return len(row.cells) >= width and 2 * sum(map(_is_number, cells)) >= len(cells) > 0


def _delimiter(text: str, delimiters: Sequence[str]) -> str:
    """The one under which most of the first rows' text is numbers."""

    def numeric_characters(delimiter: str) -> int:
        rows: list[Row] = []
        with contextlib.suppress(ValueError):
            rows.extend(itertools.islice(text_table.rows(text[:200_000], delimiter), 30))
        cells = (cell for row in rows if len(row.cells) > 1 for cell in row.cells[:100])
        return sum(len(cell) for cell in cells if _is_number(cell))

    return max(delimiters, key=numeric_characters)


def _counts(cells: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    numbers = [cell.removesuffix(".0") for cell in cells]
    return any(numbers == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def _axis_of_labels(labels: Sequence[str]) -> str:
    """The axis that labels such as "AP 1" and "AP 2" stand on, or ""."""
    words = {re.sub(r"[\W\d_]+", "", label).lower() for label in labels} - {"rx", "tx", "t"}
    return (len(words) == 1 and trace_axes.known_axis(words.pop())) or ""


class _Table:
    """The rows of numbers in a text, and the row of headings above them."""

    def __init__(self, text: str, delimiter: str, decimal: str | None) -> None:
        self._delimiter, self._decimal = delimiter, decimal
        self.notices: list[str] = []
        rows = list(text_table.rows(text, delimiter))
        width = statistics.mode(len(row.cells) for row in reversed(rows)) if rows else 0
        first = next((i for i, row in enumerate(rows) if _is_data(row, width)), len(rows))
        above = [row for row in rows[:first] if sum(map(bool, row.cells)) > 1]
        self.body, skipped = [], []
        for row in rows[first:]:
            lone_text = len(row.cells) == 1 and not _is_number(row.cells[0])
            if lone_text or _is_comment(row) or text_table.SUMMARY.fullmatch(row.cells[0]):
                skipped.append(row)
            elif not above or row.cells != above[-1].cells:
                self.body.append(row)
        if skipped:
            lines = ", ".join(str(row.line) for row in skipped[:5])
            self.notices.append(f"skipped as remarks or totals: line {lines}")
        self.headings: list[str] = []
        if above and self.body:
            self._take_headings(above[-1])

    def _take_headings(self, row: Row) -> None:
        """The row above the numbers heads the columns, unless it is a title or a comment."""
        headings, width = [cell.lstrip("# ") for cell in row.cells], len(self.body[0].cells)
        names = self._column(0)
        if len(headings) == width - 1 and (_counts(names) or not any(map(_is_number, names))):
            headings.insert(0, "")  # R leaves out the heading of the rows' names
        if len(headings) >= width - (self.body[0].cells[-1] == "") and not any(headings[width:]):
            self.headings = headings
        if _is_comment(row) and not self.link_columns():  # np.savetxt writes its header as one
            self.headings = []

    def _heading(self, column: int) -> str:
        return self.headings[column] if 0 <= column < len(self.headings) else ""

    def _in_series(self, column: int, other: int) -> bool:
        """Whether two headings differ only in their numbers, as "ue1" and "ue2" do."""
        first, second = (re.sub(r"\d+", "0", self._heading(i)) for i in (column, other))
        return first == second != ""

    def _column(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.body]

    def _numeric_columns(self) -> list[int]:
        """Columns with numbers, and the empty ones among them or under a heading."""
        width = max(len(row.cells) for row in self.body)
        numeric = [i for i in range(width) if any(map(_is_number, self._column(i)))]
        return [
            i
            for i in range(width if numeric else 0)
            if i in numeric
            or (
                all(map(_is_missing, self._column(i)))
                and (
                    numeric[0] < i < numeric[-1]
                    or any(self._column(i))
                    or self._in_series(i, i - 1)
                )
            )
        ]

    def link_columns(self) -> dict[str, int]:
        """The columns that say which link a row is, by axis. A matrix has none."""
        named = {
            trace_axes.known_axis(_INDEX_SUFFIX.sub("", heading)): column
            for column, heading in enumerate(self.headings)
        }
        columns = {axis: named[axis] for axis in _LINK_ORDER if axis in named}
        # Among a site's or a user's labels, some come again.
        repeats = any(len({*self._column(c)}) < len(self.body) for c in columns.values())
        return columns if repeats and trace_axes.is_channel(list(columns)) else {}

    def links(self, columns: Mapping[str, int]) -> dict[str, np.ndarray]:
        """An array for each other column. Numbered labels are sorted; others keep their order."""
        indices, shape = [], []
        for column in columns.values():
            labels = self._column(column)
            order = list(dict.fromkeys(labels))
            with contextlib.suppress(ValueError):
                order = sorted(order, key=float)
            index_of = {label: i for i, label in enumerate(order)}
            indices.append([index_of[label] for label in labels])
            shape.append(len(order))
        if len({*zip(*indices, strict=True)}) < len(self.body):
            raise ValueError(
                f"several rows have the same {', '.join(columns)}; head the column that tells "
                "them apart with an axis name, such as drop or time"
            )
        if math.prod(shape) > 100 * len(self.body):
            raise ValueError(f"the rows give under 1% of {tuple(shape)} links; save a matrix")
        if any(self._heading(column).lower().startswith("tx") for column in columns.values()):
            self.notices.append("tx is read as the user; the headings site and user settle that")
        arrays = {}
        for column in self._numeric_columns():
            heading = self._heading(column)
            if column not in columns.values() and not _LABEL_HEADING.fullmatch(heading):
                values = self._numbers([column])[:, 0]
                arrays[heading] = np.full(shape, np.nan, values.dtype)
                arrays[heading][tuple(indices)] = values
        return arrays

    def matrix(self) -> tuple[np.ndarray, tuple[str, str]]:
        """The numbers without the labels around them, and the axes that those labels name."""
        self._take_numbered_headings()
        columns = [
            column
            for column in self._numeric_columns()
            if not text_table.SUMMARY.fullmatch(self._heading(column))
        ]
        while columns and self._holds_labels(columns[0]):
            columns.pop(0)
        if not columns:
            return np.empty((0, 0)), ("", "")
        columns = self._series_among(columns)
        self._refuse_unnamed_links(columns)
        if short := next((row for row in self.body if len(row.cells) <= columns[-1]), None):
            longest = max(self.body, key=lambda row: len(row.cells))
            raise ValueError(
                f"line {short.line} has {len(short.cells)} cells and line {longest.line} "
                f"{len(longest.cells)}; write NaN where a number is missing"
            )
        rows_axis = ""
        if columns[0]:
            rows_axis = _axis_of_labels(self.headings[:1]) or _axis_of_labels(self._column(0))
        columns_axis = _axis_of_labels([self._heading(column) for column in columns])
        return self._numbers(columns), (rows_axis, columns_axis)

    def _take_numbered_headings(self) -> None:
        """A first row that counts the columns, or has no number in its corner, heads them."""
        corner, *cells = self.body[0].cells
        cells = cells[: len(cells) - (cells[-1:] == [""])]
        labelled = all(row.cells[0] for row in self.body[1:]) and not _is_number(corner)
        beside_labels = labelled and all(cell.isdecimal() for cell in cells)
        beside_labels = beside_labels and (not corner or _counts(cells))
        if self.headings or not (beside_labels or _counts([corner, *cells])):
            return
        self.headings = self.body.pop(0).cells
        if not beside_labels:
            self.notices.append("the first row counts the columns, and is taken as their labels")

    def _holds_labels(self, column: int) -> bool:
        heading, cells = self._heading(column), self._column(column)
        if not all(cell.removesuffix(".0").isdecimal() for cell in cells):
            return False
        if self._in_series(column, column + 1):
            return False
        end_of_link = trace_axes.known_axis(heading) in ("site", "antenna", "user")
        if end_of_link or (heading and _LABEL_HEADING.fullmatch(heading)):
            return True
        if not heading and self._heading(column + 1):
            return True
        if _counts(cells):
            self.notices.append("the first column counts the rows, and is taken as their labels")
        return _counts(cells)

    def _series_among(self, columns: list[int]) -> list[int]:
        """Of the columns "x", "y", "bs1" and "bs2", only the last two hold gains."""
        series = [c for c in columns if self._in_series(c, c + 1) or self._in_series(c, c - 1)]
        if series and (others := [self._heading(c) for c in columns if c not in series]):
            self.notices.append(f"the columns {others} are left out, as the rest are numbered")
        if len({re.sub(r"\d+", "", self._heading(column)) for column in series}) > 1:
            self.notices.append("the columns form several numbered series, and all are read")
        return series or columns

    def _refuse_unnamed_links(self, columns: Sequence[int]) -> None:
        """Two columns that run through every pair of labels are no gains."""
        first, second = (self._column(column) for column in (columns[0], columns[0] + 1))
        labels = all(len({*c}) > 1 and all(map(str.isdecimal, c)) for c in (first, second))
        every_pair = len({*first}) * len({*second}) == len({*zip(first, second, strict=True)})
        if labels and every_pair and len(columns) > 2:
            raise ValueError(
                "each row seems to be one link; head the columns with axis names, as in the "
                "first line site,user,gain"
            )

    def _numbers(self, columns: Sequence[int]) -> np.ndarray:
        """(rows, columns) values. A missing one is NaN."""
        cells = [[row.cell(column) for column in columns] for row in self.body]
        if self._delimiter != ";" and self._decimal != ",":
            with contextlib.suppress(ValueError):  # most tables hold nothing but plain numbers
                return np.array(cells, float)
        values = np.full((len(cells), len(columns)), np.nan, complex)
        ordinary = np.zeros(values.shape, bool)
        for i, j in np.ndindex(values.shape):
            cell = text_table.plain(cells[i][j])
            if infinity := _INFINITY.fullmatch(cell):
                values[i, j] = -math.inf if infinity[0].startswith("-") else math.inf
            elif (number := text_table.complex_number(cell)) is not None:
                values[i, j] = number
            else:
                ordinary[i, j] = not _is_missing(cell)
        places = [(self.body[i], cells[i][j]) for i, j in np.argwhere(ordinary).tolist()]
        values[ordinary] = text_table.numbers(places, self._delimiter, self._decimal)
        return values if values.imag.any() else values.real
