"""Correlated antennas: the local scattering model of a line of antennas at half a wavelength.

The correlation matrix of a link is Hermitian and constant along its diagonals. So only its first
column is kept: entry k is E[h_(a+k) h_a*] over the gain, for any antenna a.
"""

import functools
import math

import numpy as np
from scipy.special import jv

from mcpgym._numba import inlined, kernel
from mcpgym.radio.geometry import Complexes, Floats

# This share of the power fades independently, so that no matrix is singular by rounding.
_INDEPENDENT_SHARE = 1e-10
_NEGLIGIBLE_WEIGHT = 1e-14
# The series runs over this many links side by side, which the processor does in vectors.
_LINKS_AT_ONCE = 128


class LocalScattering:
    """A signal arrives from Gaussian angles around the azimuth φ and elevation θ of its user.

    The antennas lie along the y axis, so two that are k apart have the correlation

        E exp(−j π k sin(φ + δ) cos(θ + ε)),    δ, ε ~ N(0, σ²).

    The product of sine and cosine is half of sin(φ + θ + δ + ε) + sin(φ − θ + δ − ε), and δ + ε is
    independent of δ − ε. So the correlation is f(φ + θ) f(φ − θ), and by the Jacobi-Anger expansion

        f(x) = Σ_m J_m(−π k / 2) exp(−m² σ²) exp(j m x),    over all whole m.
    """

    def __init__(self, antennas: int, spread_deg: float, height_m: float) -> None:
        self._weights, self._height_m = _series_weights(antennas, spread_deg), height_m

    def correlation(self, east_m: Floats, north_m: Floats) -> Complexes:
        """The first columns (..., A) for users at these offsets (...) from their sites."""
        # The tiny step east gives a user right under a site an azimuth.
        east_m = east_m + 1e-100
        ground_m2 = east_m**2 + north_m**2
        scale = 1 / np.sqrt(ground_m2 * (ground_m2 + self._height_m**2))
        sin_cos, cos_sin = scale * north_m * np.sqrt(ground_m2), scale * east_m * self._height_m
        columns = np.ones((*east_m.shape, len(self._weights)), np.complex128)
        for sines in (sin_cos + cos_sin, sin_cos - cos_sin):
            _multiply_by_series(self._weights, sines.ravel(), columns.reshape(sines.size, -1))
        return columns


@functools.lru_cache(maxsize=8)
def _series_weights(antennas: int, spread_deg: float) -> Floats:
    """(A, M): the weights in f(x) of cos(m x) for even m, and of j sin(m x) for odd m."""
    # J_m(z) has died out long before m = 2 z + 30.
    m = np.arange(math.ceil(math.pi * antennas) + 30)
    weights = jv(m, -math.pi / 2 * np.arange(antennas)[:, np.newaxis])
    weights *= np.where(m > 0, 2.0, 1.0) * np.exp(-((m * math.radians(spread_deg)) ** 2))
    weights[1:] *= math.sqrt(1 - _INDEPENDENT_SHARE)
    last = np.flatnonzero(np.abs(weights).max(axis=0) > _NEGLIGIBLE_WEIGHT)[-1]
    return np.ascontiguousarray(weights[:, : last + 2 - last % 2])


@kernel
def _multiply_by_series(weights: Floats, sines: Floats, out: Complexes) -> None:
    """Multiply each link's row of `out` (links, A) by f(x), which depends only on sin x."""
    antennas, terms = weights.shape
    cosine, sine, twice_sine = np.empty((3, _LINKS_AT_ONCE))
    real, imag = np.empty((2, antennas, _LINKS_AT_ONCE))
    for first in range(0, len(sines), _LINKS_AT_ONCE):
        count = min(_LINKS_AT_ONCE, len(sines) - first)
        for n in range(count):
            cosine[n], sine[n] = 1.0, sines[first + n]
            twice_sine[n] = 2 * sine[n]
        real[:], imag[:] = 0.0, 0.0
        for m in range(0, terms, 2):
            for k in range(1, antennas):
                even, odd = weights[k, m], weights[k, m + 1]
                for n in range(count):
                    real[k, n] += even * cosine[n]
                    imag[k, n] += odd * sine[n]
            for n in range(count):  # on to cos((m + 2) x) and sin((m + 3) x)
                cosine[n] -= twice_sine[n] * sine[n]
                sine[n] += twice_sine[n] * cosine[n]
        for n in range(count):
            for k in range(1, antennas):
                out[first + n, k] *= complex(real[k, n], imag[k, n])


@inlined
def factorise(column: Complexes, L: Complexes) -> None:
    """Fill the lower triangle of `L` with the Cholesky factor of the matrix with this column."""
    for j in range(len(column)):
        scale = 0.0
        for i in range(j, len(column)):
            rest = column[i - j]
            for k in range(j):
                rest -= L[i, k] * L[j, k].conjugate()
            if i == j:
                scale = 1 / math.sqrt(rest.real)
            L[i, j] = complex(scale * rest.real, scale * rest.imag)


@kernel
def correlate(correlation: Complexes, H: Complexes) -> None:
    """Give the independent antennas of `H` (T, N_A, N_U) the `correlation` (T, N_B, N_U, A)."""
    intervals, n_sites, n_users, antennas = correlation.shape
    L = np.empty((antennas, antennas), np.complex128)
    for t in range(intervals):
        for b in range(n_sites):
            first = b * antennas
            for u in range(n_users):
                factorise(correlation[t, b, u], L)
                for i in range(antennas - 1, -1, -1):  # upwards, to read only unchanged rows
                    mixed = 0j
                    for j in range(i + 1):
                        mixed += L[i, j] * H[t, first + j, u]
                    H[t, first + i, u] = mixed
