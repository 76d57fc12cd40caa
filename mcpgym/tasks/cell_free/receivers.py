"""The receivers of MCPCellFree-v0: each user's master decodes it from the links that it got."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import kernel, next_job
from mcpgym._numba.arrays import total
from mcpgym._threads import run_on_threads
from mcpgym.algorithms.quantised.kernels import (
    Decoding,
    Site,
    decode,
    link_gains,
    measure_site,
    paid_on,
    predictable_bits,
)
from mcpgym.algorithms.rates import fill_rates
from mcpgym.algorithms.utility import LEAST_MSE
from mcpgym.envs.by_agent import sum_users
from mcpgym.envs.episode import Episode
from mcpgym.envs.outcome import Outcomes, RatesAndLoads
from mcpgym.envs.receivers import Receivers
from mcpgym.envs.sender_queues import SenderQueues, distortion_of, distortions_of
from mcpgym.envs.state import State, Truth
from mcpgym.tasks.cell_free.actions import Decisions
from mcpgym.tasks.cell_free.beliefs import Beliefs, BeliefSource, find_sources, new_beliefs
from mcpgym.tasks.cell_free.decoding import air_of, at_power, gather_user, leaks

DCC_BITS = 8.0  # that the rule `dcc` asks of each DCC site

# What the network noted of a user in one interval.
USER = np.dtype(
    [
        ("power", np.float64),
        ("rate", np.float64),
        ("sinr_at_full_power", np.float64),  # its SINR over its power; 0 if it was off
        ("harm", np.float64),  # the others' weighted rates fall at this slope with its power
    ]
)
# What a master noted of one link. The last four are 0 without the link.
LINK = np.dtype(
    [
        ("asked", np.float64),  # bits
        ("bits", np.float64),  # as granted
        ("worth", np.float64),  # the utility that it added to the user's other links
        ("exact_worth", np.float64),  # the same, had it been exact
        ("next_bit_worth", np.float64),  # what one more bit would have added
        ("predictable_bits", np.float64),
    ]
)


class Notes(NamedTuple):
    """What one interval leaves to the next, for J outcomes."""

    users: np.ndarray  # (J, N_U) of USER
    links: np.ndarray  # (J, N_U, K) of LINK


class Played(NamedTuple):
    """J actions, as the senders granted them, and room for the combiners."""

    power: np.ndarray  # (J, N_U)
    asked: np.ndarray  # (J, N_U, K)
    bits: np.ndarray  # (J, N_U, K)
    W: np.ndarray  # (J, N_U, N_A)


class CellFreeReceivers(Receivers):
    """`beliefs` describes the present intervals, and `last` and `last_demand` those before."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        n, n_sites, n_users = state.n, state.radio.n_sites, state.radio.n_users
        self.shape = (n_users, min(state.scenario.cooperation.candidates, n_sites - 1))
        self.queues = SenderQueues(state, "user", self.shape)
        self.beliefs = new_beliefs(state, self.shape[1])
        self.last, self.last_demand = self.new_notes(n), np.zeros((n, n_sites))
        self._belief_sources: dict[int, BeliefSource] = {}
        self._owners = np.tile(np.arange(n_users), (n, 1))

    def new_notes(self, jobs: int) -> Notes:
        return Notes(np.zeros((jobs, self.shape[0]), USER), np.zeros((jobs, *self.shape), LINK))

    def candidates(self, row: int) -> np.ndarray:
        return self.beliefs.sources[row, :, 1:].copy()

    def dcc_bits(self) -> np.ndarray:
        """(n, N_U, K): what the rule `dcc` asks of each candidate."""
        by_user = self.beliefs.dcc.swapaxes(1, 2)
        return DCC_BITS * np.take_along_axis(by_user, self.beliefs.sources[:, :, 1:], axis=2)

    def begin(self, row: int, episode: Episode) -> None:
        self._belief_sources[row] = BeliefSource(self.beliefs, row, episode)
        self.last.users[row], self.last.links[row], self.last_demand[row] = 0, 0, 0.0
        self.last.users["power"][row] = 1.0

    def prepare(self, rows: np.ndarray, threads: int) -> None:
        for row in rows.tolist():
            self._belief_sources[row].load()
        run_on_threads(threads, _prepare, rows, self.beliefs, self.state.truth, self.last.links)

    def blank(self) -> Outcomes:
        outcomes = self.queues.blank(self.all_envs)
        outcomes.arrays["power"] = np.zeros(self._owners.shape)
        return outcomes

    def completed(self, decisions: Decisions) -> tuple[np.ndarray, np.ndarray]:
        """The powers and the bits asked for, also where an action leaves them out."""
        power = np.ones(self._owners.shape) if decisions.power is None else decisions.power
        asked = self.dcc_bits() if decisions.bits is None else decisions.bits
        asked = np.where(power[:, :, None] > 0, asked, 0.0)
        return np.ascontiguousarray(power), np.ascontiguousarray(asked)

    def receive(self, decisions: Decisions, threads: int) -> Outcomes:
        power, asked = self.completed(decisions)
        outcomes = self.queues.grant(self.all_envs, self.beliefs.sources, asked)
        outcomes.arrays["power"] = power
        outcomes.memories = notes = self.new_notes(len(power))
        played = Played(power, asked, outcomes.arrays["bits"], outcomes.W)
        truth, weights = self.state.truth, self.state.utility.weights()
        results = outcomes.rates_and_loads
        run_on_threads(threads, _receive, self.beliefs, truth, weights, played, notes, results)
        sum_users(truth, self._owners, results, outcomes.agents)
        return outcomes

    def remember(self, outcomes: Outcomes) -> None:
        self.last, self.last_demand[:] = outcomes.memories, outcomes.arrays["sender_demand"]


