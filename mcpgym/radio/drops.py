"""Drop users: in cells, so that every site serves equally many, or anywhere on a square."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcpgym.radio.geometry import Floats, Geometry
from mcpgym.radio.square import Square

# Candidates drawn per user before the sites still short get special treatment. On a hexagonal
# grid a site stays empty that long with a probability of about exp(-50).
_PATIENCE = 64
_RESCUE_CANDIDATES_PER_USER = 256
_LINKS_PER_BATCH = 2**18


@dataclass(frozen=True)
class PathGain:
    """Long-term gain over noise of a link of length `d` with standard normal shadowing `z`.

    In dB it is `snr_db - 10 exponent log10(max(d, min_distance_m) / snr_distance_m)
    + shadowing_db z`. The length runs from the user up to a site that stands `height_m` higher.
    """

    snr_db: float
    snr_distance_m: float
    exponent: float
    shadowing_db: float
    min_distance_m: float
    height_m: float

    def log_amplitude(self, squared_m2: Floats, shadowing: Floats) -> Floats:
        """The natural logarithm of the root of the gain, for squared distances on the ground."""
        nepers_per_db = math.log(10.0) / 20.0
        level = squared_m2 + self.height_m**2
        np.maximum(level, self.min_distance_m**2, out=level)
        np.log(level, out=level)
        level *= -self.exponent / 4
        level += nepers_per_db * self.snr_db + self.exponent / 2 * math.log(self.snr_distance_m)
        level += nepers_per_db * self.shadowing_db * shadowing
        return level


class Drop(NamedTuple):
    """The users: positions (N_U, 2), shadowing (N_B, N_U), site (N_U,)."""

    users_m: Floats
    shadowing: Floats
    serving: NDArray[np.int64]


class _Candidates(NamedTuple):
    points_m: Floats
    shadowing: Floats
    level: Floats
    allowed: NDArray[np.bool_]


def drop_on_square(rng: np.random.Generator, square: Square, gain: PathGain, n_users: int) -> Drop:
    """Draw users uniformly. Each is served by its strongest site, however many others are."""
    users_m = square.scatter(rng, n_users)
    squared_m2 = square.squared_distances(users_m)
    shadowing = rng.standard_normal(squared_m2.shape)
    return Drop(users_m, shadowing, gain.log_amplitude(squared_m2, shadowing).argmax(axis=0))


def drop_in_cells(
    rng: np.random.Generator, geometry: Geometry, gain: PathGain, users_per_site: int
) -> Drop:
    """Draw users uniformly over the cells, keeping those whose strongest site still has room.

    The users come in order of their site. On an irregular layout a site can be so hemmed in that
    it is hardly ever the strongest. So the search is bounded, and such a site then takes users
    from its own surroundings.
    """
    n_sites = len(geometry.sites_m)
    n_users = n_sites * users_per_site
    drop = Drop(
        np.empty((n_users, 2)),
        np.empty((n_sites, n_users)),
        np.repeat(np.arange(n_sites, dtype=np.int64), users_per_site),
    )
    room = [users_per_site] * n_sites
    batch = min(6 * n_users, _LINKS_PER_BATCH // n_sites)
    for _ in range(math.ceil(_PATIENCE * n_users / batch)):
        candidates = _draw(rng, geometry, gain, rng.integers(n_sites, size=batch))
        strongest = candidates.level.argmax(axis=0).tolist()
        chosen, users = [], []
        for index in np.flatnonzero(candidates.allowed).tolist():
            site = strongest[index]
            if room[site]:
                chosen.append(index)
                users.append((site + 1) * users_per_site - room[site])
                room[site] -= 1
        _place(drop, users, candidates, chosen)
        if not any(room):
            return drop
    for site, missing in enumerate(room):
        for user in range((site + 1) * users_per_site - missing, (site + 1) * users_per_site):
            candidates = _draw(rng, geometry, gain, np.full(_RESCUE_CANDIDATES_PER_USER, site))
            _place(drop, [user], candidates, [_best_for(site, candidates)])
    return drop


def _draw(
    rng: np.random.Generator, geometry: Geometry, gain: PathGain, homes: NDArray[np.int64]
) -> _Candidates:
    """Draw one would-be user around each site in `homes`."""
    points_m = geometry.scatter(rng, homes)
    squared_m2 = geometry.squared_distances(points_m)
    shadowing = rng.standard_normal(squared_m2.shape)
    # Where discs overlap, only the nearest site's points count: that keeps the density uniform.
    allowed = squared_m2.argmin(axis=0) == homes
    allowed &= squared_m2.min(axis=0) >= geometry.min_distance_m**2
    return _Candidates(points_m, shadowing, gain.log_amplitude(squared_m2, shadowing), allowed)


def _best_for(site: int, candidates: _Candidates) -> int:
    """The first candidate whose strongest site this is, or else the one that comes nearest."""
    shortfall = candidates.level.max(axis=0) - candidates.level[site]
    if candidates.allowed.any():
        shortfall[~candidates.allowed] = np.inf
    return int(shortfall.argmin())


def _place(drop: Drop, users: list[int], candidates: _Candidates, chosen: list[int]) -> None:
    drop.users_m[users] = candidates.points_m[chosen]
    drop.shadowing[:, users] = candidates.shadowing[:, chosen]
