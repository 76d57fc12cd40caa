"""The coordinates in the rows of a site list."""

import dataclasses
import re

import numpy as np

from mcpgym.io import text_table
from mcpgym.io.sites.columns import Layout, unit_named
from mcpgym.io.text_table import Row

_MISSING = re.compile(r"|-+|\?|#?n/?a|nan|null|none", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_FARTHEST = 1e9


@dataclasses.dataclass(frozen=True)
class SiteTable:
    """(N, 2) `coordinates` as the file has them, and the row that each came from."""

    coordinates: np.ndarray
    units: str | None
    rows: list[Row]
    skipped: list[Row]
    label_column: int | None

    def names(self, rows: list[Row], most: int = 5) -> str:
        """These rows by line and site name, for a message."""
        column = self.label_column
        labels = [row.cell(column)[:40] if column is not None else "" for row in rows[:most]]
        shown = [
            f"line {row.line} ({label!r})" if label else f"line {row.line}"
            for row, label in zip(rows, labels, strict=False)
        ]
        return ", ".join(shown) + (f" and {len(rows) - most} more" if len(rows) > most else "")


def read_table(layout: Layout, decimal: str | None) -> SiteTable:
    """Every row below the header is a site, is reported as skipped, or raises an error."""
    header = layout.header or Row(0, [])
    names = [header.cell(column) for column in layout.columns]
    units = layout.units
    rows: list[Row] = []
    skipped: list[Row] = []
    for row in text_table.rows(layout.text, layout.delimiter):
        cells = [row.cell(column) for column in layout.columns]
        if row.line <= header.line or (all(names) and cells == names):
            continue
        wordy = not any(re.search(r"\d", cell) for cell in cells)
        if not rows and wordy and len(stated := {*map(unit_named, cells)}) == 1 and all(stated):
            if "degrees" not in stated:  # a row of units under the names
                units = units or stated.pop()
        elif all(map(_MISSING.fullmatch, cells)) or _is_remark(row, cells):
            skipped.append(row)
        else:
            _check_width(row, header)
            rows.append(row)
    if len(rows) > 1 and any(map(_SUMMARY.fullmatch, rows[-1].cells)):
        skipped.append(rows.pop())  # a spreadsheet's row of sums or means
    if not rows:
        raise ValueError("the file has a header but no row with a position")
    values = _angles(rows, layout) if units == "degrees" else _lengths(rows, layout, decimal)
    return SiteTable(np.reshape(values, (-1, 2)), units, rows, skipped, layout.label_column)


def _is_remark(row: Row, cells: list[str]) -> bool:
    """A comment, or a lone line of text such as a footer."""
    if row.cells[0].startswith(("# ", "//")):
        return True
    if row.cells[0].startswith("#") and not all(map(text_table.readings, cells)):
        return not row.cells[0][1:].isdigit()  # "#12" is a site's number
    filled = [cell for cell in row.cells if cell]
    return len(filled) == 1 and bool(re.search(r"[^\W\d]{3}", filled[0]))


def _check_width(row: Row, header: Row) -> None:
    """A number beyond the header's last column suggests that the cells have shifted."""
    if header.cells and any(map(text_table.readings, row.cells[len(header.cells) :])):
        raise ValueError(
            f"line {row.line} has {len(row.cells)} cells and the header {len(header.cells)}; quote "
            "cells that hold a comma, or give columns= as positions from 0"
        )


def _unreadable(row: Row, column: int, wanted: str) -> ValueError:
    return ValueError(
        f"line {row.line}: {row.cell(column)[:40]!r} is not {wanted}; mend or remove that row"
    )


def _angles(rows: list[Row], layout: Layout) -> list[float]:
    kinds = (("a latitude", "NS", -90, 90), ("a longitude", "EW", -180, 360))
    values = []
    for row in rows:
        for column, (kind, hemispheres, low, high) in zip(layout.columns, kinds, strict=True):
            value = text_table.angle(row.cell(column), hemispheres)
            if value is None:
                raise _unreadable(row, column, kind)
            if not low <= value <= high:
                raise ValueError(
                    f"line {row.line}: {value:g} is not {kind} ({low} to {high} degrees); "
                    "are the columns swapped, or in metres (units='m')?"
                )
            values.append(value)
    return values


def _lengths(rows: list[Row], layout: Layout, decimal: str | None) -> list[float]:
    places = [(row, column) for row in rows for column in layout.columns]
    cells = [text_table.readings(row.cell(column)) for row, column in places]
    for (row, column), cell in zip(places, cells, strict=True):
        if not cell or (decimal and decimal not in cell):
            mark = f" with decimal={decimal!r}" if decimal else ""
            raise _unreadable(row, column, f"a number{mark}")
    decimal = decimal or text_table.decimal_mark(cells, layout.delimiter)
    values = []
    for (row, column), cell in zip(places, cells, strict=True):
        possible = [cell[decimal]] if decimal else sorted({*cell.values()})
        if len(possible) > 1:
            raise ValueError(
                f"line {row.line}: {row.cell(column)!r} could be {possible[0]:g} or "
                f"{possible[1]:g}; give decimal='.' or decimal=','"
            )
        if abs(possible[0]) > _FARTHEST:
            raise _unreadable(row, column, "a position on Earth")
        values.append(possible[0])
    return values
