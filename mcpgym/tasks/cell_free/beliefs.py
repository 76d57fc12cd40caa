"""What the network of MCPCellFree-v0 knows of the present interval, and each user's candidates."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel
from mcpgym.envs.episode import Episode
from mcpgym.envs.state import State
from mcpgym.radio.pilots import assign_pilots, dcc_sites
from mcpgym.scenario.channel import imperfectly_known

# A network without pilots has the DCC sites that so many pilots would give it.
_UNSENT_PILOTS = 6


class Beliefs(NamedTuple):
    """For the present interval of n envs, at full power."""

    H: np.ndarray  # (n, N_A, N_U) the estimate, scaled down for its age
    errors: np.ndarray  # (n, N_B, N_U, A, A) the covariance of what that misses
    pays_estimate: np.ndarray  # (n,) whether the rates that these two achieve are paid
    gains: np.ndarray  # (n, N_B, N_U) long-term power gains
    dcc: np.ndarray  # (n, N_B, N_U)
    sources: np.ndarray  # (n, N_U, K + 1) each user's master, then its candidates


def new_beliefs(state: State, n_candidates: int) -> Beliefs:
    n, radio = state.n, state.radio
    links = (n, radio.n_sites, radio.n_users)
    return Beliefs(
        H=np.zeros_like(state.H),
        errors=np.zeros((*links, radio.antennas, radio.antennas), complex),
        pays_estimate=np.zeros(n, bool),
        gains=np.zeros(links),
        dcc=np.zeros(links, bool),
        sources=np.zeros((n, radio.n_users, n_candidates + 1), np.int64),
    )


class BeliefSource:
    """Fills in one env's row of `Beliefs` from its episode, but for the candidates."""

    def __init__(self, beliefs: Beliefs, row: int, episode: Episode) -> None:
        self._beliefs, self._row, self._episode = beliefs, row, episode
        self._unsent_pilots: np.ndarray | None = None
        beliefs.errors[row] = 0.0
        beliefs.pays_estimate[row] = not imperfectly_known(episode.options.scenario.channel)

    def load(self) -> None:
        """Take the episode's present interval."""
        beliefs, row, episode = self._beliefs, self._row, self._episode
        block, gains = episode.block, beliefs.gains[row]
        if len(amplitude := episode.amplitude) == len(gains):
            np.square(amplitude, out=gains)
        else:
            np.square(amplitude).reshape(len(gains), -1, gains.shape[1]).mean(axis=1, out=gains)
        beliefs.H[row] = block.H_known[episode.offset]
        if (errors := episode.error_covariance) is not None:
            beliefs.errors[row] = errors
        elif not beliefs.pays_estimate[row]:
            self._allow_for_age_and_error()
        beliefs.dcc[row] = (
            self._dcc_without_pilots() if block.dcc is None else block.dcc[episode.offset]
        )

    def _allow_for_age_and_error(self) -> None:
        """As in MCPLinks-v0: ρ Ĥ explains ρ² (g − e) of a link's gain g, and the rest is noise."""
        episode, errors = self._episode, self._beliefs.errors[self._row]
        n_sites, n_users, antennas, _ = errors.shape
        correlation = np.reshape(episode.estimate_correlation, (-1, 1, 1))
        self._beliefs.H[self._row].reshape(n_sites, antennas, n_users)[:] *= correlation
        gains = episode.amplitude**2
        estimated = (gains - episode.error_variance).reshape(n_sites, -1, n_users)
        rest = gains.reshape(estimated.shape) - correlation**2 * estimated
        np.einsum("buaa->bau", errors)[:] = rest

    def _dcc_without_pilots(self) -> np.ndarray:
        gains, masters = (
            self._beliefs.gains[self._row],
            self._episode.block.serving[self._episode.offset],
        )
        if self._unsent_pilots is None:
            self._unsent_pilots = assign_pilots(gains, masters, _UNSENT_PILOTS)
        return dcc_sites(gains, masters, self._unsent_pilots)


@kernel
def find_sources(gains: np.ndarray, masters: np.ndarray, sources: np.ndarray) -> None:
    """Set each user's master, then its strongest other sites. Equal ones keep their order."""
    n_sites, n_users = gains.shape
    n_links = sources.shape[1] - 1
    strongest = np.full((n_users, n_links + 1), -1.0)  # the gains of `sources`, falling
    for user in range(n_users):
        sources[user, 0], strongest[user, 0] = masters[user], np.inf
    for site in range(n_sites):
        for user in range(n_users):
            gain, place = gains[site, user], n_links
            if gain > strongest[user, place] and site != masters[user]:
                while strongest[user, place - 1] < gain:
                    strongest[user, place] = strongest[user, place - 1]
                    sources[user, place] = sources[user, place - 1]
                    place -= 1
                strongest[user, place], sources[user, place] = gain, site
