"""Site positions from a CSV file."""

import numbers
import warnings
from collections.abc import Sequence

import numpy as np

from mcpgym import _checks
from mcpgym._files import PathLike
from mcpgym.io.paths import existing_file
from mcpgym.io.sites.columns import find_layout
from mcpgym.io.sites.table import SiteTable, read_table

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_LARGEST_FILE_BYTES = 50_000_000
# WGS 84
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
_MEAN_RADIUS_M = 6_371_009.0
# Sites that fill a disc evenly lie within 1.5 times their median distance from the middle.
_OUTLIER_FACTOR = 6.0
# Unlabelled x and y that put sites closer than this are probably kilometres or degrees.
_CLOSEST_SPACING_M = 5.0


def load_sites(
    path: PathLike,
    *,
    nearest: int | None = None,
    around: Sequence[float] | None = None,
    columns: Sequence[str | int] | None = None,
    units: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    merge_m: float = 1.0,
) -> np.ndarray:
    """Read (N_B, 2) site positions in metres, in the file's order, from a CSV file.

    x and y keep the file's origin. Latitude and longitude (WGS 84) become metres east and north
    of the returned sites' centre. The header, delimiter, decimal mark and encoding are detected.
    Warnings name merged rows, skipped rows and far outliers.

    Args:
        path: The file.
        nearest: Keep only this many sites, those nearest to `around`.
        around: A point in the file's coordinates, (latitude, longitude) or (x, y). Default: the
            mean position of the sites, outliers aside.
        columns: The two coordinate columns, by name or by position from 0, if their names are
            unusual: (x, y) or (latitude, longitude).
        units: "m", "km", "ft" or "degrees", if the header does not say.
        decimal: "." or ",", if the numbers leave it open.
        encoding: The text encoding, if the one detected is wrong.
        merge_m: A row within this distance of an earlier site is a sector of that site.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is unreadable or ambiguous. The message names the line and the remedy.
    """
    file = existing_file(path)
    merge_m = _checks.number("merge_m", merge_m, 0)
    if nearest is not None:
        nearest = _checks.integer("nearest", nearest, 1)
    if around is not None:
        around = [_checks.number("around", value, -1e9, 1e9) for value in _pair("around", around)]
        if nearest is None:
            raise ValueError("around= needs nearest=, the number of sites to keep")
    if columns is not None:
        columns = _columns(columns)
    if units is not None:
        _checks.choice("units", units, (*_METRES, "degrees"))
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r} must be '.' or ','")

    try:
        if (size := file.stat().st_size) > _LARGEST_FILE_BYTES:
            raise ValueError(
                f"{size / 1e6:.0f} MB is more than the {_LARGEST_FILE_BYTES / 1e6:.0f} MB that a "
                "site list may have; keep only the rows of your region"
            )
        layout = find_layout(file.read_bytes(), columns, units, encoding)
        table = read_table(layout, decimal)
        sites_m, notices = _choose(table, nearest, around, merge_m)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for notice in filter(None, [layout.notice, *notices]):
        warnings.warn(f"{path}: {notice}", stacklevel=2)
    return sites_m


def _pair(name: str, value: object) -> list:
    if isinstance(value, str) or not isinstance(value, Sequence | np.ndarray) or len(value) != 2:
        raise TypeError(f"{name}={value!r} must be a list of two values")
    return list(value)


def _columns(columns: object) -> list[str | int]:
    pair = _pair("columns", columns)
    if all(isinstance(column, numbers.Integral) for column in pair):
        pair = [_checks.integer("columns", column, 0) for column in pair]
    elif not all(isinstance(column, str) for column in pair):
        raise TypeError(f"columns={columns!r} must be two names or two positions from 0")
    if pair[0] == pair[1]:
        raise ValueError(f"columns={columns!r} must be two different columns")
    return pair


