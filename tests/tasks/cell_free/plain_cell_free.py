"""MCPCellFree-v0 in plain NumPy, on the whole network's covariance, from the env's docstring."""

import gymnasium as gym
import numpy as np
from scipy.linalg import block_diag
from scipy.special import j0
from scipy.stats import gmean
from task_tools import CELL_FREE, SMALL, random_channels, uneven_trace

import mcpgym

FEW = {"sites": 7, "users": 5, "side_m": 180}
TINY = {"network": FEW, "channel": {"pilots": 2}, "cooperation": {"candidates": 4}}
CORRELATED = TINY | {"scenario": "cell-free-book", "network": FEW | {"antennas": 3}}
BUFFER = {"capacity_per_site": 0.5, "buffer_per_site": 1.5}


def estimated_trace():
    """An estimate of the user's own, with errors that are correlated between two antennas."""
    H, roots = random_channels(1, 12, 5, 2, 4), random_channels(2, 20, 2, 1, 2).reshape(5, 4, 2, 2)
    errors = 0.01 * roots @ roots.conj().swapaxes(2, 3)
    return mcpgym.ChannelTrace(H, antennas=2, estimate=0.9 * H, error_covariance=errors)


def weighted_roots(rates):
    return np.sqrt(rates) @ np.arange(1, len(rates) + 1)


CASES = {
    "one antenna": TINY,
    "correlated antennas": CORRELATED,
    "box": TINY | {"action_mode": "box"},
    "box, antennas": CORRELATED | {"action_mode": "box", "backhaul": {"bits": (0, 5)}},
    "power": TINY | {"cooperation": {"control": "power", "candidates": 3}},
    "power in a box": TINY | {"cooperation": {"control": "power"}, "action_mode": "box"},
    "links": TINY | {"cooperation": {"control": "links"}},
    "min_rate": TINY | {"utility": "min_rate"},
    "sum_rate": TINY | {"utility": "sum_rate"},
    "proportional_fair": TINY | {"utility": "proportional_fair"},
    "own utility": TINY | {"utility": weighted_roots},
    "buffer": TINY | {"backhaul": BUFFER},
    "shared": TINY | {"backhaul": BUFFER | {"topology": "shared", "buffer_per_site": 0.6}},
    "priced overflow": TINY | {"backhaul": BUFFER | {"overflow": "price"}},
    "exact links": CORRELATED | {"backhaul": {"bits": (0, 4, np.inf), "capacity_per_site": 2}},
    "handover": TINY | {"channel": {"pilots": 2, "speed_kmh": 900, "handover_hysteresis_db": 0}},
    "grid": {"network": SMALL},
    "grid, imperfect": {
        "network": SMALL | {"antennas": 2},
        "channel": {"csi_error": 0.1, "csi_delay_steps": 2},
        "cooperation": {"candidates": 3},
    },
    "trace": {"channel": {"trace": uneven_trace()}},
    "own estimate": {"channel": {"trace": estimated_trace()}},
}


def make(seed=0, **options):
    env = gym.make(CELL_FREE, **options).unwrapped
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return env


def load(bits):
    return np.where(np.isinf(bits), 1.0, bits / 8)


class Interval:
    """The env's present channel, and what a user gets on it. `links` is {site: bits}."""

    def __init__(self, env):
        self.A, self.masters, self.gains = env.antennas, env.serving, env.gains
        self.true_H, self.H, self.E = env.H, env.H_known, env.error_covariance
        channel = env.scenario.channel
        self.data_share = 1 - (channel.pilots or 0) / 200
        self.pays_truth = self.E is None
        if self.pays_truth:  # as docs/links.md has it, for users who walk
            age = min(env.elapsed, channel.csi_delay_steps)
            rho = j0(2 * np.pi * (3 / 3.6 * 0.02) / (299_792_458 / 2e9)) ** age
            missed = (1 - rho**2 * (1 - channel.csi_error)) * self.gains
            self.H, self.E = rho * self.H, missed[..., None, None] * np.eye(self.A)
        others = np.where(np.arange(env.n_sites)[:, None] == self.masters, -1, self.gains)
        count = min(env.scenario.cooperation.candidates, env.n_sites - 1)
        self.candidates = np.argsort(-others.T, axis=1, kind="stable")[:, :count]

    def rows(self, sites):
        return np.add.outer(np.array(sites) * self.A, np.arange(self.A)).ravel()

    def covariance(self, power):
        errors = block_diag(*np.einsum("u,buij->bij", power, self.E))
        return (self.H * power) @ self.H.conj().T + errors + np.eye(len(self.H))

    def heard(self, R, user, links):
        """The antennas that a user is decoded on, and the covariance of their samples."""
        links = {self.masters[user]: np.inf} | {s: q for s, q in links.items() if q > 0}
        rows, bits = self.rows(list(links)), np.repeat(list(links.values()), self.A)
        return rows, R[np.ix_(rows, rows)] + np.diag(R[rows, rows] / (2**bits - 1))

    def sinr(self, power, user, links):
        """On the estimate, with its error as noise."""
        rows, R = self.heard(self.covariance(power), user, links)
        h = np.sqrt(power[user]) * self.H[rows, user]
        return np.vdot(h, np.linalg.solve(R - np.outer(h, h.conj()), h)).real

    def rate(self, power, user, links):
        return self.data_share * np.log2(1 + self.sinr(power, user, links))

    def paid_rate(self, power, user, links):
        if not self.pays_truth or power[user] == 0:
            return self.rate(power, user, links)
        rows, R = self.heard(self.covariance(power), user, links)
        v, H = np.linalg.solve(R, self.H[rows, user]), self.true_H * np.sqrt(power)
        R = self.heard(H @ H.conj().T + np.eye(len(H)), user, links)[1]
        signal = abs(np.vdot(v, H[rows, user])) ** 2
        return np.log2(1 + signal / (np.vdot(v, R @ v).real - signal))

    def by_site(self, values):
        """For each user, {candidate: its entry of `values` (N_U, K)}."""
        pairs = zip(self.candidates, values, strict=True)
        return [dict(zip(sites, row, strict=True)) for sites, row in pairs]


