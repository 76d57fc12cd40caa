"""One site's quantised LMMSE equalizer, and what each link is worth to it, compiled.

A site deals only with its own antennas and those of its K candidates, so nothing here grows with
the size of the network. A link's resolution is given as its distortion: quantisation noise over
the sample's power, which is 0 for an exact link and infinite for none.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import inlined, kernel, row_product
from mcpgym.algorithms.linear import back_substitute, factor, invert_factor
from mcpgym.algorithms.rates import measure_users
from mcpgym.algorithms.utility import LEAST_MSE, utility_gain, utility_of_mse


class Site(NamedTuple):
    """What one site with U users decodes from: m = (K + 1) A antennas, its own first."""

    R: np.ndarray  # (m, m) the covariance of their exact samples; only the lower triangle is set
    H: np.ndarray  # (m, U) the channel of its users
    rows: np.ndarray  # (m,) the antennas' rows in the network's H
    users: np.ndarray  # (U,) its users' columns there
    antennas: int


class Decoding(NamedTuple):
    """A site's equalizer, and for each candidate what is left for that link to tell.

    The last three arrays are conditional on the site's own samples and all its *other* links.
    """

    W: np.ndarray  # (U, m)
    mse: np.ndarray  # (U,)
    mse_without: np.ndarray  # (K, U)
    innovation: np.ndarray  # (K, A, A) the covariance of the candidate's exact samples
    cross: np.ndarray  # (K, U, A) the covariance of the users' symbols with those samples


class PaidOn(NamedTuple):
    """What rates are paid on: the estimate with its error as noise, or else the true channel."""

    estimate: bool
    H: np.ndarray  # (N_A, N_U) the true channel
    power: (
        np.ndarray
    )  # (N_A,) that each antenna truly receives, which scales its quantisation noise


@kernel
def gather_site(
    H: np.ndarray, R: np.ndarray, antennas: int, sources: np.ndarray, users: np.ndarray
) -> Site:
    """The part of a network's H and R for `users` and `sources`: a site, then its candidates."""
    m = len(sources) * antennas
    rows = np.empty(m, np.int64)
    for place in range(len(sources)):
        for a in range(antennas):
            rows[place * antennas + a] = sources[place] * antennas + a
    local_R, local_H = np.empty((m, m), np.complex128), np.empty((m, len(users)), np.complex128)
    for i in range(m):
        for j in range(i + 1):
            local_R[i, j] = R[np.uint64(rows[i]), np.uint64(rows[j])]
        for u in range(len(users)):
            local_H[i, u] = H[rows[i], users[u]]
    return Site(local_R, local_H, rows, users, antennas)


@kernel
def decode(site: Site, distortion: np.ndarray) -> Decoding:
    """The LMMSE equalizer of a site whose K links have these distortions."""
    (m, n_users), antennas, n_links = site.H.shape, site.antennas, len(distortion)
    order, heard = heard_first(distortion, antennas)
    L = factored(site, distortion, order, heard)
    found = Decoding(
        np.zeros((n_users, m), np.complex128),
        np.ones(n_users),
        np.empty((n_links, n_users)),
        np.empty((n_links, antennas, antennas), np.complex128),
        np.empty((n_links, n_users, antennas), np.complex128),
    )
    for u in range(n_users):
        found.mse[u] -= row_product(L, m + u, L, m + u, 0, heard).real
    for first in range(heard, m, antennas):
        _describe_absent_link(site, L, order[first], first, found)
    for u in range(n_users):
        back_substitute(L, heard, m + u)
        for j in range(heard):
            found.W[u, order[j]] = L[m + u, j]
    inverse = np.empty((heard, heard), np.complex128)
    invert_factor(L, heard, inverse)
    first = antennas
    for link in range(n_links):
        if distortion[link] == np.inf:
            continue
        if antennas == 1:  # as a constant, it lets the compiler drop the loops over antennas
            _describe_present_link(site, inverse, link, first, distortion[link], found, 1)
        else:
            _describe_present_link(site, inverse, link, first, distortion[link], found, antennas)
        first += antennas
    return found


