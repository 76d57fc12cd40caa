"""Finding the header of a site list, and its two coordinate columns."""

import contextlib
import dataclasses
import itertools
from collections.abc import Mapping, Sequence

from mcpgym.io import text_table
from mcpgym.io.sites import angles, cells, names
from mcpgym.io.sites.earth import METRES
from mcpgym.io.text_table import Row

_ROWS_SEARCHED = 100
_CHARACTERS_SEARCHED = 100_000


class NoCoordinates(ValueError):
    """Nothing in the text looks like a site list."""


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where a table's coordinates are. In degrees, `columns` is (latitude, longitude).

    If one cell holds both, `columns` has its position twice, and `order` says which comes first.
    `hemispheres` are those that the two headings name.
    """

    text: str
    delimiter: str
    header: Row | None
    columns: tuple[int, int]
    units: str | None
    notices: Sequence[str | None] = ()
    spreads: Sequence[cells.Spread] = ()
    hemispheres: Sequence[str] = ("", "")
    order: int = 1

    @property
    def label_column(self) -> int | None:
        """The column that names the sites, if one does."""
        headings = self.header.cells if self.header else []
        return names.label_among([c * (i not in self.columns) for i, c in enumerate(headings)])

    def coordinates(self, row: Row) -> list[str]:
        """The text of the row's two coordinates."""
        if self.spreads:
            return [spread.text(row) for spread in self.spreads]
        first, second = (row.cell(column) for column in self.columns)
        if self.columns[0] != self.columns[1]:
            return [first, second]
        if pair := cells.pair_in(first):
            return list(pair.texts[:: self.order])
        # Among complex numbers, a real one may lack its "+0i".
        real = text_table.readings(first) and self.units != "degrees"
        return [first, "0" if real else first and "?"]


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
        header_line = header.line if header else 0
        roles = [names.role(header.cell(column)) if header else None for column in pair]
        below = [row for row in self.rows if row.line > header_line]
        sample = [row for row in below if _has_numbers(row, pair)]
        said = self._said(header, below, pair)
        lettered = sample and all(angles.letter(sample[0].cell(column)) for column in pair)
        units = units or _stated_unit(said, {*roles} == {"lat", "lon"} or bool(lettered))
        if units is None:
            units = names.unit_in_titles(row.cells for row in self.rows if row.line < header_line)
        backwards = (["lon", "lat"], ["x", "y"] if units == "degrees" else ["y", "x"])
        first, second = pair[::-1] if roles in backwards else pair
        if units != "degrees":
            return Layout(self.text, self.delimiter, header, (first, second), units, (notice,))
        notices = [notice]
        spreads, doubt = cells.find_spreads(header or Row(0, []), sample, first, second)
        if cells.are_swapped(spreads, sample):
            first, second = second, first
            spreads, doubt = cells.find_spreads(header or Row(0, []), sample, first, second)
            notices.append(
                f"by their hemispheres, column {first} is read as the latitude and column {second} "
                "as the longitude (counted from 0); head them lat and lon to confirm that"
            )
        stated = names.hemispheres([" ".join(said[first]), " ".join(said[second])])
        columns, notices = (first, second), [*notices, doubt]
        return Layout(self.text, self.delimiter, header, columns, units, notices, spreads, stated)

    def _said(
        self, header: Row | None, below: Sequence[Row], pair: Sequence[int]
    ) -> dict[int, list[str]]:
        """What stands above each column: its heading, and its cell in a row of units."""
        above = [row for row in self.rows if header and row.line == header.line]
        if not (header and header.cells):  # numbered columns may have a title above them
            above = [row for row in above if below and len(row.cells) == len(below[0].cells)]
        above += [row for row in below[:1] if names.are_units([*map(row.cell, pair)])]
        return {column: [row.cell(column) for row in above] for column in pair}


def _stated_unit(said: Mapping[int, Sequence[str]], are_angles: bool) -> str | None:
    headings = [" ".join(texts) for texts in said.values()]
    if all(names.RADIANS & {*names.words(heading)} for heading in headings):
        raise ValueError(f"the columns {headings} are in radians; save them in degrees")
    if are_angles:
        return "degrees"
    stated = {names.unit_named(text) for texts in said.values() for text in texts} - {None}
    if len(stated) > 1:
        raise ValueError(f"the columns {headings} have different units; save both in one unit")
    return next(iter(stated), None)


def _has_numbers(row: Row, pair: Sequence[int]) -> bool:
    texts = [row.cell(column) for column in pair]
    return all(
        text_table.readings(cells.without_unit(text)[0]) or angles.is_angle(text) for text in texts
    )


