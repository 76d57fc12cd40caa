"""Quantised LMMSE in plain NumPy: the public function, and the reference for the kernels."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mcpgym.algorithms.problem import Problem, checked_channel


@dataclass(frozen=True, eq=False)
class QuantisedSolution:
    """An equalizer for quantised samples, and what it achieves on the true channel.

    Attributes:
        W: (N_U, N_A) complex. Row u weighs the samples as they arrive at user u's site.
        sinr: (N_U,) linear, counting other users, noise and quantisation noise.
        rates: (N_U,) log2(1 + SINR), in bit/s/Hz.
        mse: (N_U,) E|x̂_u − x_u|².
    """

    W: np.ndarray = field(repr=False)
    sinr: np.ndarray
    rates: np.ndarray
    mse: np.ndarray


def distortion(bits: ArrayLike) -> np.ndarray:
    """Quantisation noise over the sample's power, 1 / (2ⁿ − 1): infinite at 0 bits, 0 at `inf`."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / np.expm1(np.log(2) * np.abs(np.asarray(bits, float)))


def quantised_lmmse(
    H: ArrayLike,
    bits: ArrayLike,
    *,
    antennas: int = 1,
    serving: ArrayLike | None = None,
    H_known: ArrayLike | None = None,
    error_power: ArrayLike = 0.0,
) -> QuantisedSolution:
    """Each site's LMMSE equalizer on its own samples and on the quantised ones that it receives.

    The antennas receive y = H x + n, with symbols and noise of unit power and the covariance
    R = H Hᴴ + I. A sample of antenna a that is sent at n bits arrives with independent noise of
    variance R_aa / (2ⁿ − 1): the Gaussian test channel. A site's own samples are exact.

    Args:
        H: (N_A, N_U) the true channel; each site has `antennas` consecutive rows.
        bits: (N_B, N_B), or one number for all pairs. `bits[b, c]` is the bits per complex sample
            and antenna that site b receives from site c: 0 for no link, `inf` for an exact one.
            The diagonal is ignored.
        antennas: antennas at each site.
        serving: (N_U,) each user's site. Default: users in order, equally many a site.
        H_known: (N_A, N_U) the estimate that the equalizer is made for. Default: `H`.
        error_power: (N_A,) or one number: the variance of `H − H_known` at each antenna, summed
            over the users. The equalizer counts it as noise.

    Returns:
        An object with the equalizer `W` (N_U, N_A), and with each user's `sinr` (linear), `rates`
        (bit/s/Hz) and `mse` on the true channel. Row u of `W` weighs the samples as they arrive at
        user u's site.
    """
    problem = Problem.checked(H, antennas, serving)
    H, n_sites = problem.H, problem.n_sites
    known = H if H_known is None else checked_channel(H_known)
    if known.shape != H.shape:
        raise ValueError(f"H_known has shape {known.shape}; give that of H, {H.shape}")
    errors = checked_amounts("error_power", error_power, (len(H),))
    if np.isinf(errors).any():
        raise ValueError("error_power holds inf; give finite variances")
    distortions = distortion(checked_amounts("bits", bits, (n_sites, n_sites)))
    np.fill_diagonal(distortions, 0.0)

    R_known = known @ known.conj().T + np.diag(1 + errors)
    true_power = 1 + np.sum(np.abs(H) ** 2, axis=1)
    W, noise = np.zeros(H.T.shape, complex), np.zeros(H.T.shape)
    for site, by_antenna in enumerate(distortions.repeat(problem.antennas, axis=1)):
        users, heard = np.flatnonzero(problem.serving == site), np.isfinite(by_antenna)
        R = R_known[np.ix_(heard, heard)]
        R = R + np.diag(R.diagonal() * by_antenna[heard])
        W[np.ix_(users, heard)] = np.linalg.solve(R, known[np.ix_(heard, users)]).conj().T
        noise[np.ix_(users, heard)] = 1 + true_power[heard] * by_antenna[heard]

    response = W @ H
    own = response.diagonal()
    disturbance = np.sum(np.abs(response - np.diag(own)) ** 2, axis=1)
    disturbance += np.sum(np.abs(W) ** 2 * noise, axis=1)
    sinr = np.abs(own) ** 2 / np.where(disturbance > 0, disturbance, 1.0)
    return QuantisedSolution(W, sinr, np.log1p(sinr) / np.log(2), disturbance + abs(1 - own) ** 2)


def checked_amounts(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """`value` as real numbers of 0 or more, in this shape."""
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} holds {array.dtype.name} values; give real numbers")
    if array.shape not in ((), shape):
        raise ValueError(f"{name} has shape {array.shape}; give one number or the shape {shape}")
    if not (array >= 0).all():
        raise ValueError(f"{name} holds {array[~(array >= 0)][0]}; give numbers of 0 or more")
    return np.broadcast_to(array, shape).astype(float)
