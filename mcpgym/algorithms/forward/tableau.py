"""LMMSE estimation from a growing set of sites, kept up to date by rank-one updates.

Let z = (y, x) stack all samples and the tracked users' symbols, with covariance
G = [[R, H], [Hᴴ, I]] and R = HHᴴ + I. Estimating z from the antennas S leaves the error covariance

    E = G − G[:, S] R[S, S]⁻¹ G[S, :].

A user's diagonal entry of E is its MSE, and its rate is −log2 MSE. Adding or dropping an antenna
changes E by one outer product, so the effect of every single addition, drop and swap can be read
off without solving anything.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import in_place, kernel
from mcpgym.algorithms.linear import covariance, power

NONE = -1  # no site


class Tableau(NamedTuple):
    """Work arrays. Columns are the N_A antennas, then the tracked users, ordered by site."""

    cov: np.ndarray  # (N_A, columns) the antennas' rows of G
    factor: np.ndarray  # (N_A, columns) the Cholesky factor of G: a row for each member
    solved: np.ndarray  # (N_A, columns) for s in S, R[S, S]⁻¹ G[S, :]; in S's columns, R[S, S]⁻¹
    block: np.ndarray  # (N_A, A) the lower triangles of the sites' diagonal blocks of E
    cross: np.ndarray  # (N_U, N_A) E[antenna, user]; away from home, only at the user's own site
    mse: np.ndarray  # (N_U,)
    least_mse: np.ndarray  # (N_U,) 1 / (1 + |h_u|²), below which only rounding can lead
    users: np.ndarray  # (N_U,) the tracked users' columns of H
    owner: np.ndarray  # (N_U,) their sites
    first: np.ndarray  # (N_B + 1,) where each site's tracked users begin
    home: np.ndarray  # (N_B,) bool: the sites whose users are decoded from S
    chosen: np.ndarray  # (N_B,) bool: the sites in S
    members: np.ndarray  # (N_A,) the antennas in S, in order of addition
    size: np.ndarray  # (1,) how many they are
    lost: np.ndarray  # (A, columns) scratch: dropping a site adds lostᴴ lost to E
    trial: np.ndarray  # (A + 1, A) scratch: a candidate site's Cholesky factor, and a solve with it
    inverse: np.ndarray  # (N_B,) scratch: 1 / E[j, j]
    ratio: np.ndarray  # (N_B,) scratch: a place for the result of `try_sites`


@kernel
def new_tableau(H: np.ndarray, antennas: int) -> Tableau:
    """A tableau for the channel H, to be set up by `track` and `restart`."""
    n_antennas, n_users = H.shape
    n_sites = n_antennas // antennas
    rows = (n_antennas, n_antennas + n_users)
    cov, R = np.empty(rows, np.complex128), covariance(H)
    for p in range(n_antennas):
        for q in range(n_antennas):
            cov[p, q] = R[p, q]
    return Tableau(
        cov,
        np.empty(rows, np.complex128),
        np.empty(rows, np.complex128),
        np.empty((n_antennas, antennas), np.complex128),
        np.empty((n_users, n_antennas), np.complex128),
        np.empty(n_users),
        np.empty(n_users),
        np.empty(n_users, np.int64),
        np.empty(n_users, np.int64),
        np.empty(n_sites + 1, np.int64),
        np.zeros(n_sites, np.bool_),
        np.zeros(n_sites, np.bool_),
        np.empty(n_antennas, np.int64),
        np.zeros(1, np.int64),
        np.empty((antennas, rows[1]), np.complex128),
        np.empty((antennas + 1, antennas), np.complex128),
        np.empty(n_sites),
        np.empty(n_sites),
    )


@in_place
def track(t: Tableau, H: np.ndarray, serving: np.ndarray, only: int) -> None:
    """Follow the users of the site `only`, while the others just interfere; with NONE, all."""
    n_antennas = len(H)
    count = 0
    for site in range(len(t.home)):
        t.first[site] = count
        if only not in (NONE, site):
            continue
        for user in range(len(serving)):
            if serving[user] == site:
                energy = 1.0
                for p in range(n_antennas):
                    t.cov[p, n_antennas + count] = H[p, user]
                    energy += power(H[p, user])
                t.users[count], t.owner[count] = user, site
                t.least_mse[count] = 1.0 / energy
                count += 1
    t.first[-1] = count


@in_place
def restart(t: Tableau) -> None:
    """Empty S, with nobody at home."""
    n_antennas, antennas = t.block.shape
    t.size[0] = 0
    t.home[:] = t.chosen[:] = False
    for a in range(antennas):
        for b in range(a + 1):
            for q in range(0, n_antennas, antennas):
                t.block[q + a, b] = t.cov[q + a, q + b]
        for u in range(t.first[-1]):
            p = t.owner[u] * antennas + a
            t.cross[u, p] = t.cov[p, n_antennas + u]
            t.mse[u] = 1.0


@in_place
def adopt(t: Tableau, site: int) -> None:
    """Decode the users of `site` from S too."""
    n_antennas = len(t.cov)
    t.home[site] = True
    for u in range(t.first[site], t.first[site + 1]):
        for p in range(n_antennas):
            t.cross[u, p] = t.cov[p, n_antennas + u]
        for k in range(t.size[0]):
            scale = t.factor[k, n_antennas + u]
            for p in range(n_antennas):
                t.cross[u, p] -= t.factor[k, p].conjugate() * scale


@in_place
def add(t: Tableau, site: int) -> None:
    """Add the antennas of `site` to S: one Cholesky step and one Gauss-Jordan step for each."""
    cov, factor, solved, block, cross = t.cov, t.factor, t.solved, t.block, t.cross
    members, mse = t.members, t.mse
    n_antennas, antennas = block.shape
    width = n_antennas + t.first[-1]
    t.chosen[site] = True
    for p in range(site * antennas, (site + 1) * antennas):
        new = t.size[0]
        t.size[0] += 1
        members[new] = p
        for q in range(width):
            factor[new, q] = cov[p, q]
        for k in range(new):
            scale = factor[k, p].conjugate()
            for q in range(width):
                factor[new, q] -= scale * factor[k, q]
        # No other antenna can predict this one's unit noise.
        inverse = 1.0 / max(factor[new, p].real, 1.0)
        root = np.sqrt(inverse)
        for q in range(width):
            entry = factor[new, q]
            solved[p, q] = complex(entry.real * inverse, entry.imag * inverse)
            factor[new, q] = complex(entry.real * root, entry.imag * root)

        solved[p, p] = inverse
        for k in range(new):
            solved[p, members[k]] = -solved[members[k], p].conjugate() * inverse
        for k in range(new):
            s = members[k]
            scale = solved[s, p]
            solved[s, p] = 0.0
            for q in range(width):
                solved[s, q] -= scale * solved[p, q]

        for a in range(antennas):
            for b in range(a + 1):
                for j in range(len(t.chosen)):
                    q = j * antennas
                    block[q + a, b] -= factor[new, q + a].conjugate() * factor[new, q + b]
        for u in range(t.first[-1]):
            scale, owner = factor[new, n_antennas + u], t.owner[u]
            mse[u] = max(mse[u] - power(scale), t.least_mse[u])
            if t.home[owner]:
                for q in range(n_antennas):
                    cross[u, q] -= factor[new, q].conjugate() * scale
            else:
                for q in range(owner * antennas, (owner + 1) * antennas):
                    cross[u, q] -= factor[new, q].conjugate() * scale


@in_place
def write_weights(t: Tableau, W: np.ndarray) -> None:
    """Write the LMMSE equalizer on S into the home users' rows of W."""
    n_antennas = len(t.cov)
    for u in range(t.first[-1]):
        if t.home[t.owner[u]]:
            W[t.users[u]] = 0j
            for k in range(t.size[0]):
                W[t.users[u], t.members[k]] = t.solved[t.members[k], n_antennas + u].conjugate()


