"""The rates of a cell-free uplink, for a receiver that knows only an estimate of the channel."""

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym.algorithms.problem import checked_channel, count_sites
from mcpgym.algorithms.quantised.plain import checked_amounts, distortion
from mcpgym.radio.covariance import checked_covariance

COMBINERS = ("mmse", "partial_mmse", "mr")


def cell_free_rates(
    estimate: ArrayLike,
    bits: ArrayLike,
    *,
    error_covariance: ArrayLike | None = None,
    power: ArrayLike = 1.0,
    antennas: int = 1,
    combiner: str = "mmse",
) -> np.ndarray:
    """Each user's achievable rate (spectral efficiency) when it is decoded on its own sites.

    With the estimate Ĥ, the powers P and each user's error covariance E_u, the samples have the
    covariance R = Ĥ P Ĥᴴ + blockdiag(Σ_u p_u E_u) + I. A sample of antenna a that is sent at q bits
    arrives with independent noise of variance Q_aa = R_aa / (2^q − 1). A user's combiner v weighs
    the antennas S of its sites. All but p_u |vᴴ ĥ_u|² counts as noise, so "mmse" achieves

        −log2(1 − p_u ĥ_uᴴ (R + Q)_S⁻¹ ĥ_u).

    With exact links this is the centralised uplink of Demir, Björnson and Sanguinetti,
    *Foundations of User-Centric Cell-Free Massive MIMO* (2021).

    Args:
        estimate: (N_A, N_U) the MMSE estimate of the channel, for unit noise and full power.
        bits: (N_B, N_U), or one number for all. `bits[b, u]` is the bits per complex sample and
            antenna that site b gives to the decoding of user u: 0 for no link, `inf` for an exact
            one. A user's master is a site like any other here, so give it `inf`.
        error_covariance: (N_B, N_U, A, A) that of the estimate's error at each site. Default: the
            estimate is exact.
        power: (N_U,) or one number: each user's transmit power, as a share of full power.
        antennas: A, the antennas at each site. They are consecutive rows of `estimate`.
        combiner: "mmse" is the best. "partial_mmse" is made only for the users who share a site
            with this one. "mr", maximum ratio, is the user's own estimate.

    Returns:
        (N_U,) rates in bit/s/Hz, before the pilot overhead. A user without links or power gets 0.
    """
    _checks.choice("combiner", combiner, COMBINERS)
    H = checked_channel(estimate, "estimate")
    n_sites, n_users = count_sites(len(H), antennas), H.shape[1]
    if np.asarray(bits).dtype == bool:
        raise TypeError("bits holds bool values; for exact links give np.where(links, np.inf, 0)")
    distortions = distortion(checked_amounts("bits", bits, (n_sites, n_users)))
    powers = checked_amounts("power", power, (n_users,))
    if powers.max() > 1:
        raise ValueError(
            f"power holds {powers.max():g}; give shares of full power from 0 to 1, and scale "
            "estimate and error_covariance to full power"
        )
    shape = (n_sites, n_users, int(antennas), int(antennas))
    E: np.ndarray = np.zeros(shape)
    if error_covariance is not None:
        E = checked_covariance("error_covariance", error_covariance, shape)

    H, E = H * np.sqrt(powers), E * powers[:, np.newaxis, np.newaxis]
    noise = E.sum(axis=1) + np.eye(antennas)
    received = (
        np.sum(np.abs(H) ** 2, axis=1).reshape(n_sites, -1) + np.einsum("baa->ba", noise).real
    )
    linked, sinr = np.isfinite(distortions), np.zeros(n_users)
    # Users with the same links share one system of equations.
    for links in np.unique(distortions.T[linked.any(axis=0)], axis=0):
        users, sites = np.flatnonzero((links == distortions.T).all(axis=1)), np.isfinite(links)
        heard = H[sites.repeat(antennas)]
        Q = (received[sites] * links[sites, np.newaxis])[..., np.newaxis] * np.eye(antennas)
        V = heard[:, users]
        if combiner != "mr":
            seen = linked[sites].any(axis=0) if combiner == "partial_mmse" else slice(None)
            seen_noise = E[sites][:, seen].sum(axis=1) + np.eye(antennas) + Q
            V = np.linalg.solve(_covariance(heard[:, seen], seen_noise), V)
        sinr[users] = _sinr(V, users, heard, noise[sites] + Q)
    return np.log1p(sinr) / np.log(2)


def _covariance(H: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """H Hᴴ + blockdiag(noise), for `noise` (sites, A, A)."""
    R, sites = H @ H.conj().T, np.arange(len(noise))
    R.reshape(2 * noise.shape[:2])[sites, :, sites] += noise
    return R


def _sinr(V: np.ndarray, users: np.ndarray, H: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Of `users`, whose combiners are the columns of V."""
    heard, own = np.abs(V.conj().T @ H) ** 2, (np.arange(len(users)), users)
    # The signal is left out of the sum, not subtracted from it: it may be far above the rest.
    signal, heard[own] = heard[own], 0.0
    by_site = V.reshape(*noise.shape[:2], -1)
    disturbance = heard.sum(axis=1) + (by_site.conj() * (noise @ by_site)).real.sum(axis=(0, 1))
    return np.divide(signal, disturbance, out=np.zeros(len(users)), where=disturbance > 0)
