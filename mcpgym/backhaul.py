"""The backhaul: its free capacity, its queue and what a load costs."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym._checks import choice, number, option
from mcpgym._numba import kernel

INTRA_MODELS = ("mesh", "head")
BITS_PER_LOAD = 8  # a link of so many bits is a load of one stream
_MOST_BITS = 1000


class CostModel(Protocol):
    """Your own backhaul cost, given as `backhaul={"cost_model": function}`.

    It takes the place of the prices; the queue stays. It must depend on its arguments alone,
    because previews and baselines call it too. With many queues, it is called for each.
    """

    def __call__(
        self,
        *,
        load: float,
        capacity: float,
        backlog: float,
        overflow: float,
        regrouped: float,
        signalling: float,
    ) -> float:
        """The cost of one interval, in bit/s/Hz.

        Args:
            load, capacity, overflow: those of this interval, in streams.
            backlog: what is left after the interval, in streams.
            regrouped: the pairs of sites that joined or parted since the last interval.
            signalling: the real numbers that the decentralized solver sent.
        """


def _levels(name: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, str) or not np.iterable(value):
        raise TypeError(f"{name}={value!r} must list the levels from 0 (no link), such as [0, 8]")
    bits = _checks.each(name, value, number, 0, infinite=True)
    if len(bits) < 2 or bits[0] != 0 or bits != sorted(set(bits)):
        raise ValueError(f"{name}={value!r} must start at 0 (no link) and rise, as (0, 4, 8) does")
    if any(_MOST_BITS < level < math.inf for level in bits):
        raise ValueError(f"{name}={value!r} has a level above {_MOST_BITS}; inf is an exact link")
    levels = tuple(int(level) if level.is_integer() else level for level in bits)
    if bits[-1] == math.inf and bits[-2] >= 8:
        warnings.warn(
            f"{name}={levels} has an exact link, which loads only as much as 8 bits, so no level "
            f"from 8 up is worth choosing; give {levels[:-1]}, or "
            f"{tuple(level for level in levels if not 8 <= level < math.inf)}",
            stacklevel=2,
        )
    return levels


@dataclass(frozen=True, kw_only=True)
class Backhaul:
    """Options of the backhaul: its capacity, its queue and its prices.

    Load, capacity and backlog are measured in streams: one site's samples at 8 bits, or exact.
    Prices are in bit/s/Hz. `MCPCellFree-v0` has other defaults: `capacity_per_site=1`,
    `buffer_per_site=0` and `overflow="cut"`.

    Attributes:
        link_price: the price of each stream of load.
        delay_price: the price of each stream of backlog that is left after the interval.
        overflow_price: the price of each stream that does not fit into the buffer.
        regroup_price: the price of each pair of sites that joins or parts between two intervals.
            An episode starts with every site alone.
        signalling_price: the price of each real number that the decentralized solver sends.
        intra_weight: the load of a link inside a cluster. One between clusters has load 1.
        intra_model: a cluster of n sites has n (n − 1) links with "mesh", where every site sends to
            every other. It has n − 1 links with "head", where all send to one.
        capacity_per_site: the median capacity, divided by the number of sites. With `inf` nothing
            ever queues.
        capacity_sigma: the standard deviation of the capacity's natural logarithm.
        capacity_correlation: that logarithm's correlation from one interval to the next.
        buffer_per_site: the largest backlog, divided by the number of sites.
        cost_model: a `CostModel` to use in place of the five prices.
        bits: this and the next two are for `MCPLinks-v0` and `MCPCellFree-v0`. The levels that
            an action picks from, in bits per complex sample and antenna, rising from 0. A link of
            n bits has the load n / 8. `inf` is an exact link of load 1, so no level of 8 or more is
            worth having beside it.
        topology: "per_site" is a queue for each sender. "shared" is one queue for all, that of
            `MCPBackhaul-v0`.
        overflow: what a queue does when it is asked for more than its room, which is its capacity
            and buffer less its backlog. With "price" the samples still count, and `overflow_price`
            is paid. With "cut" it lowers the bits of all its links in proportion, so that they fit.
    """

    link_price: float = option(0.05, number, 0)
    delay_price: float = option(0.05, number, 0)
    overflow_price: float = option(1.0, number, 0)
    regroup_price: float = option(0.0, number, 0)
    signalling_price: float = option(0.0, number, 0)
    intra_weight: float = option(0.5, number, 0)
    intra_model: str = option("mesh", choice, INTRA_MODELS)
    capacity_per_site: float = option(3.0, number, 0, infinite=True)
    capacity_sigma: float = option(0.6, number, 0, 10)
    capacity_correlation: float = option(0.95, number, 0, 1)
    buffer_per_site: float = option(10.0, number, 0, infinite=True)
    cost_model: CostModel | None = None
    bits: tuple[float, ...] = option((0, 2, 4, 6, 8, 12), _levels)
    topology: str = option("per_site", choice, ("per_site", "shared"))
    overflow: str = option("price", choice, ("price", "cut"))

    def __post_init__(self) -> None:
        _checks.check_options(self, "backhaul.")
        if self.cost_model is not None and not callable(self.cost_model):
            raise TypeError(
                f"backhaul.cost_model={self.cost_model!r} must be a function; see mcpgym.CostModel"
            )


def link_load(bits: ArrayLike) -> np.ndarray:
    """The load of links at these resolutions: 1 for every 8 bits, and 1 for an exact link."""
    return np.where(np.isinf(bits), 1.0, np.divide(bits, BITS_PER_LOAD))


class Capacities:
    """The free capacity of queues that serve `n_sites` each: independent and log-normal."""

    def __init__(
        self, backhaul: Backhaul, n_sites: int, queues: int, rng: np.random.Generator
    ) -> None:
        self._backhaul, self._n_sites, self._rng = backhaul, n_sites, rng
        self._next = rng.standard_normal(queues)

    def take(self, intervals: int) -> np.ndarray:
        """(intervals, queues): the next intervals of a stationary AR(1) process, in streams."""
        noise = self._rng.standard_normal((intervals, len(self._next)))
        return _log_normal(self._backhaul, self._n_sites, self._next, noise)


def _log_normal(backhaul: Backhaul, n_sites: int, state: np.ndarray, z: np.ndarray) -> np.ndarray:
    _autoregress(state, z, backhaul.capacity_correlation)
    return backhaul.capacity_per_site * n_sites * np.exp(backhaul.capacity_sigma * z)


@kernel
def _autoregress(state: np.ndarray, noise: np.ndarray, correlation: float) -> None:
    """Replace each row of `noise` by `state`, which that row then moves on."""
    for t in range(len(noise)):
        for queue in range(len(state)):
            innovation = math.sqrt(1 - correlation**2) * noise[t, queue]
            noise[t, queue], state[queue] = state[queue], correlation * state[queue] + innovation


def draw_capacities(
    backhaul: Backhaul, n_sites: int, intervals: int, rng: np.random.Generator
) -> np.ndarray:
    """(intervals,): the free capacity of one queue for all `n_sites`.

    It draws exactly `intervals` numbers, one fewer than `Capacities`, which looks ahead. The
    baselines' released parameters were tuned on paths drawn so, one after another.
    """
    noise = rng.standard_normal((intervals, 1))
    return _log_normal(backhaul, n_sites, noise[0], np.roll(noise, -1, axis=0))[:, 0]


@kernel
def regrouped_pairs(before: np.ndarray, after: np.ndarray) -> int:
    """Pairs of sites that share a cluster in exactly one of two partitions."""
    changed = 0
    for a in range(len(before)):
        for b in range(a):
            changed += (before[a] == before[b]) != (after[a] == after[b])
    return changed


class Terms(NamedTuple):
    """The buffer of one queue, in streams, and the prices of `Backhaul`."""

    buffer: float
    link_price: float
    delay_price: float
    overflow_price: float
    regroup_price: float
    signalling_price: float


def terms_of(backhaul: Backhaul, n_sites: int) -> Terms:
    """The terms of a queue that serves `n_sites`."""
    prices = (getattr(backhaul, name) for name in Terms._fields[1:])
    return Terms(backhaul.buffer_per_site * n_sites, *prices)


def queue_interval(
    terms: Terms, load: Any, backlog: Any, capacity: Any, regrouped: Any, signalling: Any
) -> tuple[Any, Any, Any]:
    """One interval of a queue: the next backlog, the overflow and the cost at these prices."""
    excess = np.maximum(load + backlog - capacity, 0.0)
    left = np.minimum(excess, terms.buffer)
    overflow = excess - left
    cost = terms.link_price * load + terms.delay_price * left + terms.overflow_price * overflow
    if terms.regroup_price:
        cost = cost + terms.regroup_price * regrouped
    if terms.signalling_price:
        cost = cost + terms.signalling_price * signalling
    return left, overflow, cost


compiled_queue_interval = kernel(queue_interval)


def scarcity(capacity_per_site: np.ndarray) -> np.ndarray:
    """1 at the default median capacity of 3 streams a site, more below it, 0 without a limit."""
    return 4 / (1 + capacity_per_site)


def settle(
    backhaul: Backhaul,
    n_sites: int,
    load: ArrayLike,
    backlog: ArrayLike,
    capacity: ArrayLike,
    regrouped: ArrayLike = 0,
    signalling: ArrayLike = 0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`queue_interval` on arrays that broadcast, with the user's cost model if there is one."""
    amounts = map(np.asarray, (load, backlog, capacity, regrouped, signalling))
    left, overflow, cost = queue_interval(terms_of(backhaul, n_sites), *amounts)
    if backhaul.cost_model is not None:
        usage = np.broadcast(load, capacity, left, overflow, regrouped, signalling)
        cost = _own_cost(backhaul.cost_model, usage)
    return left, overflow, cost


def _own_cost(model: CostModel, usage: np.broadcast) -> np.ndarray:
    names = ("load", "capacity", "backlog", "overflow", "regrouped", "signalling")
    costs = [model(**dict(zip(names, map(float, values), strict=True))) for values in usage]
    checked = [_checks.number("the result of backhaul.cost_model", cost) for cost in costs]
    return np.reshape(checked, usage.shape)
