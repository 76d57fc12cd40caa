"""MMSE estimates of the channel from pilots that users share, and the covariance of their error.

With τ pilots, a site receives y = √τ Σ h + n on each, summed over the users who send it. If C is
the covariance of a user's channel h and Ψ = I + τ Σ C that of y, then

    ĥ = √τ C Ψ⁻¹ y,    E = C − τ C Ψ⁻¹ C.

The error h − ĥ has the covariance E, and is uncorrelated with every estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from mcpgym._numba import inlined, kernel
from mcpgym.radio.geometry import Complexes, Floats
from mcpgym.radio.scattering import factorise
from mcpgym.radio.static_clusters import Labels


class Heard(NamedTuple):
    """The pilots of T intervals, as they meet the antennas.

    Attributes:
        H: the true channel, (T, N_A, N_U).
        gains: its long-term gains, (T, N_B or N_A, N_U).
        pilot: each user's pilot, (T, N_U).
        length: τ, the samples in a pilot.
        noise: on each antenna and pilot in use, (T, N_A, pilots).
    """

    H: Complexes
    gains: Floats
    pilot: Labels
    length: float
    noise: Complexes


class Estimates(NamedTuple):
    """The estimate in the shape of `H`, its error variance in that of `gains`, and E."""

    H_known: Complexes
    error_variance: Floats
    error_covariance: Complexes


def at_independent_antennas(heard: Heard, antennas: int) -> Estimates:
    """The estimates where every C is diagonal."""
    intervals, n_antennas, n_users = heard.H.shape
    n_sites = n_antennas // antennas
    known, variance = np.empty_like(heard.H), np.empty_like(heard.gains)
    _estimate_entries(*heard, known, variance)
    covariance = np.zeros((intervals, n_sites, n_users, antennas**2), np.complex128)
    diagonals = variance.reshape(intervals, n_sites, -1, n_users).swapaxes(2, 3)
    covariance[..., :: antennas + 1] = diagonals
    return Estimates(known, variance, covariance.reshape(*covariance.shape[:3], antennas, antennas))


def at_correlated_antennas(heard: Heard, correlation: Complexes) -> Estimates:
    """The estimates where C is the gain times the matrix whose first column is `correlation`."""
    antennas = correlation.shape[-1]
    known = np.empty_like(heard.H)
    covariance = np.empty((*correlation.shape, antennas), np.complex128)
    _estimate_vectors(*heard, correlation, known, covariance)
    variance = sum(covariance.real[..., a, a] for a in range(antennas))
    return Estimates(known, np.divide(variance, antennas), covariance)


@kernel
def _estimate_entries(
    H: Complexes,
    gains: Floats,
    pilot: Labels,
    length: float,
    noise: Complexes,
    known: Complexes,
    variance: Floats,
) -> None:
    intervals, n_antennas, n_users = H.shape
    antennas_per_row, root = n_antennas // gains.shape[1], math.sqrt(length)
    y, power = np.empty(noise.shape[2], np.complex128), np.empty(noise.shape[2])
    for t in range(intervals):
        for a in range(n_antennas):
            row = a // antennas_per_row
            for p in range(len(y)):
                y[p], power[p] = noise[t, a, p], 0.0
            for u in range(n_users):
                y[pilot[t, u]] += root * H[t, a, u]
                power[pilot[t, u]] += length * gains[t, row, u]
            for u in range(n_users):
                p, gain = pilot[t, u], gains[t, row, u]
                share = gain / (1 + power[p])
                known[t, a, u] = root * share * y[p]
                # In this order, rounding cannot make it negative.
                variance[t, row, u] = share * (1 + (power[p] - length * gain))


@kernel
def _estimate_vectors(
    H: Complexes,
    gains: Floats,
    pilot: Labels,
    length: float,
    noise: Complexes,
    correlation: Complexes,
    known: Complexes,
    E: Complexes,
) -> None:
    """With Ψ = L Lᴴ and X = L⁻¹ C, the estimate is √τ Xᴴ L⁻¹ y and E is C − τ Xᴴ X."""
    intervals, n_sites, n_users, antennas = correlation.shape
    n_pilots, root = noise.shape[2], math.sqrt(length)
    y, psi = np.empty((2, n_pilots, antennas), np.complex128)
    L = np.empty((n_pilots, antennas, antennas), np.complex128)
    C = np.empty((n_users, antennas), np.complex128)  # first columns, like psi
    X = np.empty((antennas, antennas), np.complex128)  # transposed
    for t in range(intervals):
        for b in range(n_sites):
            first = b * antennas
            for p in range(n_pilots):
                for i in range(antennas):
                    y[p, i], psi[p, i] = noise[t, first + i, p], i == 0
            for u in range(n_users):
                for i in range(antennas):
                    y[pilot[t, u], i] += root * H[t, first + i, u]
                    C[u, i] = gains[t, b, u] * correlation[t, b, u, i]
                    psi[pilot[t, u], i] += length * C[u, i]
            for p in range(n_pilots):
                factorise(psi[p], L[p])
                _solve_rows(L[p], y[p : p + 1])
            for u in range(n_users):
                p = pilot[t, u]
                for j in range(antennas):
                    for i in range(j + 1):
                        X[j, i], X[i, j] = C[u, j - i].conjugate(), C[u, j - i]
                _solve_rows(L[p], X)
                for j in range(antennas):
                    known[t, first + j, u] = root * _dot(X[j], y[p])
                    for i in range(j + 1):
                        error = C[u, j - i] - length * _dot(X[j], X[i])
                        E[t, b, u, j, i], E[t, b, u, i, j] = error, error.conjugate()


@inlined
def _solve_rows(L: Complexes, rows: Complexes) -> None:
    """Replace each row x by L⁻¹ x, for a Cholesky factor L."""
    for i in range(len(L)):
        scale = 1 / L[i, i].real
        for j in range(len(rows)):
            rest = rows[j, i]
            for k in range(i):
                rest -= L[i, k] * rows[j, k]
            rows[j, i] = complex(scale * rest.real, scale * rest.imag)


@inlined
def _dot(a: Complexes, b: Complexes) -> complex:
    """aᴴ b."""
    total = 0j
    for i in range(len(a)):
        total += a[i].conjugate() * b[i]
    return total
