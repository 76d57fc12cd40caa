"""Where an episode's true channel comes from: its random streams, the fading and the simulation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0

from mcpgym.radio import kernels
from mcpgym.radio.drops import PathGain, drop_users
from mcpgym.radio.geometry import Complexes, Floats, Geometry, directions

_LIGHT_SPEED_M_S = 299_792_458.0

# One random stream for each purpose, so that switching one effect leaves the others as they were.
DROP, SHADOWING, FADING, KNOWLEDGE, EPISODE = range(5)


def random_stream(seed: np.random.SeedSequence, purpose: int) -> np.random.Generator:
    """The generator for `purpose`. Unlike `seed.spawn`, this leaves `seed` unchanged."""
    child = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, purpose))
    return np.random.Generator(np.random.SFC64(child))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Draw circular complex normal values of unit variance."""
    return math.sqrt(0.5) * rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0]


def fading_correlation(stride_m: float, carrier_ghz: float) -> float:
    """Clarke's correlation J0(2 pi f_D T) between intervals in which a user moves `stride_m`."""
    wavelength_m = _LIGHT_SPEED_M_S / (carrier_ghz * 1e9)
    return float(j0(2 * math.pi * stride_m / wavelength_m))


class Intervals(NamedTuple):
    """Some intervals of the true channel, time first.

    `amplitude` is the root of the long-term gain, with a row for each site or each antenna.
    """

    H: Complexes
    amplitude: Floats
    serving: NDArray[np.int64]
    users_m: Floats | None


class Fading:
    """The small-scale fading of every antenna and user, or none if `correlation` is None."""

    def __init__(
        self, seed: np.random.SeedSequence, correlation: float | None, shape: tuple[int, int]
    ) -> None:
        self._rng = random_stream(seed, FADING)
        self._correlation = correlation
        self._state = complex_normal(self._rng, shape)

    def correlation(self, lag: int) -> float:
        """Between two intervals that are `lag` apart."""
        return 1.0 if self._correlation is None else self._correlation**lag

    def apply(self, amplitude: Floats) -> Complexes:
        """The channel of the next `len(amplitude)` intervals."""
        if self._correlation is None:
            antennas_per_row = len(self._state) // amplitude.shape[1]
            return amplitude.repeat(antennas_per_row, axis=1).astype(np.complex128)
        H = np.empty((len(amplitude), *self._state.shape), dtype=np.complex128)
        kernels.fade(self._rng, self._correlation, self._state, amplitude, H)
        return H


class Simulation:
    """One drop of users who walk through path loss, shadowing and fading.

    Users move `stride_m` in an interval. With `hysteresis_db` None they keep their first site.
    """

    def __init__(
        self,
        seed: np.random.SeedSequence,
        geometry: Geometry,
        gain: PathGain,
        fading: Fading,
        *,
        users_per_site: int,
        stride_m: float,
        shadowing_distance_m: float,
        hysteresis_db: float | None,
    ) -> None:
        self._geometry, self._gain, self._fading = geometry, gain, fading
        rng = random_stream(seed, DROP)
        drop = drop_users(rng, geometry, gain, users_per_site)
        self._users_m, self._shadowing, self._serving = drop
        self._stride_m = stride_m * directions(rng.uniform(0.0, 2 * math.pi, len(drop.serving)))
        self._shadowing_rng = random_stream(seed, SHADOWING)
        self._shadowing_correlation = math.exp(-stride_m / shadowing_distance_m)
        self._hysteresis_db = hysteresis_db

    def correlation(self, lag: int) -> float:
        """Of the fading over `lag` intervals."""
        return self._fading.correlation(lag)

    def take(self, count: int) -> Intervals:
        """The next `count` intervals in fresh arrays."""
        geometry = self._geometry
        n_sites, n_users = self._shadowing.shape
        track_m = np.empty((count, n_users, 2))
        squared_m2, shadowing = np.empty((2, count, n_sites, n_users))
        kernels.walk(
            geometry.sites_m,
            geometry.shifts_m,
            geometry.radius_m,
            self._users_m,
            self._stride_m,
            track_m,
            squared_m2,
        )
        kernels.shadow(self._shadowing_rng, self._shadowing_correlation, self._shadowing, shadowing)
        # Logarithm and exponential stay outside the kernels: NumPy's are vectorised, numba's not.
        amplitude = self._gain.log_amplitude(squared_m2, shadowing)
        np.exp(amplitude, out=amplitude)
        serving = np.empty((count, n_users), dtype=np.int64)
        if self._hysteresis_db is None:
            serving[:] = self._serving
        else:
            kernels.hand_over(amplitude, 10 ** (self._hysteresis_db / 20), self._serving, serving)
        return Intervals(self._fading.apply(amplitude), amplitude, serving, track_m)
