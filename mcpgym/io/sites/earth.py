"""From a file's coordinates to metres."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pyproj import CRS

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344, "cm": 0.01, "mm": 0.001}
# WGS 84
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
_MEAN_RADIUS_M = 6_371_009.0
# How far outside the region of its coordinate system a site may lie.
_MARGIN_DEGREES = 10.0


def coordinate_system(name: str | int) -> CRS:
    """The system that a name such as "EPSG:32632" stands for."""
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(name)
        if crs.is_geographic or crs.is_projected:
            return crs
    except pyproj.exceptions.CRSError:
        pass
    raise ValueError(
        f"{str(name)[:80]!r} is no known map projection; give crs= as a code such as "
        "'EPSG:32632', or units='m' for plain x and y"
    )


@dataclasses.dataclass(frozen=True)
class Frame:
    """How coordinates are meant: (latitude, longitude) in degrees, or else (x, y).

    Without `units`, x and y are in the unit of the `crs`, and without that too in metres.
    """

    units: str | None
    crs: CRS | None = None

    @property
    def on_globe(self) -> bool:
        """Whether the coordinates are places on Earth."""
        return self.units == "degrees" or self.crs is not None

    def points_m(self, coordinates: np.ndarray) -> np.ndarray:
        """Points whose distances are metres: (N, 2), or on the globe (N, 3) from its centre."""
        if self.units == "degrees":
            return _earth_centred(coordinates)
        if self.crs is None:
            return coordinates * METRES[self.units or "m"]
        import pyproj

        if self.units is not None:
            metres_a_unit = self.crs.axis_info[0].unit_conversion_factor
            coordinates = coordinates * METRES[self.units] / metres_a_unit
        # The system's own datum serves: a shift of datum moves all the sites alike.
        inverse = pyproj.Transformer.from_crs(self.crs, self.crs.geodetic_crs, always_xy=True)
        lon, lat = inverse.transform(*coordinates.T.tolist())
        degrees_a_unit = np.degrees(inverse.target_crs.axis_info[0].unit_conversion_factor)  # type: ignore[union-attr]
        degrees = np.column_stack([lat, lon]) * degrees_a_unit
        _, south, _, north = (
            self.crs.area_of_use.bounds if self.crs.area_of_use else (0, -90, 0, 90)
        )
        middle = np.median(degrees[:, 0])
        if not (
            np.isfinite(degrees).all()
            and south - _MARGIN_DEGREES < middle < north + _MARGIN_DEGREES
        ):
            raise ValueError(
                f"the positions lie outside the region of {self.crs.name}; check crs=, and that x "
                "is the easting"
            )
        return _earth_centred(degrees)

    def __str__(self) -> str:
        if self.units == "degrees":
            return "latitude and longitude in degrees"
        if self.crs is not None:
            return f"x and y in {self.crs.name}"
        return f"x and y in {self.units or 'm (assumed: the file states no unit)'}"


def _earth_centred(degrees: np.ndarray) -> np.ndarray:
    lat, lon = np.radians(degrees).T
    normal = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    from_axis = normal * np.cos(lat)
    above_equator = normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack([from_axis * np.cos(lon), from_axis * np.sin(lon), above_equator])


def east_north(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Azimuthal equidistant projection of Earth-centred `points` about `centre`.

    It has no seam at the date line, and a site on the far side of the Earth stays far away.
    """
    lon = np.arctan2(centre[1], centre[0])
    lat = np.arctan2(centre[2], (1 - _ECCENTRICITY_SQUARED) * np.hypot(*centre[:2]))
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    north = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
    offsets = points - _earth_centred(np.degrees([[lat, lon]]))
    half_chord = np.linalg.norm(offsets, axis=1) / (2 * _MEAN_RADIUS_M)
    arc = 2 * _MEAN_RADIUS_M * np.arcsin(np.minimum(half_chord, 1))
    bearing = np.arctan2(offsets @ north, offsets @ east)
    return np.column_stack([arc * np.cos(bearing), arc * np.sin(bearing)])
