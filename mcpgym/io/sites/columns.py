"""Finding the header of a site list, and its two coordinate columns."""

import contextlib
import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Sequence

from mcpgym.io import text_table
from mcpgym.io.text_table import Row

_ROWS_SEARCHED = 100
_CHARACTERS_SEARCHED = 100_000
_LONGEST_NAME = 200

# Written as `_words` leaves them: lower case, without accents.
_ROLES = {
    "lat": "lat latitude latitud latitudine breite breitengrad широта 纬度 緯度",
    "lon": "lon lng long longitude longitud longitudine lange laenge langengrad laengengrad "
    "долгота 经度 経度",
    "x": "x easting east rechtswert ostwert xpos posx xcoord coordx",
    "y": "y northing north hochwert nordwert ypos posy ycoord coordy",
}
_UNITS = {
    "m": "m meter meters metre metres",
    "km": "km kilometer kilometers kilometre kilometres",
    "ft": "ft feet foot",
    "degrees": "deg degree degrees dd grad °",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_FILLER = re.compile(
    r"site|bs|ap|cell|tower|station|pos|position|loc|location|coord|coordinate|koordinate|utm|gps"
    r"|wgs|84|geo|dec|decimal|in|n|e"
)
_LABEL_WORDS = ("name", "id", "site")


def _words(cell: str) -> list[str]:
    """The words of a name: "siteLat (°)" gives site, lat and °."""
    text = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell[:_LONGEST_NAME]))
    text = "".join(c for c in text if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+|°", text.casefold())


def unit_named(cell: str) -> str | None:
    """The unit that a header cell states."""
    return next((_UNIT_OF[word] for word in _words(cell) if word in _UNIT_OF), None)


def _role(cell: str, loose: bool = True) -> str | None:
    """One of lat, lon, x and y. Unless `loose`, no unknown word may stand beside it."""
    words = [w for w in _words(cell) if w not in _UNIT_OF and not _FILLER.fullmatch(w)]
    roles = {_ROLE_OF[word] for word in words if word in _ROLE_OF}
    roles = (roles & {"lat", "lon"}) or roles  # "Latitude (north)"
    if len(roles) == 1 and (loose or all(word in _ROLE_OF for word in words)):
        return roles.pop()
    return None


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where a table's coordinates are. In degrees, `columns` is (latitude, longitude)."""

    text: str
    delimiter: str
    header: Row | None
    columns: tuple[int, int]
    units: str | None
    notice: str | None = None

    @property
    def label_column(self) -> int | None:
        """The column that names the sites, if one does."""
        cells = self.header.cells if self.header else []
        found = (i for word in _LABEL_WORDS for i, c in enumerate(cells) if word in _words(c))
        return next((i for i in found if i not in self.columns), None)


@dataclasses.dataclass(frozen=True)
class _Head:
    """The first rows of a text under one delimiter."""

    text: str
    delimiter: str
    rows: list[Row]

    def layout(
        self, header: Row | None, pair: Sequence[int], units: str | None, notice: str | None = None
    ) -> Layout:
        """The layout of these two columns: their names settle the order, and perhaps the unit."""
        names = [header.cell(column) if header else "" for column in pair]
        roles = [_role(name) for name in names]
        if units is None:
            stated = {unit_named(name) for name in names} - {None}
            if len(stated) > 1:
                raise ValueError(f"the columns {names} have different units")
            units = "degrees" if {*roles} == {"lat", "lon"} else next(iter(stated), None)
        backwards = (["lon", "lat"], ["x", "y"] if units == "degrees" else ["y", "x"])
        first, second = pair[::-1] if roles in backwards else pair
        return Layout(self.text, self.delimiter, header, (first, second), units, notice)


def _has_numbers(row: Row, pair: Sequence[int]) -> bool:
    cells = [row.cell(column) for column in pair]
    return all(text_table.readings(c) or text_table.angle(c, "NSEW") is not None for c in cells)


def _heads(data: bytes, encoding: str | None) -> list[_Head]:
    heads = []
    for text in text_table.decodings(data, encoding):
        start = text[:_CHARACTERS_SEARCHED]
        if len(start) < len(text):
            start = start[: max(start.rfind("\n"), start.rfind("\r"))]
        for delimiter in text_table.DELIMITERS:
            rows: list[Row] = []
            # Under the right delimiter, reading all the rows raises the error again.
            with contextlib.suppress(ValueError):
                rows.extend(itertools.islice(text_table.rows(start, delimiter), _ROWS_SEARCHED))
            heads.append(_Head(text, delimiter, rows))
    return heads


def _by_usual_names(heads: Sequence[_Head], units: str | None) -> Layout | None:
    """The best row of usual names. A title may mention x and y too, but no numbers follow it."""
    found: list[tuple] = []
    for head, loose in itertools.product(heads, (False, True)):
        for i, row in enumerate(head.rows):
            roles = [_role(cell, loose) for cell in row.cells]
            kinds = [kind for kind in (("lat", "lon"), ("x", "y")) if {*kind} <= {*roles}]
            if kinds:
                kind = kinds[-1 if units in ("m", "km", "ft") else 0]
                pair = [roles.index(role) for role in kind]
                numbers = any(_has_numbers(below, pair) for below in head.rows[i + 1 : i + 3])
                if numbers or not (loose or head.delimiter == " "):
                    rank = (not numbers, head.delimiter == " ", loose, len(found))
                    found.append((rank, head, row, roles, kind, pair, len(kinds) > 1))
    if not found:
        return None
    rank, head, row, roles, kind, pair, both_kinds = min(found)
    fitting = [cell for cell, role in zip(row.cells, roles, strict=True) if role in kind]
    if len(fitting) > 2:
        raise ValueError(f"several columns could be the position: {fitting}; give columns=")
    unsure = rank[2] or (both_kinds and units is None)
    notice = f"the position is taken from {fitting}; columns= chooses others" if unsure else None
    return head.layout(row, pair, units, notice)


def _by_given_names(
    heads: Sequence[_Head], names: Sequence[str], units: str | None
) -> Layout | None:
    wanted = [_words(name) for name in names]
    for head in heads:
        for row in head.rows:
            cells = [_words(cell) for cell in row.cells]
            if all(name in cells for name in wanted):
                if any(cells.count(name) > 1 for name in wanted) or wanted[0] == wanted[1]:
                    raise ValueError(f"columns={names} is ambiguous; give positions, from 0")
                return head.layout(row, [cells.index(name) for name in wanted], units)
    return None


def _by_position(
    heads: Sequence[_Head], pair: Sequence[int] | None, units: str | None
) -> Layout | None:
    """Numbered columns, or with `pair` None a table of two columns and no header."""
    notice = None
    if pair is None:
        order = "latitude, longitude" if units == "degrees" else "x, y"
        notice = f"the file has no header and is read as {order}; columns=[0, 1] confirms that"
    # Commas come last: they also split the numbers of "1,5;2,5" into cells that look valid.
    for head in sorted(heads, key=lambda head: head.delimiter in ", "):
        numeric = [_has_numbers(row, pair or (0, 1)) for row in head.rows]
        if pair is None and numeric and all(numeric) and {len(r.cells) for r in head.rows} == {2}:
            return head.layout(None, (0, 1), units, notice)
        if pair is not None and any(numeric):
            first = numeric.index(True)
            # The row above is where reading starts; its names and width count for nothing.
            header = Row(head.rows[first - 1].line, []) if first else None
            if first and any(_has_numbers(head.rows[first - 1], [column]) for column in pair):
                header = Row(head.rows[first - 1].line - 1, [])  # a faulty row, to be reported
            return head.layout(header, pair, units)
    return None


def find_layout(
    data: bytes, columns: Sequence[str | int] | None, units: str | None, encoding: str | None
) -> Layout:
    """Find the encoding, delimiter and header under which the coordinate columns appear."""
    heads = _heads(data, encoding)
    if columns is None:
        layout = _by_usual_names(heads, units) or _by_position(heads, None, units)
    elif isinstance(columns[0], str):
        layout = _by_given_names(heads, [str(name) for name in columns], units)
    else:
        layout = _by_position(heads, [int(column) for column in columns], units)
    if layout:
        return layout
    rows = [row for head in heads if head.delimiter != " " for row in head.rows[:10]]
    if not rows:
        raise ValueError("the file has no rows")
    if "\0" in heads[0].text[:4096]:
        raise ValueError("this is not a text file; save the site list as CSV")
    widest = max(rows, key=lambda row: (len(row.cells), -row.line))
    wanted = f"columns {columns}" if columns else "x and y, or latitude and longitude, columns"
    raise ValueError(
        f"found no {wanted}; line {widest.line} has {[c[:30] for c in widest.cells[:20]]}; give "
        "columns= with two names or positions from 0 (and units='degrees' for latitude, longitude)"
    )