def _choose(
    table: SiteTable, nearest: int | None, around: Sequence[float] | None, merge_m: float
) -> tuple[np.ndarray, list[str]]:
    """The wanted sites in metres, and what the user should be told."""
    notices = []
    if table.skipped:
        notices.append(f"skipped, as they give no site's position: {table.names(table.skipped)}")
    if table.units is None:
        _check_spacing(table.coordinates)
    points = _in_metres(table.coordinates, table.units)
    own = _first_of_each_site(points, merge_m)
    if not own.all():
        repeats = table.names([table.rows[i] for i in np.flatnonzero(~own)])
        notices.append(
            f"{len(own)} rows were merged into {own.sum()} sites, because some repeat an earlier "
            f"position (sectors): {repeats}"
        )
    sites = np.flatnonzero(own)
    spread = np.linalg.norm(points[sites] - np.median(points[sites], axis=0), axis=1)
    far = spread > _OUTLIER_FACTOR * np.median(spread)
    outliers = sites[far][np.argsort(-spread[far], kind="stable")]

    if nearest is not None:
        if nearest > len(sites):
            raise ValueError(f"nearest={nearest}, but there are only {len(sites)} sites")
        centre = points[sites[~far]].mean(axis=0)
        if around is not None:
            if table.units == "degrees" and abs(around[0]) > 90:
                raise ValueError(f"around={around} must be (latitude, longitude), in that order")
            centre = _in_metres(np.array([around]), table.units)[0]
        distance = np.linalg.norm(points[sites] - centre, axis=1)
        if len(sites) > 1 and distance.min() > 2 * spread[~far].max():
            notices.append(f"around={around} is {distance.min() / 1e3:.3g} km from any site")
        sites = sites[np.sort(np.argsort(distance, kind="stable")[:nearest])]
    if outliers.size:
        kept = (
            "; nearest=N leaves outliers out" if np.isin(outliers, sites).any() else " (left out)"
        )
        notices.append(
            f"far outliers, up to {spread.max() / 1e3:,.1f} km from the middle of the sites: "
            f"{table.names([table.rows[i] for i in outliers])}{kept}"
        )
    if table.units != "degrees":
        return points[sites], notices
    usual = np.setdiff1d(sites, outliers)
    return _east_north(points[sites], points[usual if usual.size else sites].mean(axis=0)), notices


def _check_spacing(coordinates: np.ndarray) -> None:
    distinct = np.unique(coordinates, axis=0)
    extent = np.ptp(distinct, axis=0).max()
    if len(distinct) > 1 and extent / np.sqrt(len(distinct)) < _CLOSEST_SPACING_M:
        raise ValueError(
            f"x and y state no unit, and as metres all {len(distinct)} positions would lie within "
            f"{extent:.3g} m; give units='m', 'km' or 'degrees'"
        )


def _in_metres(coordinates: np.ndarray, units: str | None) -> np.ndarray:
    """Points whose distances are metres: (N, 2), or for degrees (N, 3) from the Earth's centre."""
    if units != "degrees":
        return coordinates * _METRES[units or "m"]
    lat, lon = np.radians(coordinates).T
    normal = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    from_axis = normal * np.cos(lat)
    above_equator = normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack([from_axis * np.cos(lon), from_axis * np.sin(lon), above_equator])


def _east_north(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Azimuthal equidistant projection of Earth-centred `points` about `centre`.

    It has no seam at the date line, and a site on the far side of the Earth stays far away.
    """
    lon = np.arctan2(centre[1], centre[0])
    lat = np.arctan2(centre[2], (1 - _ECCENTRICITY_SQUARED) * np.hypot(*centre[:2]))
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    north = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
    offsets = points - _in_metres(np.degrees([[lat, lon]]), "degrees")
    half_chord = np.linalg.norm(offsets, axis=1) / (2 * _MEAN_RADIUS_M)
    arc = 2 * _MEAN_RADIUS_M * np.arcsin(np.minimum(half_chord, 1))
    bearing = np.arctan2(offsets @ north, offsets @ east)
    return np.column_stack([arc * np.cos(bearing), arc * np.sin(bearing)])


def _first_of_each_site(points: np.ndarray, merge_m: float) -> np.ndarray:
    """Mask of the rows that are not within `merge_m` of an earlier row that is itself kept."""
    from scipy.spatial import KDTree

    distinct = np.sort(np.unique(points, axis=0, return_index=True)[1])
    tree = KDTree(points[distinct])
    kept = np.ones(len(distinct), bool)
    for i in np.flatnonzero(tree.query(tree.data, k=2)[0][:, 1] <= merge_m):
        if kept[i]:
            kept[[j for j in tree.query_ball_point(tree.data[i], merge_m) if j > i]] = False
    own = np.zeros(len(points), bool)
    own[distinct[kept]] = True
    return own