def _heads(texts: Sequence[str], delimiters: Sequence[str]) -> list[_Head]:
    heads = []
    for text in texts:
        start = text[:_CHARACTERS_SEARCHED]
        if len(start) < len(text):
            start = start[: max(start.rfind("\n"), start.rfind("\r"))]
        for delimiter in delimiters:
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
            roles = names.roles(row.cells, loose)
            kinds = [kind for kind in (("lat", "lon"), ("x", "y")) if {*kind} <= {*roles}]
            if kinds:
                kind = kinds[-1 if units in METRES else 0]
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
    in_hemispheres = kind[0] == "lat" and any(names.hemispheres([*map(row.cell, pair)]))
    unsure = (rank[2] and not in_hemispheres) or (both_kinds and units is None)
    notice = f"the position is taken from {fitting}; columns= chooses others" if unsure else None
    return head.layout(row, pair, units, notice)


def _by_given_names(
    heads: Sequence[_Head], given: Sequence[str], units: str | None
) -> Layout | None:
    wanted = [names.words(name) for name in given]
    for head in heads:
        for row in head.rows:
            headings = [names.words(cell) for cell in row.cells]
            if all(name in headings for name in wanted):
                if any(headings.count(name) > 1 for name in wanted) or wanted[0] == wanted[1]:
                    raise ValueError(f"columns={given} is ambiguous; give positions, from 0")
                return head.layout(row, [headings.index(name) for name in wanted], units)
    return None


def _numbered_header(head: _Head, units: str | None) -> Row | None:
    """The header "0,1" or ",0,1" that pandas gives to columns without names."""
    if len(head.rows) < 2:
        return None
    first, *others = head.rows
    numbers = first.cells[1:] if first.cells[0] == "" else first.cells
    if len(numbers) < 2 or numbers != [str(i) for i in range(len(numbers))]:
        return None
    # On a grid of whole kilometres, (0, 1) is a likely site.
    on_grid = units == "km" and all(cell.lstrip("-").isdecimal() for cell in others[0].cells)
    return None if on_grid and numbers is first.cells else first


def _by_position(
    heads: Sequence[_Head], given: Sequence[int] | None, units: str | None
) -> Layout | None:
    """Numbered columns, or with `given` None a table of two columns without names."""
    # Commas come last: they also split the numbers of "1,5;2,5" into cells that look valid.
    for head in sorted(heads, key=lambda head: head.delimiter in ", "):
        numbered = _numbered_header(head, units)
        rows = head.rows[1:] if numbered else head.rows
        n_labels = int(numbered is not None and numbered.cells[0] == "")
        pair = given or (n_labels, n_labels + 1)
        numeric = [_has_numbers(row, pair) for row in rows]
        notices = []
        if numbered and not n_labels:
            notices.append(
                f"line {numbered.line} is taken as the columns' numbers; if it is a site, put a "
                "header above it"
            )
        if (
            given is None
            and rows
            and all(numeric)
            and {len(r.cells) for r in rows} == {pair[1] + 1}
        ):
            order = "latitude, longitude" if units == "degrees" else "x, y"
            notices.append(
                f"the file has no header with names and is read as {order}; "
                f"columns=[{pair[0]},{pair[1]}] confirms that"
            )
            return head.layout(numbered, pair, units, "; ".join(notices))
        if given is not None and any(numeric):
            first = numeric.index(True)
            if not first:
                return head.layout(
                    numbered and Row(numbered.line, []), pair, units, "".join(notices)
                )
            has_units = first > 1 and names.are_units([*map(rows[first - 1].cell, pair)])
            return _below(head, rows[first - 1 - has_units], rows[first], pair, units)
    return None


def _below(head: _Head, above: Row, first: Row, pair: Sequence[int], units: str | None) -> Layout:
    """Numbered columns that start in the row `first`. The names above may tell their unit."""
    if any(_has_numbers(above, [column]) for column in pair):  # a faulty row, to be reported
        return head.layout(Row(above.line - 1, []), pair, units)
    aligned = len(above.cells) == len(first.cells)
    headings = [above.cell(column) * aligned for column in pair]
    if {*map(names.role, headings)} == {"lat", "lon"} and units in (None, "degrees"):
        return dataclasses.replace(head.layout(above, pair, units), header=Row(above.line, []))
    return head.layout(Row(above.line, []), pair, units)


