"""How strongly sites are coupled in the long run, and a map drawn from that alone."""

import math
from collections.abc import Iterable

import numpy as np

from mcpgym.radio.geometry import Floats, squared_distances

# Turns coupling into a distance and back, as urban path loss would.
_EXPONENT = 4.0
_NEIGHBOUR_DISTANCE_M = 500.0 * math.sqrt(3.0)


def coupling_from_distances(squared_m2: Floats, radius_m: float) -> Floats:
    """Coupling (N_B, N_B) that falls with distance like path loss; 1 within a cell's radius."""
    coupling = np.maximum(squared_m2 / radius_m**2, 1.0) ** (-_EXPONENT / 2)
    coupling = np.maximum(coupling, coupling.T)
    np.fill_diagonal(coupling, 0.0)
    return coupling


def coupling_from_gains(drops: Iterable[Floats]) -> Floats:
    """Coupling (N_B, N_B) from the long-term gains (N_B, N_U) of one or more drops.

    With p[b, u] the share of user u's received power that arrives at site b, the coupling of
    two sites is the mean over drops of Σ_u p[a, u] p[b, u]. It needs no association, so it is
    defined for a site that serves nobody, and no user counts more for being near a site.
    """
    total, count = np.zeros(()), 0
    for gains in drops:
        received = gains.sum(axis=0)
        shares = gains / np.where(received > 0, received, 1.0)
        total, count = total + shares @ shares.T, count + 1
    coupling = (total + total.T) / (2 * count)
    np.fill_diagonal(coupling, 0.0)
    return coupling


def distances_from_coupling(coupling: Floats) -> Floats:
    """Distances (N_B, N_B) in arbitrary units: short where sites are coupled, even indirectly."""
    from scipy.sparse.csgraph import shortest_path

    relative = coupling / (coupling.max() or 1.0)
    lengths = np.zeros_like(coupling)
    # Zero length means no edge. Weaker couplings than this would only stretch the map.
    linked = relative > 1e-8
    lengths[linked] = relative[linked] ** (-1 / _EXPONENT)
    distances = shortest_path(lengths, directed=False)
    apart = np.isinf(distances)
    distances[apart] = 1.0 + distances[~apart].max()
    return distances


def embed(coupling: Floats) -> Floats:
    """Positions (N_B, 2) that put coupled sites side by side, spaced like the default grid.

    Classical scaling gives the start, and stress majorization refines it.
    """
    from sklearn.manifold import smacof

    n_sites = len(coupling)
    if n_sites < 3:
        return _NEIGHBOUR_DISTANCE_M * np.array([[0.0, 0.0], [1.0, 0.0]])[:n_sites]
    distances = distances_from_coupling(coupling)
    squared = distances**2
    gram = squared.mean(axis=0) + squared.mean(axis=1, keepdims=True) - squared.mean() - squared
    values, vectors = np.linalg.eigh(gram / 2)
    start = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    # Sites that start at one point would stay together.
    start += 0.01 * np.random.default_rng(0).standard_normal(start.shape)
    points = smacof(distances, init=start, n_init=1, max_iter=100, eps=1e-6)[0]
    nearest = np.sqrt(np.partition(squared_distances(points, points), 1, axis=1)[:, 1])
    return np.asarray(points * _NEIGHBOUR_DISTANCE_M / np.median(nearest))
