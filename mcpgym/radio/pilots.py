"""Which user sends which pilot, and which sites then serve it."""

import numpy as np
from numpy.typing import NDArray

from mcpgym._numba import kernel
from mcpgym.radio import estimation
from mcpgym.radio.geometry import Floats
from mcpgym.radio.sources import PILOT_NOISE, Intervals, Known, complex_normal, random_stream
from mcpgym.radio.static_clusters import Labels


def assign_pilots(gains: Floats, masters: Labels, n_pilots: int) -> Labels:
    """Each user's pilot (N_U,), from long-term gains (N_B, N_U) and each user's master.

    The first users take a pilot each. Each later one takes the pilot whose users so far are
    weakest, in sum, at its master.
    """
    pilot = np.arange(len(masters), dtype=np.int64)
    for user in range(n_pilots, len(masters)):
        pilot[user] = np.bincount(pilot[:user], gains[masters[user], :user]).argmin()
    return pilot


def dcc_sites(gains: Floats, masters: Labels, pilot: Labels) -> NDArray[np.bool_]:
    """Whether a site is a user's master, or hears no user on that user's pilot better.

    `gains` and the result are (..., N_B, N_U), and `masters` and `pilot` are (..., N_U). A network
    without pilots gets such sets from pilots that are assigned and never sent:
    `dcc_sites(gains, masters, assign_pilots(gains, masters, n_pilots))`.
    """
    n_sites, n_users = gains.shape[-2:]
    dcc = masters[..., np.newaxis, :] == np.arange(n_sites)[:, np.newaxis]
    _mark_strongest(
        np.require(gains, np.float64, ["C", "W"]).reshape(-1, n_sites, n_users),
        np.require(pilot, np.int64, ["C", "W"]).reshape(-1, n_users),
        np.empty(pilot.max() + 1, np.int64),
        dcc.reshape(-1, n_sites, n_users),
    )
    return dcc


@kernel
def _mark_strongest(gains: Floats, pilot: Labels, best: Labels, dcc: NDArray[np.bool_]) -> None:
    """Mark in `dcc` each site's strongest user on each pilot, if it hears any."""
    intervals, n_sites, n_users = gains.shape
    for t in range(intervals):
        for b in range(n_sites):
            for p in range(len(best)):
                best[p] = -1
            for u in range(n_users):
                rival = best[pilot[t, u]]
                if gains[t, b, u] > (gains[t, b, rival] if rival >= 0 else 0.0):
                    best[pilot[t, u]] = u
            for p in range(len(best)):
                if best[p] >= 0:
                    dcc[t, b, best[p]] = True


class Pilots:
    """Turns the true channel into what the pilots tell of it.

    Pilots are assigned in the first interval. A user keeps its own until a handover, and then takes
    the pilot whose other users are weakest at its new master. All else follows the present gains.
    """

    def __init__(
        self, seed: np.random.SeedSequence, n_pilots: int, coherence_samples: int, antennas: int
    ) -> None:
        self.data_share = 1 - n_pilots / coherence_samples
        self._n_pilots, self._antennas = n_pilots, antennas
        self._rng = random_stream(seed, PILOT_NOISE)
        self._last: tuple[Labels, Labels] | None = None  # masters and pilots

    def of(self, truth: Intervals) -> Known:
        """What is known in the intervals that follow those of the last call."""
        intervals, n_antennas, n_users = truth.H.shape
        n_sites = n_antennas // self._antennas
        gains = site_gains = truth.amplitude**2
        if gains.shape[1] != n_sites:
            site_gains = gains.reshape(intervals, n_sites, -1, n_users).mean(axis=2)
        pilot = self._follow(site_gains, truth.serving)
        noise = complex_normal(self._rng, (intervals, n_antennas, min(self._n_pilots, n_users)))
        heard = estimation.Heard(truth.H, gains, pilot, float(self._n_pilots), noise)
        if truth.antenna_correlation is None:
            estimates = estimation.at_independent_antennas(heard, self._antennas)
        else:
            estimates = estimation.at_correlated_antennas(heard, truth.antenna_correlation)
        return Known(*estimates, pilot, dcc_sites(site_gains, truth.serving, pilot))

    def _follow(self, gains: Floats, masters: Labels) -> Labels:
        """The pilots (T, N_U) of users with these gains (T, N_B, N_U) and masters (T, N_U)."""
        if self._last is None:
            self._last = masters[0], assign_pilots(gains[0], masters[0], self._n_pilots)
        last_masters, last_pilot = self._last
        pilot = np.tile(last_pilot, (len(masters), 1))
        for t, user in np.argwhere(masters != np.vstack([last_masters, masters[:-1]])).tolist():
            others = gains[t, masters[t, user]].copy()
            others[user] = 0.0
            contamination = np.bincount(pilot[t], others, min(self._n_pilots, len(others)))
            if contamination.min() < contamination[pilot[t, user]]:
                pilot[t:, user] = contamination.argmin()
        self._last = masters[-1].copy(), pilot[-1].copy()
        return pilot