def _is_vector(row: Row) -> bool:
    """Whether each cell is a position. Among complex numbers, a real one is."""
    reals = [cell for cell in row.cells if text_table.readings(cell)]
    if any(text_table.complex_number(cell) is not None for cell in row.cells):
        return all(cell in reals or cells.pair_in(cell) for cell in row.cells)
    return all(map(cells.pair_in, row.cells))


def _real_rows_above(rows: Sequence[Row], first: int) -> int:
    """How many sites on the x axis precede the first complex number: Excel leaves out "+0i"."""
    for column, cell in enumerate(rows[first].cells if rows else ()):
        if text_table.complex_number(cell) is not None:
            above = [row.cell(column) for row in reversed(rows[:first])]
            if first == 1 and "j" in cell and above[0].isdecimal():
                return 0  # pandas heads a column with its number
            return len(list(itertools.takewhile(text_table.readings, above)))
    return 0


def _in_one_column(
    heads: Sequence[_Head], given: str | int | None, units: str | None
) -> Layout | None:
    """A column whose cells each hold a whole position."""
    # Under a wrong delimiter, the two columns of "1.5,2.5" would pass for one.
    if any(_has_numbers(head.rows[-1], (0, 1)) for head in heads if head.rows):
        heads = [head for head in heads if head.rows and len(head.rows[-1].cells) > 1]
    for head in heads:
        pairs = ([cells.pair_in(cell) for cell in row.cells] for row in head.rows)
        first, found = next(((i, row) for i, row in enumerate(pairs) if any(row)), (0, []))
        if len(head.rows) == 1 and len(found) > 1 and _is_vector(head.rows[0]):
            return _in_one_column(_heads(["\n".join(head.rows[0].cells)], "\t"), None, units)
        first -= _real_rows_above(head.rows, first)
        header = head.rows[first - 1] if first else Row(0, [])
        wanted = {
            column: pair
            for column, pair in enumerate(found)
            if pair and given in (None, column, header.cell(column))
        }
        if len(wanted) > 1:
            raise NoCoordinates(
                f"the columns {list(wanted)}, counted from 0, each hold positions; give one, as "
                f"in columns=[{min(wanted)}]"
            )
        for column, pair in wanted.items():
            return _joint_layout(head, header, column, pair.first, units)
    return None


def _joint_layout(head: _Head, header: Row, column: int, first: str, units: str | None) -> Layout:
    heading = header.cell(column)
    roles = names.roles_in_order(heading)
    if first == "either" and len(roles) == 2:
        first = roles[0]
    in_degrees = first in ("lat", "lon") or "lat" in roles
    units = units or ("degrees" if in_degrees else names.unit_named(heading))
    notice = None
    if first == "either":
        order = "latitude, longitude" if units == "degrees" else "x, y"
        notice = f"column {column} is read as {order}; a heading such as lon_lat or x_y states it"
    backwards = first in (("x", "lon") if units == "degrees" else ("y",))
    place = (column, column)
    return Layout(
        head.text, head.delimiter, header, place, units, (notice,), order=-1 if backwards else 1
    )


def find_layout(
    texts: Sequence[str],
    delimiters: Sequence[str],
    columns: Sequence[str | int] | None,
    units: str | None,
) -> Layout:
    """Find the text, delimiter and header under which the coordinate columns appear.

    `texts` are the readings of one file under the encodings that it may have.
    """
    heads = _heads(texts, delimiters)
    if columns is None:
        layout = (
            _by_usual_names(heads, units)
            or _by_position(heads, None, units)
            or _in_one_column(heads, None, units)
        )
    elif len(columns) == 1:
        layout = _in_one_column(heads, columns[0], units)
    elif isinstance(columns[0], str):
        layout = _by_given_names(heads, [str(name) for name in columns], units)
    else:
        layout = _by_position(heads, [int(column) for column in columns], units)
    if layout:
        return layout
    rows = [row for head in heads if head.delimiter != " " for row in head.rows[:10]]
    if not rows:
        raise ValueError("the file has no rows")
    widest = max(rows, key=lambda row: (len(row.cells), -row.line))
    wanted = f"columns {columns}" if columns else "x and y, or latitude and longitude, columns"
    across = len(widest.cells) > 3 >= widest.line and all(len(head.rows) <= 3 for head in heads)
    raise NoCoordinates(
        f"found no {wanted}; line {widest.line} has {[c[:30] for c in widest.cells[:20]]}; give "
        "columns= with two names or positions from 0 (and units='degrees' for latitude, longitude)"
        + "; but if each column is a site, save the table transposed"
        * across
    )
