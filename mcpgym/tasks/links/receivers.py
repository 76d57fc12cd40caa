"""The receivers of MCPLinks-v0: each site decodes by LMMSE on the samples that it asked for."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym._numba.arrays import total
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.linear import members
from mcpgym.algorithms.quantised.kernels import (
    Decoding,
    Site,
    decode,
    gather_site,
    link_gains,
    measure_site,
    paid_on,
    predictable_bits,
)
from mcpgym.algorithms.quantised.plain import distortion
from mcpgym.algorithms.rates import fill_rates
from mcpgym.backhaul import link_load
from mcpgym.envs.by_agent import sum_users
from mcpgym.envs.episode import Episode
from mcpgym.envs.outcome import Outcomes, RatesAndLoads
from mcpgym.envs.receivers import LevelEffects, Receivers
from mcpgym.envs.sender_queues import SenderQueues, distortions_of, load_of
from mcpgym.envs.state import State, Truth
from mcpgym.radio.layout import Layout
from mcpgym.tasks.links.alone import sinr_alone
from mcpgym.tasks.links.beliefs import Beliefs, load_beliefs, new_beliefs, update_beliefs
from mcpgym.tasks.links.levels import level_utilities

# What a site knows of one link. The last three are from when it last had the link.
LINK = np.dtype(
    [
        ("asked_bits", np.float64),  # in the last interval, before any cut
        ("load", np.float64),  # in the last interval, as granted; 0 without the link
        ("distortion", np.float64),  # likewise; infinite without the link
        ("age", np.float64),  # intervals since it last had the link; infinite if it never did
        ("worth", np.float64),  # the utility that the link added to the site's other links
        ("exact_worth", np.float64),  # the same, had it been exact
        ("predictable_bits", np.float64),
    ]
)
_NEVER_USED = (0.0, 0.0, np.inf, np.inf, 0.0, 0.0, 0.0)
_PRESSURE_WEIGHT = 0.05  # of the last interval, in `sender_pressure`
_LEAST_USE = 0.01  # keeps it finite under an unlimited capacity
# The level of `backhaul.bits` that an action names.
_LEVEL = np.dtype([("bits", np.float64), ("load", np.float64), ("distortion", np.float64)])


class Granted(NamedTuple):
    """The links that the sites of n envs got, and room for what comes of them."""

    asked: np.ndarray  # (n, N_B, K) bits
    bits: np.ndarray  # likewise
    W: np.ndarray  # (n, N_U, N_A)
    earlier: np.ndarray  # (n, N_B, K) of LINK, before the interval
    links: np.ndarray  # likewise, after it


class LinksReceivers(Receivers):
    """`beliefs` describes the present intervals; the other arrays tell of the earlier ones."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        n, n_sites = state.n, state.radio.n_sites
        self.n_candidates = min(state.scenario.cooperation.candidates, n_sites - 1)
        self.beliefs = new_beliefs(state, self.n_candidates)
        self.links = np.zeros((n, n_sites, self.n_candidates), LINK)
        self.queues = SenderQueues(state, "site", (n_sites, self.n_candidates))
        self.sender_demand = np.zeros((n, n_sites))
        self.sender_pressure = np.zeros((n, n_sites))  # a running mean of log demand over capacity
        self._levels = np.zeros((n, len(state.scenario.backhaul.bits)), _LEVEL)
        self._episodes: dict[int, Episode] = {}

    def neighbours(self, layout: Layout) -> np.ndarray:
        """(N_B, K): the candidates."""
        return layout.nearest_sites(self.n_candidates)

    def candidates(self, row: int) -> np.ndarray:
        return self._episodes[row].neighbours

    def begin(self, row: int, episode: Episode) -> None:
        candidates, bits = episode.neighbours, episode.options.scenario.backhaul.bits
        self.beliefs.sources[row] = np.column_stack([np.arange(len(candidates)), candidates])
        self._levels[row] = list(zip(bits, link_load(bits), distortion(bits), strict=True))
        self.links[row], self.sender_demand[row], self._episodes[row] = _NEVER_USED, 0.0, episode
        self.sender_pressure[row] = 0.0

    def prepare(self, rows: np.ndarray, threads: int) -> None:
        for row in rows.tolist():
            load_beliefs(self.beliefs, row, self._episodes[row])
        run_on_threads(threads, _prepare, rows, self.state.H_known, self.state.truth, self.beliefs)

    def blank(self) -> Outcomes:
        return self.queues.blank(self.all_envs)

    def asked_bits(self, decisions: np.ndarray) -> np.ndarray:
        """(n, N_B, K): what these indices into `backhaul.bits` ask of the senders."""
        return _asked_bits(decisions, self._levels, self.state.serving)

    def receive(self, decisions: np.ndarray, threads: int) -> Outcomes:
        """`decisions` (n, N_B, K) are indices into `backhaul.bits`."""
        truth, asked = self.state.truth, self.asked_bits(decisions)
        outcomes = self.queues.grant(self.all_envs, self.beliefs.sources, asked)
        outcomes.memories = np.empty_like(self.links)
        granted = Granted(asked, outcomes.arrays["bits"], outcomes.W, self.links, outcomes.memories)
        run_on_threads(threads, _receive, self.beliefs, truth, granted, outcomes.rates_and_loads)
        sum_users(truth, truth.serving, outcomes.rates_and_loads, outcomes.agents)
        return outcomes

    def level_effects(self, levels: np.ndarray, threads: int) -> LevelEffects:
        """What each link would add and load at each resolution, beside the other `levels`.

        That is as if no link were cut.
        """
        truth, (_, n_sites, n_candidates) = self.state.truth, self.links.shape
        chosen, distortions = levels.reshape(self.links.shape), self._levels["distortion"].copy()
        utility = level_utilities(self.beliefs, truth, chosen, distortions, threads)
        has_users = np.array([np.bincount(own, minlength=n_sites) > 0 for own in truth.serving])
        load = has_users.repeat(n_candidates, axis=1)[..., None] * self._levels["load"][:, None]
        senders = self.beliefs.sources[:, :, 1:].reshape(levels.shape)
        return LevelEffects(utility.reshape(load.shape), load, senders)

    def remember(self, outcomes: Outcomes) -> None:
        self.links, self.sender_demand[:] = outcomes.memories, outcomes.arrays["sender_demand"]
        _note_pressure(self.sender_demand, outcomes.arrays["sender_capacity"], self.sender_pressure)


