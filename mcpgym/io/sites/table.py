"""The coordinates in the rows of a site list."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from mcpgym.io import text_table
from mcpgym.io.sites import angles, names
from mcpgym.io.sites.cells import pair_in, without_unit
from mcpgym.io.sites.columns import Layout
from mcpgym.io.sites.earth import METRES
from mcpgym.io.text_table import MISSING, SUMMARY, Row

_FARTHEST = 1e9
_UNIT_HEADINGS = (["unit"], ["units"])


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
    headings = [header.cell(column) for column in layout.columns]
    units: str | None
    rows: list[Row] = []
    skipped: list[Row] = []
    for row in text_table.rows(layout.text, layout.delimiter):
        cells = [row.cell(column) for column in layout.columns]
        if row.line <= header.line or (all(headings) and cells == headings):
            continue
        if (
            not rows
            and names.are_units(cells)
            and (any(row.cells[1:]) or not _is_remark(row, cells))
        ):
            continue
        if all(map(MISSING.fullmatch, cells)) or _is_remark(row, cells):
            skipped.append(row)
        else:
            _check_width(row, header)
            rows.append(row)
    if len(rows) > 1 and any(map(SUMMARY.fullmatch, rows[-1].cells)):
        skipped.append(rows.pop())  # a spreadsheet's row of sums or means
    if not rows:
        raise ValueError("the file has a header but no row with a position")
    notices = [*layout.notices]
    if layout.units == "degrees":
        columns, doubts = angles.degrees(rows, [*map(layout.coordinates, rows)], layout.hemispheres)
        coordinates, units = np.transpose(columns), layout.units
        notices += doubts
    else:
        coordinates, units = _lengths(rows, layout, decimal)
    return SiteTable(
        coordinates,
        units,
        rows,
        skipped,
        layout.label_column,
        origin=_origin(layout, header),
        notices=notices,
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


def _lengths(rows: list[Row], layout: Layout, decimal: str | None) -> tuple[np.ndarray, str | None]:
    """(N, 2) x and y, and their unit. It may stand in each cell, or in the column after them."""
    cells = [(row, *without_unit(text)) for row in rows for text in layout.coordinates(row)]
    stated = {layout.units, *(unit for _, _, unit in cells)} - {None}
    after = max(layout.columns) + 1
    if not stated and layout.header and names.words(layout.header.cell(after)) in _UNIT_HEADINGS:
        stated = {names.unit_named(row.cell(after)) for row in rows} & {*METRES}
    if len(stated) > 1:
        raise ValueError(
            f"x and y are in {' and '.join(sorted(map(str, stated)))}; save all in one unit"
        )
    places = [(row, text) for row, text, _ in cells]
    in_one_cell = layout.columns[0] == layout.columns[1]
    values = text_table.numbers(places, layout.delimiter, "." if in_one_cell else decimal)
    for (row, text), value in zip(places, values, strict=True):
        if abs(value) > _FARTHEST:
            raise text_table.unreadable(row, text, "a position on Earth")
    return np.reshape(values, (-1, 2)), next(iter(stated), None)
