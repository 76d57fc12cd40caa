"""The coordinates in the rows of a site list."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from mcpgym.io import text_table
from mcpgym.io.sites.cells import pair_in
from mcpgym.io.sites.columns import Layout
from mcpgym.io.sites.names import unit_named
from mcpgym.io.text_table import MISSING, SUMMARY, Row

_FARTHEST = 1e9


@dataclasses.dataclass(frozen=True)
class SiteTable:
    """(N, 2) `coordinates` as the file has them, and the row that each came from.

    In a map file a row is a feature, and `noun` says so. `origin` tells which columns were read,
    and `folders` which folders of a KML file, with the number of positions in each.
    """

    coordinates: np.ndarray
    units: str | None
    rows: list[Row]
    skipped: list[Row]
    label_column: int | None
    noun: str = "line"
    origin: str = ""
    notices: Sequence[str | None] = ()
    folders: Sequence[str] = ()

    def names(self, rows: list[Row], most: int = 5) -> str:
        """These rows by line and site name, for a message."""
        column = self.label_column
        labels = [row.cell(column)[:40] if column is not None else "" for row in rows[:most]]
        shown = [
            f"{self.noun} {row.line}" + f" ({label!r})" * bool(label)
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
        elif all(map(MISSING.fullmatch, cells)) or _is_remark(row, cells):
            skipped.append(row)
        else:
            _check_width(row, header)
            rows.append(row)
    if len(rows) > 1 and any(map(SUMMARY.fullmatch, rows[-1].cells)):
        skipped.append(rows.pop())  # a spreadsheet's row of sums or means
    if not rows:
        raise ValueError("the file has a header but no row with a position")
    values = _angles(rows, layout) if units == "degrees" else _lengths(rows, layout, decimal)
    return SiteTable(
        np.reshape(values, (-1, 2)),
        units,
        rows,
        skipped,
        layout.label_column,
        origin=_origin(layout, header),
        notices=layout.notices,
    )


def _origin(layout: Layout, header: Row) -> str:
    groups = [(*s.numbers, s.hemisphere) for s in layout.spreads] or [(c,) for c in layout.columns]
    named = (
        ", ".join(
            repr(header.cell(c)[:40]) if header.cell(c) else str(c) for c in group if c is not None
        )
        for group in groups
    )
    return "column " + " and column ".join(dict.fromkeys(named))


def _is_remark(row: Row, cells: list[str]) -> bool:
    """A comment, or a lone line of text such as a footer."""
    if row.cells[0].startswith(("# ", "//")):
        return True
    if row.cells[0].startswith("#") and not all(map(text_table.readings, cells)):
        return not row.cells[0][1:].isdigit()  # "#12" is a site's number
    filled = [cell for cell in row.cells if cell]
    return len(filled) == 1 and not pair_in(filled[0]) and bool(re.search(r"[^\W\d]{3}", filled[0]))


def _check_width(row: Row, header: Row) -> None:
    """A number beyond the header's last column suggests that the cells have shifted."""
    if header.cells and any(map(text_table.readings, row.cells[len(header.cells) :])):
        raise ValueError(
            f"line {row.line} has {len(row.cells)} cells and the header {len(header.cells)}; quote "
            "cells that hold a comma, or give columns= as positions from 0"
        )


def _angles(rows: list[Row], layout: Layout) -> list[float]:
    kinds = (("a latitude", "NS", -90, 90), ("a longitude", "EW", -180, 360))
    values = []
    for row in rows:
        for text, (kind, letters, low, high) in zip(layout.coordinates(row), kinds, strict=True):
            value = text_table.angle(text, letters)
            if value is None:
                raise text_table.unreadable(row, text, kind)
            if not low <= value <= high:
                raise ValueError(
                    f"line {row.line}: {value:g} is not {kind} ({low} to {high} degrees); "
                    "are the columns swapped, or in metres (units='m')? Degrees, minutes and "
                    "seconds run together need their hemisphere, as in 405812N"
                )
            values.append(value)
    return values


def _lengths(rows: list[Row], layout: Layout, decimal: str | None) -> list[float]:
    places = [(row, text) for row in rows for text in layout.coordinates(row)]
    in_one_cell = layout.columns[0] == layout.columns[1]
    values = text_table.numbers(places, layout.delimiter, "." if in_one_cell else decimal)
    for (row, text), value in zip(places, values, strict=True):
        if abs(value) > _FARTHEST:
            raise text_table.unreadable(row, text, "a position on Earth")
    return values
