"""What the headings of a site list's columns mean."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_LONGEST_NAME = 200

# Written as `words` leaves them: lower case, without accents.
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
    "mi": "mi mile miles",
    "cm": "cm",
    "mm": "mm",
    "degrees": "deg degree degrees dd grad °",
}
# A column in one of these is preferred to the same coordinate in another unit.
_USUAL_UNITS = ("m", "km", "ft", "degrees")
_PARTS = {
    "minutes": "m mm mn min mins minute minutes minuten minutos minuti",
    "seconds": "s ss sc sec secs second seconds secondes secondi sek sekunde sekunden seg segundos",
    "hemisphere": "h hem hemi hemisphere hemisferio dir direction ref ns ew",
}
# "O" is left out: it is east in German and west in Spanish.
_HEMISPHERE_WORDS = {
    "N": "n north nord norte",
    "S": "s south sud süd sur sul",
    "E": "e east est este leste ost",
    "W": "w west ouest oeste ovest",
}
HEMISPHERES = {word: h for h, text in _HEMISPHERE_WORDS.items() for word in text.split()}
_PART_OF = {word: part for part, text in _PARTS.items() for word in text.split()}
_RUN_TOGETHER = re.compile(
    rf"\b(latitude|longitude|lat|long|lon|lng)(d|deg|{'|'.join(_PART_OF)})\b"
)
_ROLE_OF = {word: role for role, text in _ROLES.items() for word in text.split()}
_UNIT_OF = {word: unit for unit, text in _UNITS.items() for word in text.split()}
_FILLER = re.compile(
    r"site|bs|ap|cell|tower|station|pos|position|loc|location|coord|coordinate|koordinate|utm|gps"
    r"|wgs|84|geo|dec|decimal|in|n|e|d"
)
RADIANS = {"rad", "radian", "radians"}
_TITLE = re.compile(r"(^units?|\b(coordinates|positions|x (and )?y)( are)?)( in)? (?P<unit>\S+)")
_LABEL_WORDS = ("name", "id", "site")


def words(cell: str) -> list[str]:
    """The words of a name: "siteLat (°)" gives site, lat and °."""
    text = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell[:_LONGEST_NAME]))
    text = "".join(c for c in text if not unicodedata.combining(c))
    text = _RUN_TOGETHER.sub(r"\1 \2", text.casefold().replace("_", " "))
    return re.findall(r"[^\W\d_]+|\d+|°", text)


def unit_named(cell: str) -> str | None:
    """The unit that a header cell states."""
    return next((_UNIT_OF[word] for word in words(cell) if word in _UNIT_OF), None)


def hemispheres(headings: Sequence[str]) -> list[str]:
    """The hemisphere that the heading of the latitude, and of the longitude, names, or ""."""
    both = [{*words(re.sub(r"['’]s\b", "", heading))} for heading in headings]
    letters = []
    for heading, own, other, allowed in zip(headings, both, both[::-1], ("NS", "EW"), strict=True):
        if {"m", "mm"} & own:  # "D M S" ends in seconds
            own = own - {"s"}
        named = {HEMISPHERES.get(word, "?") for word in own - other} & {*allowed}
        # "S negative" and "(- for W)" only explain the usual signs.
        explains = re.search(r"neg|minus|<|[(\[,=] ?[-−]|[-−] ?([)\]]|ve|for)", heading.lower())
        letters.append(named.pop() if len(named) == 1 and not explains else "")
    return letters


def are_units(cells: Sequence[str]) -> bool:
    """Whether these cells state units or hemispheres, as a row under the header may."""
    filled = [cell for cell in cells if cell]
    known = {*_UNIT_OF, *HEMISPHERES, *RADIANS}
    has_digits = re.search(r"\d", "".join(cells))
    return bool(filled) and not has_digits and all(known & {*words(cell)} for cell in filled)


def unit_in_titles(rows: Iterable[Sequence[str]]) -> str | None:
    """The unit of a title such as "Coordinates in km" or "unit: ft"."""
    found = (_TITLE.search(" ".join(words(" ".join(cells)))) for cells in rows)
    return next((_UNIT_OF[m["unit"]] for m in found if m and m["unit"] in _UNIT_OF), None)


def role(cell: str, loose: bool = True) -> str | None:
    """One of lat, lon, x and y. Unless `loose`, no unknown word may stand beside it."""
    telling = [
        w for w in words(cell) if _UNIT_OF.get(w) not in _USUAL_UNITS and not _FILLER.fullmatch(w)
    ]
    roles = {_ROLE_OF[word] for word in telling if word in _ROLE_OF}
    roles = (roles & {"lat", "lon"}) or roles  # "Latitude (north)"
    if len(roles) == 1 and (loose or all(word in _ROLE_OF for word in telling)):
        return roles.pop()
    return None


def roles_in_order(cell: str) -> list[str]:
    """The roles in a heading that names both coordinates, such as "LatLng" or "x_y"."""
    found = re.sub(r"\b(lat|lon|lng|x)(lat|long|lon|lng|y)\b", r"\1 \2", " ".join(words(cell)))
    return [_ROLE_OF[word] for word in found.split() if word in _ROLE_OF]


def part(cell: str) -> str | None:
    """Which part of an angle a heading names: minutes, seconds or hemisphere."""
    found = words(cell)
    if "".join(found[-2:]) in ("ns", "ew", "we"):  # "N/S"
        return "hemisphere"
    return next((_PART_OF[word] for word in found if word in _PART_OF), None)


def roles(cells: Sequence[str], loose: bool) -> list[str | None]:
    """The role of each heading. Beside a column of degrees, its minutes and such have none."""
    found = [role(cell, loose) for cell in cells]
    is_part = [r in ("lat", "lon") and bool(part(c)) for c, r in zip(cells, found, strict=True)]
    whole = {role(cell) for cell in cells if not part(cell)} if any(is_part) else ()
    return [None if p and r in whole else r for r, p in zip(found, is_part, strict=True)]


def label_among(cells: Sequence[str]) -> int | None:
    """The position of the heading under which sites are named."""
    return next((i for w in _LABEL_WORDS for i, c in enumerate(cells) if w in words(c)), None)
