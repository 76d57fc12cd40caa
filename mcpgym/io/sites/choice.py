"""From the rows of a list to the sites of a network: sectors, outliers and the nearest N."""

from collections.abc import Sequence

import numpy as np

from mcpgym.io.sites.earth import Frame, east_north
from mcpgym.io.sites.table import SiteTable
from mcpgym.io.summary import distance, spacings_m

# Sites that fill a disc evenly lie within 1.5 times their median distance from the middle.
_OUTLIER_FACTOR = 6.0
# Unlabelled x and y that put sites closer than this are probably kilometres or degrees.
_CLOSEST_SPACING_M = 5.0
# Groups of sites are separate networks if this far apart, in metres and in usual spacings.
_WIDE_GAP_M, _WIDE_GAP_SPACINGS = 10_000.0, 20.0
# Finding the gap takes memory in the square of this, and no network may be as large.
_MOST_SITES_CHECKED = 3000


def choose(
    table: SiteTable,
    frame: Frame,
    nearest: int | None,
    around: Sequence[float] | None,
    merge_m: float,
) -> tuple[np.ndarray, list[str]]:
    """The wanted sites in metres, and what the user should be told."""
    notices = []
    if table.skipped:
        notices.append(f"skipped, as they give no site's position: {table.names(table.skipped)}")
    if frame.units is None:
        _check_spacing(table.coordinates)
    if frame.units is None and frame.crs is None:
        notices.append(
            "x and y state no unit, and are taken as metres; units='m' or the headings x_m and "
            "y_m confirm that"
        )
    points = frame.points_m(table.coordinates)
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
    listed = sites[~far]

    if nearest is not None:
        if nearest > len(sites):
            raise ValueError(f"nearest={nearest}, but there are only {len(sites)} sites")
        centre = points[listed].mean(axis=0)
        if around is not None:
            if frame.units == "degrees" and abs(around[0]) > 90:
                raise ValueError(f"around={around} must be (latitude, longitude), in that order")
            centre = frame.points_m(np.array([around]))[0]
        from_centre = np.linalg.norm(points[sites] - centre, axis=1)
        if around is not None and len(sites) > 1 and from_centre.min() > 2 * spread[~far].max():
            notices.append(f"around={around} is {from_centre.min() / 1e3:.3g} km from any site")
        sites = sites[np.sort(np.argsort(from_centre, kind="stable")[:nearest])]
    if outliers.size:
        kept = (
            "; nearest=N leaves outliers out, and around= chooses the centre"
            if np.isin(outliers, sites).any()
            else " (left out)"
        )
        notices.append(
            f"far outliers, up to {spread.max() / 1e3:,.1f} km from the middle of the sites: "
            f"{table.names([table.rows[i] for i in outliers])}{kept}"
        )
    usual = np.setdiff1d(sites, outliers)
    if gap := _gap_notice(table.coordinates, points, usual, listed):
        notices.append(gap)
    if not frame.on_globe:
        return points[sites], notices
    return east_north(points[sites], points[usual if usual.size else sites].mean(axis=0)), notices


def _check_spacing(coordinates: np.ndarray) -> None:
    distinct = np.unique(coordinates, axis=0)
    extent = np.ptp(distinct, axis=0).max()
    if len(distinct) > 1 and extent / np.sqrt(len(distinct)) < _CLOSEST_SPACING_M:
        raise ValueError(
            f"x and y state no unit, and as metres all {len(distinct)} positions would lie within "
            f"{extent:.3g} m; give units='m', 'km' or 'degrees'"
        )


def _gap_notice(
    coordinates: np.ndarray, points: np.ndarray, kept: np.ndarray, listed: np.ndarray
) -> str | None:
    """Whether the `kept` sites fall into groups that are far apart for the `listed` sites."""
    if not 2 <= len(kept) <= _MOST_SITES_CHECKED or len(listed) < 4:
        return None
    if np.linalg.norm(np.ptp(points[kept], axis=0)) < _WIDE_GAP_M:
        return None
    from scipy.cluster.hierarchy import linkage

    gap_m = linkage(points[kept], "single")[-1, 2]
    # The third neighbour, because the nearest may be a second mast on the same roof.
    spacing_m = spacings_m(points[listed], min(3, (len(listed) - 1) // 2))
    if gap_m < max(_WIDE_GAP_M, _WIDE_GAP_SPACINGS * np.median(spacing_m)):
        return None
    first, second = coordinates[listed[spacing_m.argmin()]]
    return (
        f"the {len(kept)} sites lie in groups {distance(gap_m)} apart, too far to hear each "
        "other; keep one group with nearest= and a centre, such as "
        f"around=[{first:.9g},{second:.9g}]"
    )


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
