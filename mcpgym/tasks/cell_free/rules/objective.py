"""What the rules that know the whole channel maximise: the utility, less the queues' cost."""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import inlined, kernel
from mcpgym.algorithms.utility import RATE_FLOOR, rate_of_mse
from mcpgym.backhaul import BITS_PER_LOAD, link_load, settle
from mcpgym.envs.sender_queues import load_of
from mcpgym.envs.single import simulator_of
from mcpgym.tasks.cell_free.env import MCPCellFreeEnv

# A change must gain this much, so that rounding cannot make a search go round in circles.
LEAST_GAIN = 1e-7
# A user's utility is scale · ln(offset + slope · log2(1 + SINR)), with at least `floor` inside.
AIM = np.dtype([(name, np.float64) for name in ("scale", "offset", "slope", "floor")])
# A stream costs `price` up to `free`, `backlog_price` up to `room`, then `overflow_price`.
QUEUE = np.dtype(
    [(name, np.float64) for name in ("free", "room", "price", "backlog_price", "overflow_price")]
)
_SLIGHT = 1e-6


class Objective(NamedTuple):
    """For the present interval of one env."""

    aims: np.ndarray  # (N_U,) of AIM
    queues: np.ndarray  # (queues,) of QUEUE
    queue_of: np.ndarray  # (N_U, K) the queue that each link passes
    cuts: bool  # whether overflow is "cut"


def objective_of(env: MCPCellFreeEnv, concavity: float, backlog_price: float) -> Objective:
    """With a user's weight w and average a, its rate r is worth w a ln(1 + c (r / a − 1)) / c.

    That has the slope w at r = a. The `concavity` c is 0 for the sum rate, 0.05 for a step of
    "long_term_fair" and 1 for "proportional_fair". `backlog_price` adds to the env's own.
    """
    averages, concavity = env.average_rates, max(concavity, _SLIGHT)
    aims = np.empty(env.n_users, AIM)
    aims["scale"], aims["offset"] = env.weights * averages / concavity, 1 - concavity
    data_share = simulator_of(env).state.utility.valuations["data_share"][0]
    aims["slope"], aims["floor"] = concavity * data_share / averages, RATE_FLOOR / averages
    queues = _queues(env)
    queues["backlog_price"] += backlog_price
    queue_of = env.candidates * (len(queues) > 1)
    return Objective(aims, queues, queue_of, env.episode_scenario.backhaul.overflow == "cut")


def _queues(env: MCPCellFreeEnv) -> np.ndarray:
    """The prices are the slopes of the env's cost. A cost model counts as linear between kinks."""
    backhaul, capacity, backlog = env.episode_scenario.backhaul, env.capacity, env.backlog
    senders = env.n_sites // len(capacity)
    queues = np.empty(len(capacity), QUEUE)
    queues["free"] = np.maximum(capacity - backlog, 0.0)
    queues["room"] = np.maximum(capacity + backhaul.buffer_per_site * senders - backlog, 0.0)
    # No queue is expected to carry more than its share of all links at the highest level.
    most = env.candidates.size / len(queues) * link_load(backhaul.bits).max()
    free, room = np.minimum(queues["free"], most), np.minimum(queues["room"], most)
    loads = np.array([0 * free, free + _SLIGHT, room + 2 * _SLIGHT, room + senders])
    costs = settle(backhaul, senders, loads, backlog, capacity)[2]
    slopes = np.diff(costs, axis=0) / np.diff(loads, axis=0)
    queues["price"], queues["backlog_price"], queues["overflow_price"] = slopes
    return queues


@inlined
def utility_of(mse: float, aim: np.record) -> float:
    """Of a user with this MSE under LMMSE."""
    return aim.scale * np.log(max(aim.offset + aim.slope * rate_of_mse(mse), aim.floor))


@inlined
def utility_slope(mse: float, aim: np.record) -> float:
    """What one more bit in the user's log2(1 + SINR) is worth."""
    return aim.scale * aim.slope / max(aim.offset + aim.slope * rate_of_mse(mse), aim.floor)


@inlined
def _excess(load: float, edge: float, softness: float) -> float:
    """max(load − edge, 0), with the kink rounded over loads of about `softness`."""
    excess = max(load - edge, 0.0)
    if softness > 0:
        excess += softness * np.log1p(np.exp(-abs(load - edge) / softness))
    return excess


@inlined
def cost_of(load: float, queue: np.record, softness: float) -> float:
    queued, lost = _excess(load, queue.free, softness), _excess(load, queue.room, softness)
    cost = queue.price * (load - queued) + queue.backlog_price * (queued - lost)
    return cost + queue.overflow_price * lost


@inlined
def cut_bits(asked: float, share: float) -> float:
    """What is granted of a link where its queue takes this share of the demand."""
    return asked if share == 1 else BITS_PER_LOAD * load_of(asked) * share


@kernel
def grant(objective: Objective, power: np.ndarray, asked: np.ndarray) -> tuple[np.ndarray, float]:
    """The bits (N_U, K) that the senders would grant, and their cost. Off users get none."""
    queues, queue_of = objective.queues, objective.queue_of
    demand, bits, cost = np.zeros(len(queues)), np.zeros(asked.shape), 0.0
    for user in range(len(power)):
        for k in range(asked.shape[1] if power[user] > 0 else 0):
            demand[queue_of[user, k]] += load_of(asked[user, k])
    shares = np.ones(len(queues))
    for q, queue in enumerate(queues):
        if objective.cuts and demand[q] > queue.room:
            shares[q] = queue.room / demand[q]
        cost += cost_of(demand[q] * shares[q], queue, 0.0)
    for user in range(len(power)):
        for k in range(asked.shape[1] if power[user] > 0 else 0):
            bits[user, k] = cut_bits(asked[user, k], shares[queue_of[user, k]])
    return bits, cost