class PlainEnv:
    """Keeps its own backlog and averages. From `env` it reads only channels and capacities."""

    def __init__(self, env):
        self.env, self.backhaul, self.utility = env, env.scenario.backhaul, env.scenario.utility
        self.shared = self.backhaul.topology == "shared"
        self.buffer = self.backhaul.buffer_per_site * (env.n_sites if self.shared else 1)
        self.averages, self.backlog = np.ones(env.n_users), 0 * env.capacity

    def decode(self, action, now):
        scenario, levels = self.env.scenario, np.array(self.backhaul.bits, float)
        rows, box = action.reshape(self.env.n_users, -1), scenario.action_mode == "box"
        first = rows[:, 0].astype(float)
        if scenario.cooperation.control == "links":
            power = np.ones(len(rows))
        else:
            decibels = -35 + 35 * (first + 1) / 2 if box else -35 + 5 * first
            power, rows = np.where(decibels > -35, 10 ** (decibels / 10), 0), rows[:, 1:]
        if scenario.cooperation.control == "power":
            asked = 8.0 * np.take_along_axis(self.env.dcc.T, now.candidates, axis=1)
        else:
            asked = (rows.astype(float) + 1) / 2 * levels[-1] if box else levels[rows]
        return power, np.where(power[:, None] > 0, asked, 0)

    def room(self):
        return self.env.capacity + self.buffer - self.backlog

    def next_averages(self, rates):
        return np.maximum(0.95 * self.averages + 0.05 * rates, 0.001)

    def pay(self, rates):
        if callable(self.utility):
            return self.utility(rates)
        if self.utility == "sum_rate":
            return rates.sum()
        if self.utility == "proportional_fair":
            return np.log(np.maximum(rates, 0.001)).sum()
        typical = np.min if self.utility == "min_rate" else gmean
        rise = typical(self.next_averages(rates)) - 0.95 * typical(self.averages)
        return len(rates) * rise / 0.05

    def step(self, action):
        """The reward and most of `info`. Call it before the env's own step."""
        now, n_sites, prices = Interval(self.env), self.env.n_sites, self.backhaul
        power, asked = self.decode(action, now)
        queues, room = now.candidates * (not self.shared), self.room()

        def summed(bits, places, count):
            return np.bincount(places.ravel(), load(bits).ravel(), count)

        demand, bits = summed(asked, queues, len(room)), asked
        if prices.overflow == "cut":
            share = np.divide(room, demand, out=np.ones(len(room)), where=demand > room)[queues]
            bits = np.where(share < 1, 8 * load(asked) * share, asked)
        loads = summed(bits, queues, len(room))
        excess = np.maximum(self.backlog + loads - self.env.capacity, 0)
        self.backlog = np.minimum(excess, self.buffer)
        overflow = np.sum(excess - self.backlog)
        cost = prices.link_price * loads.sum() + prices.delay_price * self.backlog.sum()
        cost += prices.overflow_price * overflow
        rates = np.array([now.paid_rate(power, *each) for each in enumerate(now.by_site(bits))])
        alone = np.array([now.paid_rate(power**0, user, {}) for user in range(len(power))])
        utility, reference = self.pay(rates), self.pay(alone)
        self.averages = self.next_averages(rates)
        return utility - cost, {
            "power": power,
            "bits": bits,
            "user_rates": rates,
            "utility": utility,
            "reference_utility": reference,
            "backhaul_cost": cost,
            "overflow": overflow,
            "backlog": self.backlog.sum(),
            "load": loads.sum(),
            "user_load": load(bits).sum(axis=1),
            "sender_demand": summed(asked, now.candidates, n_sites),
            "sender_load": summed(bits, now.candidates, n_sites),
        }
