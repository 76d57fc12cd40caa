"""The backhaul of the tasks whose links have bits: a queue for each sender, and the hard limit."""

import numpy as np

from mcpgym._numba import inlined, kernel
from mcpgym.backhaul import BITS_PER_LOAD, Backhaul
from mcpgym.envs.by_agent import AgentOutcomes, AgentQueues
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.state import State

SENDER_OPTIONS = (
    "backhaul.bits",
    "backhaul.topology",
    "backhaul.overflow",
    "cooperation.candidates",
)
# Loads that are cut to fit stay this far below the room, so that their rounded sum does too.
_FIT = 1 - 1e-12


class SenderQueues(AgentQueues):
    """A queue for each sender, or under `topology="shared"` one for all."""

    def __init__(self, state: State, noun: str, shape: tuple[int, int]) -> None:
        """For agents of this `noun`, whose links have the `shape` (agents, K)."""
        n_sites = state.radio.n_sites
        super().__init__(state.n, n_sites, most=n_sites)
        self._state, self._noun, self._shape = state, noun, shape
        self.cuts = np.zeros(state.n, bool)  # whether overflow is "cut"
        self._any_shared = self._any_cuts = False

    def is_shared(self, backhaul: Backhaul) -> bool:
        return backhaul.topology == "shared"

    def begin(self, row: int, backhaul: Backhaul) -> None:
        super().begin(row, backhaul)
        self.cuts[row] = backhaul.overflow == "cut"
        self._any_cuts = bool(self.cuts.any())
        self._any_shared = bool((self.counts < self.n_sites).any())

    def shown(self, amounts: np.ndarray) -> np.ndarray:
        return amounts[0, : self.counts[0]].copy()

    def room(self) -> np.ndarray:
        """(n, most queues): the most load that each queue takes without overflowing."""
        return np.maximum(self.capacity + self.terms["buffer"][:, None] - self.backlog, 0.0)

    def blank(self, envs: np.ndarray) -> AgentOutcomes:
        """Outcomes of zeros in these envs."""
        jobs, (_, n_antennas, n_users), n_sites = len(envs), self._state.H.shape, self.n_sites
        W, clusters = (
            np.zeros((jobs, n_users, n_antennas), complex),
            np.zeros((jobs, n_sites), np.int64),
        )
        outcomes = AgentOutcomes(envs, W, clusters, n_sites, self._noun, self._shape[0])
        outcomes.arrays["bits"] = np.zeros((jobs, *self._shape))
        for name in ("sender_load", "sender_capacity", "sender_backlog", "sender_demand"):
            outcomes.arrays[name] = np.zeros((jobs, n_sites))
        return outcomes

    def grant(self, envs: np.ndarray, sources: np.ndarray, asked: np.ndarray) -> AgentOutcomes:
        """Outcomes in these envs that hold the granted "bits" and their loads, but no rate yet.

        Args:
            sources: (n, agents, K + 1) the site that decodes, then the senders of the links.
            asked: (J, agents, K) bits.
        """
        outcomes = self.blank(envs)
        room = self.room() if self._any_cuts else self.capacity  # which nothing then reads
        arrays, limits = outcomes.arrays, (self.counts, self.cuts, room)
        _cut(envs, sources, asked, *limits, arrays["sender_demand"], arrays["bits"])
        loads = (arrays["sender_load"], outcomes.queue_load, outcomes.agent_queue_load)
        links = (outcomes.agents.links, arrays["clusters"], outcomes.records)
        _book(envs, sources, arrays["bits"], self.counts, *loads, *links)
        return outcomes

    def charge(self, outcomes: Outcomes) -> Outcomes:
        super().charge(outcomes)
        envs, arrays = outcomes.env, outcomes.arrays
        arrays["sender_capacity"][:] = self.by_sender(self.capacity[envs], envs)
        arrays["sender_backlog"][:] = self.by_sender(outcomes.queue_backlog, envs)
        return outcomes

    def by_sender(self, amounts: np.ndarray, envs: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(envs, N_B): each sender's own amount, or its equal share of a shared queue's."""
        if not self._any_shared:
            return amounts
        return np.where(self.counts[envs, None] == 1, amounts[:, :1] / self.n_sites, amounts)


@inlined
def load_of(bits: float) -> float:
    """`backhaul.link_load`, inside a kernel."""
    return 1.0 if bits == np.inf else bits / BITS_PER_LOAD


@inlined
def distortion_of(bits: float) -> float:
    """`quantised.plain.distortion`, inside a kernel."""
    return 1 / np.expm1(np.log(2.0) * bits) if bits > 0 else np.inf


@kernel
def distortions_of(bits: np.ndarray) -> np.ndarray:
    """For the K links of one agent."""
    distortions = np.empty(len(bits))
    for k in range(len(bits)):
        distortions[k] = distortion_of(bits[k])
    return distortions


@kernel
def _cut(
    envs: np.ndarray,
    sources: np.ndarray,
    asked: np.ndarray,
    counts: np.ndarray,
    cuts: np.ndarray,
    room: np.ndarray,
    demand: np.ndarray,
    bits: np.ndarray,
) -> None:
    """Fill in each sender's `demand`, and the `bits` that are granted.

    Where a queue is asked for more than its room, all its links lose the same share of their load.
    """
    n_agents, n_links = asked.shape[1:]
    for job, env in enumerate(envs):
        total_demand = 0.0
        for agent in range(n_agents):
            for k in range(n_links):
                demand[job, sources[env, agent, k + 1]] += load_of(asked[job, agent, k])
                total_demand += load_of(asked[job, agent, k])
        for agent in range(n_agents):
            for k in range(n_links):
                sender = sources[env, agent, k + 1]
                wanted, free = demand[job, sender], room[env, sender]
                if counts[env] == 1:
                    wanted, free = total_demand, room[env, 0]
                bits[job, agent, k] = asked[job, agent, k]
                if cuts[env] and wanted > free:
                    load = load_of(asked[job, agent, k]) * _FIT * free / wanted
                    bits[job, agent, k] = BITS_PER_LOAD * load


@kernel
def _book(
    envs: np.ndarray,
    sources: np.ndarray,
    bits: np.ndarray,
    counts: np.ndarray,
    sender_load: np.ndarray,
    queue_load: np.ndarray,
    agent_queue_load: np.ndarray,
    agent_links: np.ndarray,
    clusters: np.ndarray,
    records: np.ndarray,
) -> None:
    """Count the granted links and their loads. Every site is a cluster of its own."""
    for job, env in enumerate(envs):
        record = records[job]
        for site in range(clusters.shape[1]):
            clusters[job, site] = site
        record.n_clusters, record.converged = clusters.shape[1], True
        for agent in range(bits.shape[1]):
            for k in range(bits.shape[2]):
                load, sender = load_of(bits[job, agent, k]), sources[env, agent, k + 1]
                if load > 0:
                    queue = sender if counts[env] > 1 else 0
                    sender_load[job, sender] += load
                    queue_load[job, queue] += load
                    agent_queue_load[job, agent, queue] += load
                    agent_links[job, agent] += 1
                    record.inter_links += 1
                    record.load += load