@in_place
def try_sites(t: Tableau, leaving: int, reference: np.ndarray, ratio: np.ndarray) -> float:
    """Try each site j outside S in place of the site `leaving` (or NONE). S stays as it is.

    `ratio[j]` becomes the product of MSE / reference over the home users and the tracked users of
    j, so −log2 of it is their gain in sum rate. The result is that product with no replacement.
    A site that leaves takes its users along. Ratios save a logarithm for each candidate, and a
    reference near the MSE keeps long products in range.
    """
    lost, mse, first = t.lost, t.mse, t.first
    n_antennas, antennas = t.block.shape
    width = n_antennas + first[-1]
    for a in range(antennas):
        for q in range(width):
            lost[a, q] = 0j if leaving == NONE else t.solved[leaving * antennas + a, q]
    for a in range(0 if leaving == NONE else antennas):
        pivot = leaving * antennas + a
        root = 1.0 / np.sqrt(max(lost[a, pivot].real, 1e-300))
        for q in range(width):
            lost[a, q] = complex(lost[a, q].real * root, lost[a, q].imag * root)
        for later in range(a + 1, antennas):
            scale = lost[later, pivot] * root
            for q in range(width):
                lost[later, q] -= scale * lost[a, q]

    alone = 1.0
    for u in range(first[-1]):
        if t.home[t.owner[u]] and t.owner[u] != leaving:
            error = mse[u]
            for a in range(antennas):
                error += power(lost[a, n_antennas + u])
            alone *= error / reference[u]
    if antennas == 1:
        _try_antennas(t, leaving, reference, ratio)
    else:
        _try_blocks(t, leaving, reference, ratio)
    return alone


