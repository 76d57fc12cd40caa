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
        columns = np.empty((*east_m.shape, len(self._weights)), np.complex128)
        flat = columns.reshape(east_m.size, -1)
        _sum_series(self._weights, east_m.ravel(), north_m.ravel(), self._height_m, flat)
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
def _sum_series(
    weights: Floats, east_m: Floats, north_m: Floats, height_m: float, out: Complexes
) -> None:
    """Fill `out` (links, A) with f(φ + θ) f(φ − θ)."""
    antennas, terms = weights.shape
    plus, minus = np.empty(terms), np.empty(terms)
    for link in range(len(out)):
        # The tiny step east gives a user right under a site an azimuth.
        east, north = east_m[link] + 1e-100, north_m[link]
        ground = math.sqrt(east * east + north * north)
        scale = 1 / (ground * math.sqrt(ground * ground + height_m * height_m))
        azimuth, elevation = complex(scale * east, scale * north), complex(ground, height_m)
        _harmonics(azimuth * elevation, plus)
        _harmonics(azimuth * elevation.conjugate(), minus)
        out[link, 0] = 1.0
        for k in range(1, antennas):
            first = second = 0j
            for m in range(0, terms, 2):
                even, odd = weights[k, m], weights[k, m + 1]
                first += complex(even * plus[m], odd * plus[m + 1])
                second += complex(even * minus[m], odd * minus[m + 1])
            out[link, k] = first * second


@inlined
def _harmonics(turn: complex, out: Floats) -> None:
    """Fill `out` with cos(m x) for even m and sin(m x) for odd m, where `turn` is exp(j x)."""
    cosine, sine = 1.0, turn.imag
    for m in range(0, len(out), 2):
        out[m], out[m + 1] = cosine, sine
        cosine -= 2 * turn.imag * sine
        sine += 2 * turn.imag * cosine


@inlined
def entry(column: Complexes, i: int, j: int) -> complex:
    """Entry (i, j) of the matrix with this first column."""
    return complex(column[i - j] if i >= j else column[j - i].conjugate())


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
