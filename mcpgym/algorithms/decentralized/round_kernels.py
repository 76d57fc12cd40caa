"""The rounds of the default ADMM iteration, for all sites at once.

The first axis of every array is the site that holds it and the last is the user. Only `_exchange`
reads across the first axis, and only from neighbours.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, kernel
from mcpgym._numba.lanes import LANES, load, multiply_add, squared_parts, store
from mcpgym.algorithms.linear import power

_NEWTON_STEPS = 50


class Iterates(NamedTuple):
    """The state of the rounds, as `admm_routed` defines it. Each is (N_B, N_A, users)."""

    copies: np.ndarray
    midpoints: np.ndarray
    anchors: np.ndarray


class LocalProblems(NamedTuple):
    """What each site derives from its own users' channels. M is the most users at one site."""

    serving: np.ndarray  # (N_U,) known to all sites
    wanted: np.ndarray  # (N_B, M, users) its users' columns of I
    to_error: np.ndarray  # (N_B, M, N_A) minus their channels to the other sites' antennas
    own_to_error: np.ndarray  # (N_B, M, A) minus their channels to its own, in the eigenbasis
    error_to_own: np.ndarray  # (N_B, A, M) the error's pull on its own columns
    anchor_to_own: np.ndarray  # (N_B, A, A) the neighbours' pull on them
    curvature: np.ndarray  # (N_B, A) eigenvalues of the Hessian in its own columns
    basis: np.ndarray  # (N_B, A, A) and the eigenvectors
    error_to_copy: np.ndarray  # (N_B, N_A, M) the correction of the other columns


class Neighbours(NamedTuple):
    """With whom site b agrees on antenna a's column, at [b, a]. Slots are padded in threes."""

    counts: np.ndarray  # (N_B, N_A)
    sites: np.ndarray  # (N_B, N_A, slots)
    fractions: np.ndarray  # (N_B, N_A, slots) that edge's part of `stiffness`
    stiffness: np.ndarray  # (N_B, N_A) the sum of ρ/2 over the site's edges
    relaxation: float  # 1 is plain ADMM; it converges below 2


@in_place
def _block_norm(energy: np.ndarray, curvature: np.ndarray, tau: float) -> float:
    """The n ≥ 0 that solves Σ energy_a / (curvature_a n + τ)² = 1, or 0 if none does."""
    total = steepest = 0.0
    for a in range(len(energy)):
        total, steepest = total + energy[a], max(steepest, curvature[a])
    norm = max(np.sqrt(total) - tau, 0.0) / steepest
    if len(energy) == 1 or norm == 0 or tau == 0:
        return norm
    # Newton on the inverse root of the sum, which is concave: it rises to the answer.
    for _ in range(_NEWTON_STEPS):
        value = slope = 0.0
        for a in range(len(energy)):
            inverse = 1.0 / (curvature[a] * norm + tau)
            term = energy[a] * inverse * inverse
            value += term
            slope += term * inverse * curvature[a]
        norm += value * (np.sqrt(value) - 1.0) / slope
        if value < 1.0 + 1e-8:
            break
    return norm


@kernel
def shrink(
    own: np.ndarray, curvature: np.ndarray, thresholds: np.ndarray, serving: np.ndarray
) -> None:
    """Replace each block v by the minimiser of Σ g_a |x_a|² − 2 Re⟨v, x⟩ + 2 τ ‖x‖.

    That is x_a = v_a n / (g_a n + τ), where n = ‖x‖ is the `_block_norm` of the energies |v_a|².
    `own` is (n, A, users), `curvature` g is (n, A) and `thresholds` τ is (n, N_B), by serving site.
    """
    antennas, n_sites = own.shape[1], thresholds.shape[1]
    energy, norms = np.empty((n_sites, antennas)), np.empty(n_sites)
    for site in range(len(own)):
        energy[:] = 0.0
        for a in range(antennas):
            for user in range(len(serving)):
                energy[serving[user], a] += power(own[site, a, user])
        for block in range(n_sites):
            norms[block] = _block_norm(energy[block], curvature[site], thresholds[site, block])
        for a in range(antennas):
            for user in range(len(serving)):
                norm, tau = norms[serving[user]], thresholds[site, serving[user]]
                factor = norm / (curvature[site, a] * norm + tau) if norm > 0 else 0.0
                v = own[site, a, user]
                own[site, a, user] = complex(v.real * factor, v.imag * factor)