@in_place
def _try_antennas(t: Tableau, leaving: int, reference: np.ndarray, ratio: np.ndarray) -> None:
    """`_try_blocks` for one antenna a site, with the candidates in the inner loop."""
    lost, cross, inverse = t.lost, t.cross, t.inverse
    n_sites = len(ratio)
    for j in range(n_sites):
        ratio[j] = np.inf if t.chosen[j] else 1.0
        inverse[j] = 1.0 / max(t.block[j, 0].real + power(lost[0, j]), 1.0)
    for u in range(t.first[-1]):
        site, shift = t.owner[u], lost[0, n_sites + u]
        error, least, scale = t.mse[u] + power(shift), t.least_mse[u], 1.0 / reference[u]
        if not t.home[site]:
            useful = power(cross[u, site] + lost[0, site].conjugate() * shift)
            ratio[site] *= max(error - useful * inverse[site], least) * scale
        elif site != leaving:
            for j in range(n_sites):
                useful = power(cross[u, j] + lost[0, j].conjugate() * shift)
                ratio[j] *= max(error - useful * inverse[j], least) * scale


@in_place
def _try_blocks(t: Tableau, leaving: int, reference: np.ndarray, ratio: np.ndarray) -> None:
    """Adding site j lowers a user's MSE by E[u, j] E[j, j]⁻¹ E[j, u]."""
    lost, trial = t.lost, t.trial
    n_antennas, antennas = t.block.shape
    for j in range(len(ratio)):
        ratio[j] = np.inf if t.chosen[j] else 1.0
        if t.chosen[j]:
            continue
        base = j * antennas
        # Cholesky factor of E[j, j], with its diagonal inverted.
        for a in range(antennas):
            for b in range(a + 1):
                entry = t.block[base + a, b]
                for k in range(antennas):
                    entry += lost[k, base + a].conjugate() * lost[k, base + b]
                for k in range(b):
                    entry -= trial[a, k] * trial[b, k].conjugate()
                trial[a, b] = entry * trial[b, b] if b < a else max(entry.real, 1.0) ** -0.5
        for u in range(t.first[-1]):
            site = t.owner[u]
            if site == j or (t.home[site] and site != leaving):
                error = t.mse[u]
                for a in range(antennas):
                    entry = t.cross[u, base + a]
                    for k in range(antennas):
                        entry += lost[k, base + a].conjugate() * lost[k, n_antennas + u]
                    for k in range(a):
                        entry -= trial[a, k] * trial[antennas, k]
                    trial[antennas, a] = entry * trial[a, a]
                    error += power(lost[a, n_antennas + u]) - power(trial[antennas, a])
                ratio[j] *= max(error, t.least_mse[u]) / reference[u]
