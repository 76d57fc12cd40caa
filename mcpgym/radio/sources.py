"""Where an episode's true channel comes from: its random streams, the fading and the simulation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0

from mcpgym.radio import kernels
from mcpgym.radio.drops import PathGain, drop_in_cells, drop_on_square
from mcpgym.radio.geometry import Complexes, Floats, Geometry, directions
from mcpgym.radio.scattering import LocalScattering, correlate
from mcpgym.radio.square import Square

_LIGHT_SPEED_M_S = 299_792_458.0

# One random stream for each purpose, so that switching one effect leaves the others as they were.
DROP, SHADOWING, FADING, KNOWLEDGE, EPISODE, SITES, PILOT_NOISE = range(7)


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
    `antenna_correlation` is that of `LocalScattering`, or None if antennas fade independently.
    `known` is the estimate that was recorded with the channel, if there is one.
    """

    H: Complexes
    amplitude: Floats
    serving: NDArray[np.int64]
    users_m: Floats | None
    antenna_correlation: Complexes | None = None
    known: "Known | None" = None


class Known(NamedTuple):
    """What the network knows of some intervals. `Block` describes the fields."""

    H_known: Complexes
    error_variance: Floats | None = None
    error_covariance: Complexes | None = None
    pilot: NDArray[np.int64] | None = None
    dcc: NDArray[np.bool_] | None = None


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
    With `scattering` None the antennas of a site fade independently.
    """

    def __init__(
        self,
        seed: np.random.SeedSequence,
        geometry: Geometry | Square,
        gain: PathGain,
        fading: Fading,
        *,
        n_users: int,
        stride_m: float,
        shadowing_distance_m: float,
        hysteresis_db: float | None,
        scattering: LocalScattering | None,
    ) -> None:
        self._geometry, self._gain, self._fading = geometry, gain, fading
        rng = random_stream(seed, DROP)
        if isinstance(geometry, Square):
            drop = drop_on_square(rng, geometry, gain, n_users)
        else:
            drop = drop_in_cells(rng, geometry, gain, n_users // len(geometry.sites_m))
        self._users_m, self._shadowing, self._serving = drop
        self._stride_m = stride_m * directions(rng.uniform(0.0, 2 * math.pi, n_users))
        self._shadowing_rng = random_stream(seed, SHADOWING)
        self._shadowing_correlation = math.exp(-stride_m / shadowing_distance_m)
        self._hysteresis_db, self._scattering = hysteresis_db, scattering

    def correlation(self, lag: int) -> float:
        """Of the fading over `lag` intervals."""
        return self._fading.correlation(lag)

    def take(self, count: int) -> Intervals:
        """The next `count` intervals in fresh arrays."""
        track_m, squared_m2 = self._walk(count)
        shadowing = np.empty_like(squared_m2)
        kernels.shadow(self._shadowing_rng, self._shadowing_correlation, self._shadowing, shadowing)
        # Logarithm and exponential stay outside the kernels: NumPy's are vectorised, numba's not.
        amplitude = self._gain.log_amplitude(squared_m2, shadowing)
        np.exp(amplitude, out=amplitude)
        serving = np.empty((count, len(self._serving)), dtype=np.int64)
        if self._hysteresis_db is None:
            serving[:] = self._serving
        else:
            kernels.hand_over(amplitude, 10 ** (self._hysteresis_db / 20), self._serving, serving)
        H, correlation = self._fading.apply(amplitude), None
        if self._scattering is not None:
            correlation = self._scattering.correlation(*self._geometry.offsets(track_m))
            correlate(correlation, H)
        return Intervals(H, amplitude, serving, track_m, correlation)

    def _walk(self, count: int) -> tuple[Floats, Floats]:
        """The next positions (T, N_U, 2), and their squared distances (T, N_B, N_U) to sites."""
        geometry = self._geometry
        if isinstance(geometry, Square):
            track_m = geometry.walk(self._users_m, self._stride_m, count)
            return track_m, geometry.squared_distances(track_m)
        track_m = np.empty((count, *self._users_m.shape))
        squared_m2 = np.empty((count, *self._shadowing.shape))
        kernels.walk(
            geometry.sites_m,
            geometry.shifts_m,
            geometry.radius_m,
            self._users_m,
            self._stride_m,
            track_m,
            squared_m2,
        )
        return track_m, squared_m2