@kernel
def heard_first(distortion: np.ndarray, antennas: int) -> tuple[np.ndarray, int]:
    """The site's antennas with those that it hears first, and how many those are."""
    heard = antennas
    for link in range(len(distortion)):
        heard += antennas * (distortion[link] < np.inf)
    order = np.empty((len(distortion) + 1) * antennas, np.int64)
    next_heard, next_unheard = 0, heard
    for source in range(len(distortion) + 1):
        is_heard = source == 0 or distortion[source - 1] < np.inf
        for a in range(antennas):
            order[(next_heard if is_heard else next_unheard) + a] = source * antennas + a
        next_heard += antennas * is_heard
        next_unheard += antennas * (not is_heard)
    return order, heard


@kernel
def factored(site: Site, distortion: np.ndarray, order: np.ndarray, heard: int) -> np.ndarray:
    """The Cholesky columns for the heard samples: a row for each antenna, then for each user."""
    m, n_users = site.H.shape
    L = np.empty((m + n_users, heard), np.complex128)
    for i in range(m):
        a = np.uint64(order[i])
        for j in range(min(i + 1, heard)):
            b = np.uint64(order[j])
            L[i, j] = site.R[a, b] if a >= b else site.R[b, a].conjugate()
    for i in range(site.antennas, heard):
        L[i, i] = L[i, i].real * (1 + distortion[order[i] // site.antennas - 1])
    for u in range(n_users):
        for j in range(heard):
            L[m + u, j] = site.H[order[j], u].conjugate()
    factor(L, heard, len(L))
    return L


@inlined
def _describe_absent_link(
    site: Site, L: np.ndarray, antenna: int, row: int, found: Decoding
) -> None:
    """The Schur complement for the candidate that begins at `antenna`, and at `row` of L."""
    (m, n_users), link = site.H.shape, antenna // site.antennas - 1
    for i in range(site.antennas):
        for j in range(i + 1):
            value = site.R[antenna + i, antenna + j]
            value -= row_product(L, row + i, L, row + j, 0, L.shape[1])
            found.innovation[link, i, j], found.innovation[link, j, i] = value, value.conjugate()
        for u in range(n_users):
            value = site.H[antenna + i, u].conjugate()
            value -= row_product(L, m + u, L, row + i, 0, L.shape[1])
            found.cross[link, u, i] = value
    for u in range(n_users):
        found.mse_without[link, u] = found.mse[u]


@inlined
def _describe_present_link(
    site: Site,
    inverse: np.ndarray,
    link: int,
    row: int,
    distortion: float,
    found: Decoding,
    antennas: int,
) -> None:
    """Take a link out again, by way of its block of the inverse covariance, which is at `row`."""
    first, block = (link + 1) * antennas, found.innovation[link]
    for i in range(antennas):
        for j in range(i + 1):
            value = row_product(inverse, row + i, inverse, row + j, row + i, len(inverse))
            block[i, j], block[j, i] = value, value.conjugate()
    _invert(block, antennas)
    for u in range(len(found.mse)):
        found.mse_without[link, u] = found.mse[u]
        for j in range(antennas):
            value = 0j
            for i in range(antennas):
                value += found.W[u, first + i] * block[i, j]
            found.cross[link, u, j] = value
            found.mse_without[link, u] += (value * found.W[u, first + j].conjugate()).real
    for i in range(antennas):
        block[i, i] -= distortion * site.R[first + i, first + i].real


@inlined
def _invert(block: np.ndarray, n: int) -> None:
    """Invert a small positive definite matrix (n, n) in place, by Gauss-Jordan elimination."""
    for k in range(n):
        scale = 1 / max(block[k, k].real, 1e-100)
        block[k, k] = 1.0
        for j in range(n):
            block[k, j] *= scale
        for i in range(n):
            if i != k:
                multiple, block[i, k] = block[i, k], 0.0
                for j in range(n):
                    block[i, j] -= multiple * block[k, j]


@kernel
def measure_site(
    site: Site,
    found: Decoding,
    distortion: np.ndarray,
    paid: PaidOn,
    sinr: np.ndarray,
    mse: np.ndarray,
) -> None:
    """Fill in the `sinr` and `mse` (N_U,) that the site's users are paid for."""
    if paid.estimate:
        for u, user in enumerate(site.users):
            mse[user] = min(max(found.mse[u], LEAST_MSE), 1.0)
            sinr[user] = 1 / mse[user] - 1
        return
    noise = np.ones(len(site.rows))
    for i in range(site.antennas, len(noise)):
        noise[i] += paid.power[site.rows[i]] * distortion[i // site.antennas - 1]
    measure_users(found.W, paid.H, site.users, site.rows, noise, sinr, mse)


@kernel
def paid_on(estimate: bool, H: np.ndarray) -> PaidOn:
    """For users whose true channel, times the roots of their powers, is `H`."""
    power = np.ones(len(H))
    for a in range(0 if estimate else len(H)):
        power[a] += row_product(H, a, H, a, 0, H.shape[1]).real
    return PaidOn(estimate, H, power)


@kernel
def link_gains(
    site: Site, found: Decoding, distortion: np.ndarray, valuations: np.ndarray
) -> np.ndarray:
    """(K,): the utility that each link adds at its `distortion`, with the others as in `found`."""
    antennas = site.antennas
    gains, block = np.zeros(len(distortion)), np.empty((antennas, antennas), np.complex128)
    for link in range(len(distortion)):
        if distortion[link] == np.inf:
            continue
        if antennas == 1:  # as in `decode`
            gains[link] = _link_gain(site, found, link, distortion[link], valuations, block, 1)
        else:
            gains[link] = _link_gain(
                site, found, link, distortion[link], valuations, block, antennas
            )
    return gains


@inlined
def _link_gain(
    site: Site,
    found: Decoding,
    link: int,
    distortion: float,
    valuations: np.ndarray,
    block: np.ndarray,
    antennas: int,
) -> float:
    """`block` (A, A) is work space."""
    for i in range(antennas):
        for j in range(antennas):
            block[i, j] = found.innovation[link, i, j]
        antenna = (link + 1) * antennas + i
        # Thermal noise alone is an innovation of 1; less is rounding.
        noise = distortion * site.R[antenna, antenna].real
        block[i, i] = max(block[i, i].real, 1.0) + noise
    _invert(block, antennas)
    gain = 0.0
    for u in range(len(found.mse)):
        before = after = found.mse_without[link, u]
        for i in range(antennas):
            for j in range(antennas):
                told = found.cross[link, u, i] * found.cross[link, u, j].conjugate()
                after -= (told * block[i, j]).real
        gain += utility_gain(before, after, valuations[site.users[u]])
    return gain


@kernel
def predictable_bits(site: Site, found: Decoding) -> np.ndarray:
    """(K,): log2 of each candidate's power over its innovation, as a mean over its antennas.

    The site can predict that many bits of a sample, so a link pays only at a higher resolution.
    """
    bits = np.zeros(len(found.innovation))
    for link in range(len(bits)):
        for i in range(site.antennas):
            antenna = (link + 1) * site.antennas + i
            innovation = max(found.innovation[link, i, i].real, 1.0)
            bits[link] += np.log2(site.R[antenna, antenna].real / innovation) / site.antennas
    return bits


@kernel
def site_utility(site: Site, found: Decoding, valuations: np.ndarray) -> float:
    """The utility of the site's users, on the channel that the equalizer was made for."""
    utility = 0.0
    for u, user in enumerate(site.users):
        utility += utility_of_mse(found.mse[u], valuations[user])
    return utility