@kernel
def _prepare(
    counter: np.ndarray, rows: np.ndarray, beliefs: Beliefs, truth: Truth, links: np.ndarray
) -> None:
    """For the envs `rows`, find the candidates, and the rates at full power without links."""
    no_links, n_users = np.empty(0), truth.serving.shape[1]
    while True:
        job = next_job(counter)
        if job >= len(rows):
            return
        env = rows[job]
        sources, before = beliefs.sources[env], beliefs.sources[env].copy()
        find_sources(beliefs.gains[env], truth.serving[env], sources)
        air = air_of(beliefs, env, np.ones(n_users))
        paid = paid_on(beliefs.pays_estimate[env], truth.H[env])
        sinr, mse = np.zeros(n_users), np.zeros(n_users)
        for user in range(n_users):
            _follow_candidates(before[user], sources[user], links[env, user])
            master = gather_user(air, sources[user, :1], user)
            measure_site(master, decode(master, no_links), no_links, paid, sinr, mse)
        fill_rates(sinr, truth.valuations[env], truth.reference_rates[env])


@kernel
def _follow_candidates(before: np.ndarray, now: np.ndarray, links: np.ndarray) -> None:
    """Move a user's notes on its links to the places that their senders have now."""
    noted, blank = links.copy(), np.zeros(1, LINK)
    for k in range(len(links)):
        if now[k + 1] != before[k + 1]:
            links[k] = blank[0]
            for earlier in range(len(links)):
                if before[earlier + 1] == now[k + 1]:
                    links[k] = noted[earlier]


@kernel
def _receive(
    counter: np.ndarray,
    beliefs: Beliefs,
    truth: Truth,
    weights: np.ndarray,
    played: Played,
    notes: Notes,
    results: RatesAndLoads,
) -> None:
    """Decode every user that is on, and note what the next observation tells of that."""
    n_users = truth.serving.shape[1]
    while True:
        job = next_job(counter)
        if job >= len(results.env):
            return
        env, power, users = results.env[job], played.power[job], notes.users[job]
        air, valuations = air_of(beliefs, env, power), truth.valuations[env]
        on_estimate = beliefs.pays_estimate[env]
        paid = paid_on(on_estimate, air.H if on_estimate else at_power(truth.H[env], power))
        sinr, mse = np.zeros(n_users), np.ones(n_users)
        for user in range(n_users):
            if power[user] == 0:
                continue
            bits = played.bits[job, user]
            site, distortions = (
                gather_user(air, beliefs.sources[env, user], user),
                distortions_of(bits),
            )
            found = decode(site, distortions)
            measure_site(site, found, distortions, paid, sinr, mse)
            for i, row in enumerate(site.rows):
                played.W[job, user, row] = found.W[0, i]
            _note_links(
                site, found, played.asked[job, user], bits, valuations, notes.links[job, user]
            )
            worth = weights[env, user] * valuations[user].data_share
            note_user(beliefs, env, site, found, distortions, power[user], worth, users)
        rates, record = results.user_rates[job], results.records[job]
        fill_rates(sinr, valuations, rates)
        for user in range(n_users):
            users[user].rate = rates[user]
        record.sum_rate, record.mse = total(rates), total(mse)


@kernel
def note_user(
    beliefs: Beliefs,
    env: int,
    site: Site,
    found: Decoding,
    distortions: np.ndarray,
    power: float,
    worth: float,
    users: np.ndarray,
) -> None:
    """Note a user's power and SINR in `users`, and add to the harm of all who disturb it.

    `worth` is the utility of one more bit in its log2(1 + SINR).
    """
    user, mse = site.users[0], min(max(found.mse[0], LEAST_MSE), 1.0)
    users[user].power, users[user].sinr_at_full_power = power, (1 / mse - 1) / power
    leaked, price = leaks(beliefs, env, site, found.W[0], distortions), worth / (mse * np.log(2.0))
    for other in range(len(users)):
        if other != user:
            users[other].harm += price * leaked[other]


@kernel
def _note_links(
    site: Site,
    found: Decoding,
    asked: np.ndarray,
    bits: np.ndarray,
    valuations: np.ndarray,
    links: np.ndarray,
) -> None:
    granted, exact, finer = (
        distortions_of(bits),
        np.full(len(bits), np.inf),
        np.full(len(bits), np.inf),
    )
    for k in range(len(bits)):
        if bits[k] > 0:
            exact[k], finer[k] = 0.0, distortion_of(bits[k] + 1)
    worth = link_gains(site, found, granted, valuations)
    exact_worth = link_gains(site, found, exact, valuations)
    finer_worth = link_gains(site, found, finer, valuations)
    predictable = predictable_bits(site, found)
    for k, link in enumerate(links):
        link.asked, link.bits = asked[k], bits[k]
        if bits[k] > 0:
            link.worth, link.exact_worth = worth[k], exact_worth[k]
            link.next_bit_worth, link.predictable_bits = finer_worth[k] - worth[k], predictable[k]
