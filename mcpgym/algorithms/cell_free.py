"""The rates of a cell-free uplink, for a receiver that knows only an estimate of the channel."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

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
    for user in np.flatnonzero(linked.any(axis=0)):
        sites = linked[:, user]
        heard = H[sites.repeat(antennas)]
        Q = np.diag((received[sites] * distortions[sites, user, np.newaxis]).ravel())
        v = own = heard[:, user]
        if combiner != "mr":
            seen = linked[sites].any(axis=0) if combiner == "partial_mmse" else slice(None)
            errors = block_diag(*E[sites][:, seen].sum(axis=1))
            R = heard[:, seen] @ heard[:, seen].conj().T + errors + np.eye(len(own))
            v = np.linalg.solve(R + Q, own)
        # The signal is left out of the sum, not subtracted from it: it may be far above the rest.
        disturbance = np.sum(np.abs(v.conj() @ np.delete(heard, user, axis=1)) ** 2)
        disturbance += np.vdot(v, (block_diag(*noise[sites]) + Q) @ v).real
        if disturbance > 0:
            sinr[user] = np.abs(np.vdot(v, own)) ** 2 / disturbance
    return np.log1p(sinr) / np.log(2)
