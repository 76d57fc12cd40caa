"""Latitudes and longitudes, in the forms that people and GPS loggers write."""

import re
from collections.abc import Sequence

from mcpgym.io import text_table
from mcpgym.io.sites.names import HEMISPHERES
from mcpgym.io.text_table import Row

_PART = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW+-]?) ?(?P<degrees>{_PART}) ?(?:[°od:-] ?)?"
    rf"(?:(?<=[°od: -])(?P<minutes>{_PART}) ?(?:['m:-] ?)?"
    rf"(?:(?<=['m: -])(?P<seconds>{_PART}) ?(?:\"|''|s)?)?)?[ -]?(?P<after>[NSEW]?)",
    re.ASCII,
)
_ANGLE_SIGNS = ("", *"NSEW+-", "-S", "-W")
# Registers also write "405812N" and "40N5812".
_PACKED_ANGLES = (
    re.compile(r"(?P<d>\d{2,3})(?P<m>\d\d)(?P<s>\d\d(?:\.\d+)?) ?(?P<h>[NSEW])"),
    re.compile(r"(?P<h>[NSEW])(?P<d>\d{2,3})(?P<m>\d\d)(?P<s>\d\d(?:\.\d+)?)"),
    re.compile(r"(?P<d>\d{1,3})(?P<h>[NSEW])(?P<m>\d\d)'? ?(?P<s>\d\d(?:\.\d+)?)\"?"),
)
# GPS loggers (NMEA) write 48° 7.038' as "4807.038 N". Spreadsheets drop its leading zeros.
_DEGREES_AND_MINUTES = re.compile(r"([NSEW]?) ?(\d{1,5}(?:[.,]\d+)?(?:[eE]\+\d\d)?) ?([NSEW]?)")
_KINDS = (("a latitude", "NS", -90, 90), ("a longitude", "EW", -180, 360))


def _plain(cell: str) -> str:
    """The cell with a letter in place of a hemisphere's name."""
    return re.sub(
        r"[^\W\d_]{3,}", lambda w: HEMISPHERES.get(w[0].lower(), w[0]), text_table.plain(cell)
    )


def letter(cell: str) -> str:
    """The hemisphere that a cell names, or ""."""
    letters = re.findall(r"(?<![A-Za-z])[NSEW](?![A-Za-z+-])", _plain(cell))
    is_number = text_table.readings(cell)  # as in "1.5E3"
    return letters[-1] if letters and not is_number and re.search(r"\d", cell) else ""


def angle(cell: str, hemispheres: str) -> float | None:
    """Degrees from "-37.8", "37,8° S" or "37°48'54\"S". `hemispheres` is "NS" or "EW"."""
    text = _plain(cell)
    for pattern in _PACKED_ANGLES:
        if packed := pattern.fullmatch(text):
            text = packed.expand(r"\g<d> \g<m> \g<s> \g<h>")
    if (number := text_table.ungrouped_number(text)) is not None:
        return number
    match = _ANGLE.fullmatch(text)
    if not match or match["before"] + match["after"] not in _ANGLE_SIGNS:
        return None
    sign = match["after"] or match["before"] or "+"
    parts = [match[name] for name in ("degrees", "minutes", "seconds") if match[name]]
    values = [float(part.replace(",", ".")) for part in parts]
    if sign not in hemispheres + "+-" or not all(map(float.is_integer, values[:-1])):
        return None
    if any(value > 60 for value in values[1:]):
        return None
    return (-1 if sign in "SW-" else 1) * sum(value / 60**i for i, value in enumerate(values))


def is_angle(cell: str) -> bool:
    """Whether a cell could be a latitude or a longitude."""
    return angle(cell, "NSEW") is not None or bool(_DEGREES_AND_MINUTES.fullmatch(_plain(cell)))


def _with_minutes_apart(
    positions: Sequence[Sequence[str]], stated: Sequence[str]
) -> list[list[str]] | None:
    """The positions as "48 7.038 N", if the file writes them as GPS loggers do."""
    rewritten, has_fraction = [], False
    for position in positions:
        texts, could_be_degrees = [*position], True
        for i, (_, _, _, most) in enumerate(_KINDS):
            if not (match := _DEGREES_AND_MINUTES.fullmatch(_plain(texts[i]))):
                if angle(texts[i], "NSEW") is not None:
                    return None
                continue  # a faulty cell, which is reported later
            number = float(match[2].replace(",", "."))
            if not (hemisphere := match[1] + match[3] or stated[i]):
                return None
            texts[i] = f"{number // 100:.0f} {number % 100:.9f} {hemisphere}"
            could_be_degrees &= number <= most
            has_fraction |= number > most and not match[2].isdecimal()
        if could_be_degrees:
            return None
        rewritten.append(texts)
    return rewritten if has_fraction else None


def degrees(
    rows: Sequence[Row], positions: Sequence[Sequence[str]], stated: Sequence[str]
) -> tuple[list[list[float]], list[str]]:
    """The latitudes and the longitudes in these texts, and what the user should be told.

    `stated` has the hemisphere that each of the two headings names, or "".
    """
    positions = _with_minutes_apart(positions, stated) or positions
    columns, notices = [], []
    for texts, hemisphere, kind in zip(zip(*positions, strict=True), stated, _KINDS, strict=True):
        values = [_checked(row, text, *kind) for row, text in zip(rows, texts, strict=True)]
        if hemisphere in ("S", "W"):
            bare = [i for i, text in enumerate(texts) if not letter(text)]
            if any(values[i] > 0 for i in bare):
                for i in bare:
                    values[i] = -values[i]
            elif bare:
                notices.append(
                    f"the heading of {kind[0]} says {hemisphere}, and its negative numbers are "
                    f"read as {hemisphere} too; a heading without the {hemisphere} confirms that"
                )
        columns.append(values)
    return columns, notices


def _checked(row: Row, text: str, kind: str, letters: str, low: int, high: int) -> float:
    value = angle(text, letters)
    if value is None and not (_DEGREES_AND_MINUTES.fullmatch(text) and letter(text) in letters):
        raise text_table.unreadable(row, text, kind)
    if value is None or not low <= value <= high:
        raise ValueError(
            f"line {row.line}: {text[:40]} is not {kind} ({low} to {high} degrees); if the columns "
            "are swapped, swap their headings, and if they are in metres, give units='m'. Degrees "
            "that run into their minutes need both hemispheres, as in 4058.2N or 405812N"
        )
    return value