@kernel
def _prepare(
    counter: np.ndarray, rows: np.ndarray, H_known: np.ndarray, truth: Truth, beliefs: Beliefs
) -> None:
    """For the envs `rows`, complete the beliefs and find the rates without cooperation."""
    while True:
        job = next_job(counter)
        if job >= len(rows):
            return
        env = rows[job]
        update_beliefs(beliefs, env, H_known[env])
        sinr = sinr_alone(beliefs, env, truth.serving[env], truth.H[env])
        fill_rates(sinr, truth.valuations[env], truth.reference_rates[env])


@kernel
def _note_pressure(load: np.ndarray, capacity: np.ndarray, pressure: np.ndarray) -> None:
    for env in range(len(load)):
        for site in range(load.shape[1]):
            use = max((1 + load[env, site]) / (1 + capacity[env, site]), _LEAST_USE)
            pressure[env, site] += _PRESSURE_WEIGHT * (np.log(use) - pressure[env, site])


@kernel
def _receive(
    counter: np.ndarray, beliefs: Beliefs, truth: Truth, granted: Granted, results: RatesAndLoads
) -> None:
    """Decode every site's users from the links that it asks for."""
    n_users = truth.serving.shape[1]
    while True:
        env = next_job(counter)
        if env >= len(results.env):
            return
        paid, record = paid_on(beliefs.achievable[env], truth.H[env]), results.records[env]
        sinr, mse = np.zeros(n_users), np.zeros(n_users)
        for site, sources in enumerate(beliefs.sources[env]):
            users, links = members(truth.serving[env], site), granted.links[env, site]
            distortions = _note_links(granted, env, site)
            local = gather_site(beliefs.H[env], beliefs.R[env], truth.antennas, sources, users)
            found = _decode_and_value(local, distortions, truth.valuations[env], links)
            measure_site(local, found, distortions, paid, sinr, mse)
            for u, user in enumerate(users):
                for i, row in enumerate(local.rows):
                    granted.W[env, user, row] = found.W[u, i]
        fill_rates(sinr, truth.valuations[env], results.user_rates[env])
        record.sum_rate, record.mse = total(results.user_rates[env]), total(mse)


@kernel
def _asked_bits(chosen: np.ndarray, levels: np.ndarray, serving: np.ndarray) -> np.ndarray:
    """(n, N_B, K). A site that serves nobody asks for nothing."""
    asked = np.zeros(chosen.shape)
    for env in range(len(chosen)):
        for site in serving[env]:
            for k in range(chosen.shape[2]):
                asked[env, site, k] = levels[env, chosen[env, site, k]].bits
    return asked


@kernel
def _note_links(granted: Granted, env: int, site: int) -> np.ndarray:
    """Set a site's `links` to the earlier ones with their present bits. Returns the distortions."""
    bits, links = granted.bits[env, site], granted.links[env, site]
    distortions = distortions_of(bits)
    for k in range(len(links)):
        links[k] = granted.earlier[env, site, k]
        link = links[k]
        link.asked_bits = granted.asked[env, site, k]
        link.load, link.distortion = load_of(bits[k]), distortions[k]
        link.age = 1.0 if bits[k] > 0 else link.age + 1
    return distortions


@kernel
def _decode_and_value(
    local: Site, distortions: np.ndarray, valuations: np.ndarray, links: np.ndarray
) -> Decoding:
    """The site's decoding. Notes in `links` what each link that it has is worth."""
    found, exact = decode(local, distortions), distortions.copy()
    for k in range(len(exact)):
        exact[k] = 0.0 if exact[k] < np.inf else np.inf
    worth, exact_worth = (
        link_gains(local, found, distortions, valuations),
        link_gains(local, found, exact, valuations),
    )
    predictable = predictable_bits(local, found)
    for k, link in enumerate(links):
        if distortions[k] < np.inf:
            link.worth, link.exact_worth = worth[k], exact_worth[k]
            link.predictable_bits = predictable[k]
    return found
