"""Coordinates that are not one to a cell: spread over several columns, or both in one."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from mcpgym.io import text_table
from mcpgym.io.sites import angles, names
from mcpgym.io.sites.earth import METRES
from mcpgym.io.text_table import Row

_REAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_DECIMAL = r"[+-]?\d+\.\d+"
# The forms of a cell that holds a whole position. Each says which coordinate comes first.
_PAIRS = (
    ("x", rf"(?i:(?:SRID=\d+;)?(?:MULTI)?POINT ?Z?M?) ?\(+ ?({_REAL}) ({_REAL})(?: {_REAL})* ?\)+"),
    ("lat", r"(\d[^NS]{0,30}[NS])[ ,;/]*(\d[^EW]{0,30}[EW])"),
    ("lat", r"([NS] ?\d[^EW]{0,30}?)[ ,;/]+([EW] ?\d.{0,30})"),
    ("lon", r"(\d[^EW]{0,30}[EW])[ ,;/]*(\d[^NS]{0,30}[NS])"),
    ("lon", r"([EW] ?\d[^NS]{0,30}?)[ ,;/]+([NS] ?\d.{0,30})"),
    ("either", rf"[(\[] ?({_REAL})[,; ] ?({_REAL})(?:[,; ] ?{_REAL})? ?[)\]]"),
    ("either", rf"({_DECIMAL})°?[,; ] ?({_DECIMAL})°?(?:[,; ] ?{_REAL})?"),
)


class Pair(NamedTuple):
    """The two coordinates in one cell. `first` is "x", "lat", "lon" or "either"."""

    first: str
    texts: tuple[str, str]


def pair_in(cell: str) -> Pair | None:
    """The position in a cell such as "POINT (8 50)", "50.1, 8.2" or "100+200j"."""
    if (number := text_table.complex_number(cell)) is not None:
        return Pair("x", (repr(number.real), repr(number.imag)))
    for first, pattern in _PAIRS:
        if match := re.fullmatch(pattern, text_table.plain(cell)):
            return Pair(first, (match[1], match[2]))
    return None


def without_unit(cell: str) -> tuple[str, str | None]:
    """The number and the unit of a cell such as "1.5 km"."""
    match = re.fullmatch(r"(.*\d)\s?([a-z]+)", cell)
    unit = names.unit_named(match[2]) if match else None
    return (match[1], unit) if match and unit in METRES else (cell, None)


class Spread(NamedTuple):
    """The columns of an angle: degrees and perhaps minutes and seconds, and its hemisphere."""

    numbers: tuple[int, ...]
    hemisphere: int | None = None

    def text(self, row: Row) -> str:
        """The angle as if it stood in one cell."""
        parts = [row.cell(column) for column in self.numbers]
        if all(map(text_table.MISSING.fullmatch, parts)):
            return parts[0]
        if len(parts) > 1:
            # Within a degree of the equator or of Greenwich, the sign may stand on the minutes.
            sign = "-" if any(text_table.plain(part).startswith("-") for part in parts) else ""
            # "?" keeps the place of a cell without a number, and makes the angle unreadable.
            values = [abs(_number(part)) for part in parts]
            parts = [sign + " ".join("?" if math.isnan(v) else f"{v:.12g}" for v in values)]
        if self.hemisphere is not None and not angles.letter(parts[-1]):
            letter = row.cell(self.hemisphere)
            parts.append(names.HEMISPHERES.get(letter.lower(), letter or "?"))
        return " ".join(parts)

    def letter(self, row: Row) -> str | None:
        """The hemisphere that stands in the angle's last cell, or in the cell after it."""
        last = self.numbers[-1]
        return angles.letter(row.cell(last)) or names.HEMISPHERES.get(row.cell(last + 1).lower())


def are_swapped(spreads: Sequence[Spread], rows: Sequence[Row]) -> bool:
    """Whether in all these rows the latitude is east or west, and the longitude north or south."""
    lat, lon = ({*map(spread.letter, rows)} for spread in spreads)
    return bool(rows) and lat <= {"E", "W"} and lon <= {"N", "S"}