@kernel
def _exchange(
    iterates: Iterates, neighbours: Neighbours, residuals: np.ndarray, measure: bool
) -> None:
    """Receive the neighbours' copies; update the edge variables and multipliers, summed by site."""
    copies, midpoints, anchors = iterates
    counts, sites, fractions, stiffness, relaxation = neighbours
    n_sites, n_antennas, width = copies.shape
    stride = n_antennas * width
    others = np.empty(width, np.complex128)
    for site in range(n_sites):
        for a in range(n_antennas):
            # Three neighbours at a time, with their addresses and fractions in registers.
            more = counts[site, a] > 3
            for k in range(3, counts[site, a], 3):
                p, q, r = sites[site, a, k], sites[site, a, k + 1], sites[site, a, k + 2]
                x, y, z = (
                    fractions[site, a, k],
                    fractions[site, a, k + 1],
                    fractions[site, a, k + 2],
                )
                for j in range(0, width, LANES):
                    at = a * width + j
                    heard = load(copies, p * stride + at) * x + load(copies, q * stride + at) * y
                    heard = heard + load(copies, r * stride + at) * z
                    store(others, j, heard + load(others, j) if k > 3 else heard)
            p, q, r = sites[site, a, 0], sites[site, a, 1], sites[site, a, 2]
            x, y, z = fractions[site, a, 0], fractions[site, a, 1], fractions[site, a, 2]
            for j in range(0, width, LANES):
                at = a * width + j
                heard = load(copies, p * stride + at) * x + load(copies, q * stride + at) * y
                heard = heard + load(copies, r * stride + at) * z
                if more:
                    heard = heard + load(others, j)
                at += site * stride
                midpoint = load(midpoints, at)
                theirs, ours = heard - midpoint, load(copies, at) - midpoint
                store(anchors, at, load(anchors, at) + theirs * relaxation)
                store(midpoints, at, midpoint + (theirs + ours) * (relaxation / 2))
                if measure:
                    moved = (squared_parts(theirs) + squared_parts(ours)) * stiffness[site, a]
                    store(residuals, site * width + j, load(residuals, site * width + j) + moved)


@kernel
def _update_copies(
    iterates: Iterates, local: LocalProblems, thresholds: np.ndarray, zero: np.ndarray
) -> None:
    """Each site minimises its local problem. `zero` is (N_B, A, users), like its own columns."""
    copies, _, anchors = iterates
    error, own, rotated = np.empty_like(local.wanted), np.empty_like(zero), np.empty_like(zero)
    n_sites, block = len(copies), zero[0].size
    for site in range(n_sites):
        for j in range(0, block, LANES):
            store(own, site * block + j, load(anchors, site * (n_sites + 1) * block + j))
    multiply_add(error, local.wanted, local.to_error, anchors)
    multiply_add(rotated, zero, local.anchor_to_own, own)
    multiply_add(rotated, rotated, local.error_to_own, error)
    shrink(rotated, local.curvature, thresholds, local.serving)
    multiply_add(own, zero, local.basis, rotated)
    multiply_add(error, error, local.own_to_error, rotated)
    multiply_add(copies, anchors, local.error_to_copy, error)
    for site in range(n_sites):
        for j in range(0, block, LANES):
            store(copies, site * (n_sites + 1) * block + j, load(own, site * block + j))


@kernel
def run_rounds(
    iterates: Iterates, local: LocalProblems, neighbours: Neighbours, thresholds: np.ndarray, n: int
) -> np.ndarray:
    """Run n rounds in place, with the `thresholds` of `shrink`.

    Returns the last round's squared residuals (N_B, users), split into real and imaginary parts.
    """
    n_sites, _, width = iterates.copies.shape
    zero = np.zeros((n_sites, local.curvature.shape[1], width), np.complex128)
    residuals = np.zeros((n_sites, width), np.complex128)
    for done in range(n):
        _update_copies(iterates, local, thresholds, zero)
        if n_sites > 1:
            _exchange(iterates, neighbours, residuals, done == n - 1)
    return residuals
