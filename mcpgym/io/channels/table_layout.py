"""Which cells of a table are headings, labels and gains, and along which axes."""

import contextlib
import math
import re
import statistics
from collections.abc import Mapping, Sequence

import numpy as np

from mcpgym.io import text_table
from mcpgym.io.channels.table_cells import (
    INFINITY,
    are_identifiers,
    axis_of_labels,
    block_length,
    counts,
    differ_in_numbers,
    is_comment,
    is_data,
    is_missing,
    is_number,
    is_unit_row,
    lacks_numbers,
    listed,
    period,
)
from mcpgym.io.text_table import Row
from mcpgym.traces import trace_axes

_LABEL_HEADING = re.compile(r"|unnamed: \d+|.*[\\/].*|(.*[ _])?(id|no|name|index|row)", re.I)
_PLACE_HEADING = re.compile(
    r"(.*[ _])?([xyz]|lat|latitude|lon|lng|long|longitude|height|azimuth)([ _].*)?", re.I
)
_INDEX_SUFFIX = re.compile(r"[ _]?(id|idx|index|no|number)$", re.IGNORECASE)
_LINK_ORDER = ("episode", "batch", "drop", "subcarrier", "time", "site", "antenna", "user")


class Table:
    """The rows of numbers in a text, and the row of headings above them."""

    def __init__(self, text: str, delimiter: str, decimal: str | None) -> None:
        self._delimiter, self._decimal = delimiter, decimal
        self.notices: list[str] = []
        self.left_out: list[str] = []
        self.periods: tuple[int, ...] = ()
        self._rows = list(text_table.rows(text, delimiter, keep_empty=True))
        rows = [row for row in self._rows if any(row.cells)]
        width = statistics.mode(len(row.cells) for row in reversed(rows)) if rows else 0
        first = next((i for i, row in enumerate(rows) if is_data(row, width)), len(rows))
        label = rows[first].cells[0] if first < len(rows) else ""
        while first and lacks_numbers(rows[first - 1], label):
            first -= 1
        above = [row for row in rows[:first] if sum(map(bool, row.cells)) > 1]
        if len(above) > 1 and is_unit_row(above[-1]):
            above.pop()
        self.body, skipped = [], []
        for row in rows[first:]:
            name = row.cells[0]
            lone_text = not (any(row.cells[1:]) or is_number(name) or lacks_numbers(row, label))
            if lone_text or is_comment(row) or text_table.SUMMARY.fullmatch(name):
                skipped.append(row)
            elif not above or row.cells != above[-1].cells:
                self.body.append(row)
        if skipped:
            lines = listed("line", [row.line for row in skipped])
            self.notices.append(f"skipped as remarks or totals: {lines}")
        self.headings: list[str] = []
        if above and self.body:
            self._take_headings(above[-1])

    def _take_headings(self, row: Row) -> None:
        """The row above the numbers heads the columns, unless it is a title or a comment."""
        headings, width = [cell.lstrip("# ") for cell in row.cells], len(self.body[0].cells)
        names = self._column(0)
        if len(headings) == width - 1 and (counts(names) or not any(map(is_number, names))):
            headings.insert(0, "")  # R leaves out the heading of the rows' names
        if len(headings) >= width - (self.body[0].cells[-1] == "") and not any(headings[width:]):
            self.headings = headings
        if is_comment(row) and not self.link_columns():  # np.savetxt writes its header as one
            self.headings = []

    def _heading(self, column: int) -> str:
        return self.headings[column] if 0 <= column < len(self.headings) else ""

    def _in_series(self, column: int, other: int) -> bool:
        return differ_in_numbers(self._heading(column), self._heading(other))

    def _column(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.body]

    def _numeric_columns(self) -> list[int]:
        """Columns with numbers, and the empty ones among them or under a heading."""
        width = max(len(row.cells) for row in self.body)
        numeric = [i for i in range(width) if any(map(is_number, self._column(i)))]
        return [
            i
            for i in range(width if numeric else 0)
            if i in numeric
            or (
                all(map(is_missing, self._column(i)))
                and (
                    numeric[0] < i < numeric[-1]
                    or any(self._column(i))
                    or self._in_series(i, i - 1)
                )
            )
        ]

    def _end_by_labels(self, column: int) -> str:
        """Either end may transmit, so under tx or rx, labels such as "bs1" decide."""
        either = self._heading(column).lower().startswith(("tx", "rx"))
        return axis_of_labels(self._column(column)) if either else ""

    def link_columns(self) -> dict[str, int]:
        """The columns that say which link a row is, by axis. A matrix has none."""
        named = {
            self._end_by_labels(column)
            or trace_axes.known_axis(_INDEX_SUFFIX.sub("", heading)): column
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
        user = columns["user"]
        if self._heading(user).lower().startswith("tx") and not self._end_by_labels(user):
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
        self._note_the_rest(columns)
        lines = [row.line for row in self.body]
        labels = map(self._column, range(columns[0]))
        self.periods = (
            max([block_length(lines), *map(period, labels)]),
            period([self._heading(column) for column in columns]),
        )
        rows_axis = ""
        if columns[0]:
            rows_axis = axis_of_labels(self.headings[:1]) or axis_of_labels(self._column(0))
        columns_axis = axis_of_labels([self._heading(column) for column in columns])
        return self._numbers(columns), (rows_axis, columns_axis)

    def _note_the_rest(self, columns: Sequence[int]) -> None:
        """Say what the matrix lacks: an empty row or column may have been a site or a user."""
        read = {row.line for row in self.body}
        lines = [row.line for row in self._rows if row.line not in read]
        others = [i + 1 for i in range(len(self.body[0].cells)) if i not in columns]
        self.left_out = [listed(noun, n) for noun, n in (("line", lines), ("column", others)) if n]
        inside = range(min(read), max(read))
        if gaps := [row.line for row in self._rows if row.line in inside and not any(row.cells)]:
            self.notices.append(
                f"skipped as empty: {listed('line', gaps)}; to keep such a row, write NaN in its "
                "cells and give zero_nan=True"
            )

    def _take_numbered_headings(self) -> None:
        """A first row that numbers the columns, or has no number in its corner, heads them."""
        corner, *cells = self.body[0].cells
        cells = cells[: len(cells) - (cells[-1:] == [""])]
        labelled = all(row.cells[0] for row in self.body[1:]) and not is_number(corner)
        beside_labels = labelled and all(cell.isdecimal() for cell in cells)
        heads_numbers = not is_missing(corner) and all(map(is_number, self._column(0)[1:]))
        heads_labels = not corner or heads_numbers or bool(trace_axes.known_axis(corner))
        beside_labels = beside_labels and (heads_labels or counts(cells))
        below = [cell for row in self.body[1:10] for cell in row.cells[1:]]
        numbers = [corner] * is_number(corner) + cells
        numbered = counts([corner, *cells]) or are_identifiers(numbers, below)
        if self.headings or not (beside_labels or numbered):
            return
        self.headings = self.body.pop(0).cells
        if not beside_labels:
            self.notices.append(
                "the first row counts or numbers the columns, and is taken as their labels"
            )

    def _holds_labels(self, column: int) -> bool:
        heading, cells = self._heading(column), self._column(column)
        if not all(cell.removesuffix(".0").isdecimal() for cell in cells):
            return False
        beside = [cell for row in self.body for cell in row.cells[column + 1 : column + 10]]
        identifiers = are_identifiers(cells, beside)
        # MATLAB users fill the corner between a row and a column of identifiers with 0.
        if self._in_series(column, column + 1) and not (heading == "0" and identifiers):
            return False
        end_of_link = trace_axes.known_axis(heading) in ("site", "antenna", "user")
        if end_of_link or (heading and _LABEL_HEADING.fullmatch(heading)):
            return True
        if not heading and self._heading(column + 1):
            return True
        numbered = counts(cells) or identifiers
        if numbered:
            self.notices.append(
                "the first column counts or numbers the rows, and is taken as their labels"
            )
        return numbered

    def _series_among(self, columns: list[int]) -> list[int]:
        """Of the columns "x", "y", "bs1" and "bs2", only the last two hold gains."""
        series = [c for c in columns if self._in_series(c, c + 1) or self._in_series(c, c - 1)]
        kept = series or [c for c in columns if not _PLACE_HEADING.fullmatch(self._heading(c))]
        if kept and (others := [self._heading(c) for c in columns if c not in kept]):
            reason = "the rest are numbered" if series else "they describe a place"
            self.notices.append(f"the columns {others} are left out, as {reason}")
        if len({re.sub(r"\d+", "", self._heading(column)) for column in series}) > 1:
            self.notices.append("the columns form several numbered series, and all are read")
        return kept or columns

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
            if infinity := INFINITY.fullmatch(cell):
                values[i, j] = -math.inf if infinity[0].startswith("-") else math.inf
            elif (number := text_table.complex_number(cell)) is not None:
                values[i, j] = number
            else:
                ordinary[i, j] = not is_missing(cell)
        places = [(self.body[i], cells[i][j]) for i, j in np.argwhere(ordinary).tolist()]
        values[ordinary] = text_table.numbers(places, self._delimiter, self._decimal)
        return values if values.imag.any() else values.real
