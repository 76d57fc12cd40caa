"""The sites in a GeoJSON, KML or KMZ file."""

import dataclasses
import json
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from mcpgym.io import text_table
from mcpgym.io.formats import damaged, unpacks_safely
from mcpgym.io.sites import names
from mcpgym.io.sites.earth import Frame, coordinate_system
from mcpgym.io.sites.table import SiteTable
from mcpgym.io.text_table import Row

_DOCUMENT_START = re.compile(r"[^\s\x1e]")


class Feature(NamedTuple):
    """A thing on a map. A position is [x, y, ...], and an outline is a list of them."""

    label: str
    points: list[Any]
    outlines: list[Any]
    folder: str = ""


def read_map(path: Path, kind: str, options: Mapping[str, Any]) -> tuple[SiteTable, Frame]:
    """The file's positions, and how they are meant. `options` are those of `load_sites`."""
    table, stated_crs = _positions(path, kind, options["encoding"])
    units = options["units"]
    name = options["crs"] or (stated_crs if units is None else None)
    crs = None if name is None else coordinate_system(name)
    if units not in (None, "degrees") or (crs is not None and crs.is_projected):
        return table, Frame(None if units == "degrees" else units, crs)
    degrees = table.coordinates[:, ::-1]
    if (outside := np.flatnonzero((abs(degrees) > (90, 360)).any(axis=1))).size:
        row, position = table.rows[outside[0]], table.coordinates[outside[0]].tolist()
        raise ValueError(
            f"{table.names([row])} is at {position}, "
            "which is not (longitude, latitude); give the map projection, such as "
            "crs='EPSG:3857', or units='m' for plain x and y"
        )
    return dataclasses.replace(table, coordinates=degrees), Frame("degrees")


def _positions(path: Path, kind: str, encoding: str | None) -> tuple[SiteTable, str | None]:
    """The positions as (x, y) or (longitude, latitude), and the file's coordinate system."""
    crs = None
    try:
        if kind == "geojson":
            features, crs = _geojson(next(text_table.decodings(path.read_bytes(), encoding)))
        else:
            documents = _kmz_documents(path) if kind == "kmz" else [path.read_bytes()]
            texts = [next(text_table.decodings(data, encoding)) for data in documents]
            features = [feature for text in texts for feature in _kml(text, len(texts) == 1)]
        return _table(features, "feature" if kind == "geojson" else "placemark"), crs
    except (AttributeError, LookupError, TypeError, RecursionError, OverflowError) as error:
        raise damaged(f"it is not laid out as the format requires: {error}") from None
    except json.JSONDecodeError as error:
        if not (found := error.doc[error.pos :].strip()[:20]) or "Unterminated" in error.msg:
            raise damaged(error) from None
        raise ValueError(
            f"line {error.lineno} is not valid JSON at {found!r}; mend it there. JSON has no "
            "comments, no Markdown fence, and no comma after a last item"
        ) from None
    except expat.ExpatError as error:
        raise damaged(error) from None


def _table(features: list[Feature], noun: str) -> SiteTable:
    """The points. Only a file without any has the centres of its polygons taken."""
    has_points = any(feature.points for feature in features)
    coordinates, rows, skipped = [], [], []
    in_folder: Counter[str] = Counter()
    for number, feature in enumerate(features, 1):
        row = Row(number, [feature.label])
        try:
            found = feature.points if has_points else [_centre(o) for o in feature.outlines]
            positions = [[float(point[0]), float(point[1])] for point in found]
            if not (np.abs(positions) < 1e9).all():
                raise ValueError
        except (ValueError, TypeError, LookupError):
            raise ValueError(f"{noun} {number} has no valid position; mend or remove it") from None
        coordinates += positions
        rows += [row] * len(positions)
        in_folder[feature.folder] += len(positions)
        skipped += [] if positions else [row]
    if not rows:
        raise ValueError(f"the file has no {noun} with a point or a polygon")
    notice = None if has_points else "the file has no points, so each polygon's centre is a site"
    origin = "points" if has_points else "the centres of polygons"
    folders = [f"{name[:40]!r}: {count}" for name, count in in_folder.items() if count]
    return SiteTable(np.array(coordinates), None, rows, skipped, 0, noun, origin, [notice], folders)