def _number(cell: str) -> float:
    """The number of degrees, minutes or seconds in a cell, or NaN."""
    readings = text_table.readings(text_table.plain(cell).rstrip("°'\""))
    return min(readings.values(), key=abs, default=math.nan)


def _values(rows: Sequence[Row], column: int) -> list[float]:
    """A column's numbers, with NaN for any other filled cell."""
    return [_number(row.cell(column)) for row in rows if row.cell(column)]


def _all_whole(rows: Sequence[Row], column: int) -> bool:
    """Whether a column holds whole numbers only."""
    return all(value.is_integer() for value in _values(rows, column))


def _named(header: Row, role: str, part: str) -> int | None:
    fitting = (names.role(c) == role and names.part(c) == part for c in header.cells)
    return next((column for column, fits in enumerate(fitting) if fits), None)


def _number_columns(header: Row, rows: Sequence[Row], own: int, other: int, role: str) -> list[int]:
    """The column of degrees, and as long as the last is whole, a column of its sixtieths."""
    columns = [own]
    for part in ("minutes", "seconds"):
        if not _all_whole(rows, columns[-1]):
            break
        column = _named(header, role, part)
        if column is None:
            column = columns[-1] + 1
            values = _values(rows, column)
            if not (values and all(abs(value) <= 60 for value in values)):
                break
        if column in (other, *columns):
            break
        columns.append(column)
    return columns


def _hemisphere_column(
    header: Row, rows: Sequence[Row], numbers: Sequence[int], role: str
) -> int | None:
    """A column of N and S, or of E and W, that is named as one or stands beside the angle."""
    wanted = {"N", "S"} if role == "lat" else {"E", "W"}
    named = _named(header, role, "hemisphere")
    likely = [c for c, cell in enumerate(header.cells) if names.part(cell) == "hemisphere"]
    candidates = [numbers[-1] + 1, max(numbers[0] - 1, 0), *likely]
    for column in candidates if named is None else [named]:
        letters = {
            names.HEMISPHERES.get(row.cell(column).lower()) for row in rows if row.cell(column)
        }
        if letters & wanted and (letters <= wanted or column == named):
            return column
    return None


def _is_headed(header: Row, column: int | None) -> bool:
    """Whether a column is headed as a hemisphere. "dir" alone may be that of an antenna."""
    heading = "" if column is None else header.cell(column)
    vague = {"dir", "direction", "ref", "h"} & {*names.words(heading)}
    return names.part(heading) == "hemisphere" and (not vague or bool(names.role(heading)))


def find_spreads(
    header: Row, rows: Sequence[Row], latitude: int, longitude: int
) -> tuple[list[Spread], str | None]:
    """The columns of latitude and longitude in these sample `rows`, and a notice if unsure."""
    roles = ("lat", "lon")
    found = [
        _number_columns(header, rows, latitude, longitude, "lat"),
        _number_columns(header, rows, longitude, latitude, "lon"),
    ]
    # A stray column of heights beside one coordinate has no counterpart beside the other.
    numbers = [columns[: min(map(len, found))] for columns in found]
    spreads = [
        Spread(tuple(columns), _hemisphere_column(header, rows, columns, role))
        for columns, role in zip(numbers, roles, strict=True)
    ]
    if any(spread.hemisphere is None for spread in spreads):
        # Without a counterpart or a name, a column of "N" more likely means no.
        spreads = [s if _is_headed(header, s.hemisphere) else Spread(s.numbers) for s in spreads]
    added = [c for s in spreads for c in (*s.numbers[1:], s.hemisphere) if c is not None]
    if unnamed := [column for column in added if not names.part(header.cell(column))]:
        return spreads, (
            f"the columns {unnamed}, counted from 0, are read as the minutes, seconds or "
            "hemisphere of the angle beside them"
        )
    if [spread.hemisphere for spread in spreads].count(None) == 1:
        return spreads, "only one coordinate has a hemisphere column; the other goes by its sign"
    if len(numbers[0]) == 1 and len(rows) > 1 and all(_all_whole(rows, c[0]) for c in numbers):
        return spreads, (
            "the positions are whole degrees, 111 km apart; if other columns hold the rest, "
            "name them lat_min, lat_sec, lon_min and lon_sec"
        )
    return spreads, None
