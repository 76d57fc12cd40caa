"""Compiled recursions over the intervals of a block.

Each kernel writes the present state to its output and then advances that state in place,
drawing in time order. So the result does not depend on how an episode is cut into blocks.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mcpgym._numba import kernel
from mcpgym.radio.geometry import Complexes, Floats


@kernel
def walk(
    sites_m: Floats,
    shifts_m: Floats,
    radius_m: float,
    users_m: Floats,
    stride_m: Floats,
    track_m: Floats,
    squared_m2: Floats,
) -> None:
    """Move users in straight lines, filling `track_m` (T, N_U, 2) and `squared_m2` (T, N_B, N_U).

    With wrap-around (several `shifts_m`) a user who leaves comes in on the far side.
    Without, one who is farther than `radius_m` from every site turns back.
    """
    intervals, n_sites, n_users = squared_m2.shape
    for t in range(intervals):
        for u in range(n_users):
            x, y = users_m[u, 0], users_m[u, 1]
            track_m[t, u, 0], track_m[t, u, 1] = x, y
            nearest, copy = np.inf, 0
            for k in range(len(shifts_m)):
                x_k, y_k = x - shifts_m[k, 0], y - shifts_m[k, 1]
                for b in range(n_sites):
                    squared = (x_k - sites_m[b, 0]) ** 2 + (y_k - sites_m[b, 1]) ** 2
                    if k == 0 or squared < squared_m2[t, b, u]:
                        squared_m2[t, b, u] = squared
                    if squared < nearest:
                        nearest, copy = squared, k
            for axis in range(2):
                if len(shifts_m) == 1 and nearest > radius_m**2:
                    stride_m[u, axis] = -stride_m[u, axis]
                users_m[u, axis] += stride_m[u, axis] - shifts_m[copy, axis]


@kernel
def shadow(rng: np.random.Generator, correlation: float, state: Floats, out: Floats) -> None:
    """Fill `out` (T, N_B, N_U) with unit-variance Gauss-Markov processes, one a link."""
    innovation = math.sqrt(1.0 - correlation**2)
    for t in range(len(out)):
        for b in range(state.shape[0]):
            for u in range(state.shape[1]):
                out[t, b, u] = state[b, u]
                state[b, u] = correlation * state[b, u] + innovation * rng.standard_normal()


@kernel
def fade(
    rng: np.random.Generator, correlation: float, state: Complexes, amplitude: Floats, H: Complexes
) -> None:
    """Fill `H` (T, N_A, N_U) with `amplitude` times Gauss-Markov Rayleigh fading.

    The fading is `f' = correlation f + sqrt(1 - correlation^2) n` with `n ~ CN(0, 1)`.
    `amplitude` has a row for each antenna, or one for each site's run of antennas.
    """
    innovation = math.sqrt((1.0 - correlation**2) / 2)
    antennas_per_row = H.shape[1] // amplitude.shape[1]
    for t in range(len(H)):
        for a in range(H.shape[1]):
            row = a // antennas_per_row
            for u in range(H.shape[2]):
                now, scale = state[a, u], amplitude[t, row, u]
                H[t, a, u] = complex(scale * now.real, scale * now.imag)
                real = correlation * now.real + innovation * rng.standard_normal()
                imag = correlation * now.imag + innovation * rng.standard_normal()
                state[a, u] = complex(real, imag)


@kernel
def hand_over(
    amplitude: Floats, margin: float, serving: NDArray[np.int64], out: NDArray[np.int64]
) -> None:
    """Fill `out` (T, N_U): a user moves to the strongest site once it is `margin` times its own."""
    intervals, n_sites, n_users = amplitude.shape
    for t in range(intervals):
        for u in range(n_users):
            to_beat = margin * amplitude[t, serving[u], u]
            for b in range(n_sites):
                if amplitude[t, b, u] > to_beat:
                    to_beat, serving[u] = amplitude[t, b, u], b
            out[t, u] = serving[u]