def _centre(outline: Any) -> np.ndarray:
    """The centroid of the area inside an outline."""
    corners = np.array([corner[:2] for corner in outline], float)
    here = corners - corners[0]
    ahead = np.roll(here, -1, axis=0)
    areas = here[:, 0] * ahead[:, 1] - here[:, 1] * ahead[:, 0]
    return corners[0] + (areas @ (here + ahead) / (3 * areas.sum()) if areas.sum() else 0)


def _geojson(text: str) -> tuple[list[Feature], str | None]:
    documents: list[Any] = []
    decoder, end = json.JSONDecoder(), 0
    # A text sequence has one document after another, parted by line breaks or record separators.
    while start := _DOCUMENT_START.search(text, end):
        document, end = decoder.raw_decode(text, start.start())
        documents += document if isinstance(document, list) else [document]
    items: list[Any] = []
    for document in documents:
        is_collection = isinstance(document, dict) and document.get("type") == "FeatureCollection"
        items += document["features"] if is_collection else [document]
    if not all(
        isinstance(item, dict) and {"geometry", "coordinates", "geometries"} & {*item}
        for item in items
    ):
        raise ValueError(
            "this is JSON, but not GeoJSON; export it as GeoJSON, or save its records as CSV "
            "with the columns lat and lon, or x and y"
        )
    features = []
    for item in items:
        properties = item.get("properties") or {}
        label = names.label_among(list(properties))
        feature = Feature("" if label is None else str([*properties.values()][label]), [], [])
        _collect(item.get("geometry", item), feature)
        features.append(feature)
    crs = next((d["crs"].get("properties") for d in documents if d.get("crs")), None)
    return features, crs and str(crs.get("name") or f"EPSG:{crs.get('code')}")


def _collect(geometry: Any, feature: Feature) -> None:
    """Add a GeoJSON geometry's points and outlines to `feature`."""
    if not geometry:
        return
    for inner in geometry.get("geometries", ()):
        _collect(inner, feature)
    kind, coordinates = geometry["type"], geometry.get("coordinates")
    parts = coordinates if kind.startswith("Multi") else [coordinates] * bool(coordinates)
    if kind.endswith("Point"):
        feature.points.extend(parts)
    elif kind.endswith("Polygon"):
        feature.outlines.extend(rings[0] for rings in parts)


def _kmz_documents(path: Path) -> list[bytes]:
    """Each KML file in the archive, read no further than the size that the archive states."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [
                m
                for m in archive.infolist()
                if re.fullmatch(r"(?i)(?!__MACOSX).*\.kml", m.filename)
            ]
            if not all(map(unpacks_safely, members)):
                raise ValueError("it is packed by a method that KMZ does not use")
            return [archive.open(member).read(member.file_size) for member in members]
    except Exception as error:  # zipfile answers damage with many kinds of exception
        raise damaged(error) from None


def _xml(text: str) -> Element:
    """The tree without namespace prefixes, which hand-made KML often leaves undeclared."""

    def refuse_entities(*_: object) -> None:
        raise ValueError(
            "the file defines XML entities, which can expand without limit; save it again from "
            "Google Earth or QGIS"
        )

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, _: builder.start(tag.rpartition(":")[2], {})
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_entities
    parser.Parse(text.lstrip(), True)
    return builder.close()


def _kml(text: str, alone: bool) -> Iterator[Feature]:
    """The placemarks. A document that is `alone` also gives its links, as features to skip."""

    def positions(element: Element) -> list[list[str]]:
        tuples = re.sub(r" ?, ?", ",", " ".join((element.text or "").split())).split()
        return [position.split(",") for position in tuples]

    root = _xml(text)
    folder_of: dict[Element, str] = {}
    for folder in root.iter("Folder"):
        folder_of |= dict.fromkeys(folder, (folder.findtext("name") or "").strip())
    for placemark in root.iter("Placemark"):
        holders = [
            placemark,
            *placemark.iterfind("MultiGeometry"),
            *placemark.iterfind("*/MultiGeometry"),
        ]
        points = (e for holder in holders for e in holder.iterfind("Point/coordinates"))
        rings = (e for h in holders for e in h.iterfind("Polygon/outerBoundaryIs/*/coordinates"))
        yield Feature(
            (placemark.findtext("name") or "").strip(),
            [position for point in points for position in positions(point)],
            [positions(ring) for ring in rings],
            folder_of.get(placemark, ""),
        )
    if alone:
        for link in root.iter("NetworkLink"):
            yield Feature(f"link to {link.findtext('*/href')}", [], [])
