"""Experiments on the networks of the book *Foundations of User-Centric Cell-Free Massive MIMO*."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import jn_zeros, stdtrit

from mcpgym.algorithms.cell_free import cell_free_rates
from mcpgym.algorithms.forward.selection import forward_selection
from mcpgym.algorithms.functions import regularization_path, user_rates
from mcpgym.algorithms.links import used_links
from mcpgym.envs.whitening import Whitening
from mcpgym.paper import claims
from mcpgym.paper.beyond import FORWARD, PAPER, REFIT
from mcpgym.paper.charts import LINKS, Curve, Findings, Panel, cdf_curve, chart, look_of, mean_curve
from mcpgym.paper.drops import Sampler
from mcpgym.scenario import Radio, load_scenario

SITES = {1: 400, 4: 100}  # by the antennas at each
DRAWS = 10  # of the fading, in a drop of `book_rates`
ALL_SITES, DCC = "MMSE over all sites", "partial MMSE over DCC"
SHARED_DCC = "MMSE over the master's DCC links"

# What the book's code gives over 88 drops, in the order of `_STATISTICS`.
BOOK = {
    (1, ALL_SITES): (8.36, 8.14, 5.87),
    (1, DCC): (8.27, 8.07, 5.73),
    (4, ALL_SITES): (7.81, 7.43, 4.73),
    (4, DCC): (7.60, 7.24, 4.33),
}
_BOOK_DROPS = 88
_RESAMPLES = 1000
_STATISTICS: dict[str, Callable[[np.ndarray], float]] = {
    "mean": np.mean,
    "median": np.median,
    "5th percentile": functools.partial(np.percentile, q=5),
}
_LOOKS = {
    ALL_SITES: look_of("full-cooperation")._replace(label=ALL_SITES),
    DCC: look_of("dcc")._replace(label=DCC),
}

# Densest near the rate of DCC. Both curves end at λ = 0, which is full cooperation.
_LAMS = (np.inf, 3.0, 0.6, 0.2, 0.1, 0.06, 0.04, 0.027, 0.018, 0.012, 0.008, 0.004, 0.0)
_PRICES = (np.inf, 1.0, 0.3, 0.15, 0.08, 0.055, 0.04, 0.03, 0.022, 0.016, 0.01)

# Users walk 1 mm in an interval, and at this carrier that is the first zero of the fading's
# correlation, J0(2π stride / wavelength). So intervals are independent draws of one drop.
_STRIDE_M = 1e-3
_INDEPENDENT_FADING = {
    "speed_kmh": 3.6 * _STRIDE_M,
    "interval_ms": 1000.0,
    "carrier_ghz": 0.299792458 * jn_zeros(0, 1).item() / (2 * np.pi * _STRIDE_M),
}


@dataclass(frozen=True)
class Draw:
    """What the network knows of one draw of the fading. Its rates are less the pilot overhead."""

    estimate: np.ndarray
    error_covariance: np.ndarray
    master: np.ndarray
    dcc: np.ndarray
    data_share: float

    def rates(self, sites: np.ndarray, combiner: str = "mmse") -> np.ndarray:
        """Each user's, if it is decoded on its `sites` (N_B, N_U)."""
        return self.data_share * cell_free_rates(
            self.estimate,
            np.where(sites, np.inf, 0),
            error_covariance=self.error_covariance,
            antennas=self.error_covariance.shape[-1],
            combiner=combiner,
        )

    def on_links(self, used: np.ndarray) -> tuple[int, float]:
        """The links in `used` (receiver, sender), and the mean rate of MMSE over them."""
        own = np.eye(len(used), dtype=bool)
        return int((used & ~own).sum()), self.rates((used | own)[self.master].T).mean()


def drops(sampler: Sampler, antennas: int, draws: int) -> Iterator[list[Draw]]:
    """The draws of each drop of the book's network with so many antennas a site."""
    network = {"sites": SITES[antennas], "antennas": antennas}
    scenario = load_scenario("cell-free-book", network=network, channel=_INDEPENDENT_FADING)
    radio = Radio(scenario.network, scenario.channel)
    for index in range(sampler.count):
        stream = radio.start(np.random.SeedSequence([sampler.seed, index]), draws)
        block = stream.next_block(draws)
        assert block.error_covariance is not None and block.dcc is not None
        known = zip(block.H_known, block.error_covariance, block.serving, block.dcc, strict=True)
        yield [Draw(H, E, master, dcc, stream.data_share) for H, E, master, dcc in known]
        sampler.advance(1)


def book_rates(sampler: Sampler) -> Findings:
    """The distribution of the users' mean rates in the book's two networks."""
    found, panels = [], []
    for antennas, sites in SITES.items():
        rates: dict[str, list[np.ndarray]] = {ALL_SITES: [], DCC: []}
        for drop in drops(sampler, antennas, DRAWS):
            rates[ALL_SITES].append(np.mean([d.rates(np.ones_like(d.dcc)) for d in drop], axis=0))
            rates[DCC].append(np.mean([d.rates(d.dcc, "partial_mmse") for d in drop], axis=0))
        title, curves = f"{sites} sites of {antennas} antenna{'s' * (antennas > 1)}", []
        for scheme, look in _LOOKS.items():
            ours, book = np.array(rates[scheme]), BOOK[antennas, scheme]
            for (name, statistic), value in zip(_STATISTICS.items(), book, strict=True):
                found.append(beside_book(f"{name} rate, {title}", scheme, value, statistic, ours))
            marks = look._replace(label=f"{scheme}, the book's code", dashes="none")
            points = np.array(book[1:]), np.array([0.5, 0.05])
            curves += [
                cdf_curve(scheme, look, ours),
                Curve(marks.label, marks, *points, style={"markersize": 8}),
            ]
        labels = "user rate (bit/s/Hz)", "share of users below that rate"
        panels.append(Panel(title, *labels, curves, {"xlim": (2, 14), "ylim": (0, 1)}))
    return chart(panels, found)


def beside_book(
    quantity: str,
    reading: str,
    book: float,
    statistic: Callable[[np.ndarray], float],
    rates: np.ndarray,
) -> claims.Claim:
    """A statistic of all `rates` (drops, users), with an interval from resampling the drops.

    It matches if its difference from the book's value could be the sampling error of both.
    """
    count, ours = len(rates), float(statistic(rates))
    resamples = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    variance = np.var([statistic(rates[chosen]) for chosen in resamples]) * count / (count - 1)
    ci95 = float(stdtrit(count - 1, 0.975) * np.sqrt(variance))
    matches = abs(ours - book) <= ci95 * np.sqrt(1 + count / _BOOK_DROPS)
    by_drop = claims.measured(quantity, [statistic(drop) for drop in rates], reading)
    verdict = "matches" if matches else "differs"
    return replace(by_drop, claimed=f"{book:.2f}", mean=ours, ci95=ci95, verdict=verdict)


def frontiers_of(draw: Draw) -> dict[str, list[tuple[int, float]]]:
    """Each scheme's links and mean rate. A link takes one site's samples to one master."""
    n_sites, _, antennas, _ = draw.error_covariance.shape
    H = Whitening(draw.error_covariance.sum(axis=1)).channel(draw.estimate)
    sparse = regularization_path(H, _LAMS, antennas=antennas, serving=draw.master)
    forward = [
        forward_selection(H, price=price, antennas=antennas, serving=draw.master)
        for price in _PRICES
    ]
    points = {
        name: [(s.inter_links, draw.data_share * user_rates(s.W, H).mean()) for s in solutions]
        for name, solutions in ((FORWARD, [*forward, sparse[-1]]), (PAPER, sparse))
    }
    points[REFIT] = [draw.on_links(used_links(s.W, antennas, draw.master)) for s in sparse]
    is_master = draw.master == np.arange(n_sites)[:, np.newaxis]
    links, rate = draw.on_links(is_master @ draw.dcc.T)
    points[DCC] = [(links, draw.rates(draw.dcc, "partial_mmse").mean())]
    points[SHARED_DCC] = [(links, rate)]
    return points


def links_for_rate(points: np.ndarray, rate: float) -> float:
    """Where the straight lines between `points` (links, rate) first reach `rate`."""
    links, rates = points.T
    return float(np.interp(rate, np.maximum.accumulate(rates), links))


def links_against_dcc(sampler: Sampler) -> Findings:
    """How many links the paper's scheme and forward selection need for the rate of DCC."""
    rows = [frontiers_of(draw) for (draw,) in drops(sampler, antennas=4, draws=1)]
    points = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    dcc_links, everything = points[DCC][:, 0, 0], points[PAPER][:, -1]
    found = [
        claims.measured("links", everything[:, 0], ALL_SITES),
        claims.measured("mean rate", everything[:, 1], ALL_SITES),
        claims.measured("links", dcc_links, "DCC"),
    ]
    for target in (DCC, SHARED_DCC):
        goals = points[target][:, 0, 1]
        found.append(claims.measured("mean rate", goals, target))
        for scheme in (PAPER, REFIT, FORWARD):
            needed = np.array(list(map(links_for_rate, points[scheme], goals)))
            found += [
                claims.measured(f"links for the rate of {target}", needed, scheme),
                claims.measured(f"links saved against {target}", dcc_links - needed, scheme),
            ]

    curves = [
        mean_curve(name, *points[name].transpose(2, 0, 1)) for name in (FORWARD, REFIT, PAPER)
    ]
    links, rates = points[DCC].transpose(2, 0, 1)
    curves.append(mean_curve(DCC, links, rates, None, _LOOKS[DCC], linestyle="none", markersize=9))
    title = f"cell-free-book, mean of {sampler.count} drops"
    panel = Panel(title, LINKS, "mean user rate (bit/s/Hz)", curves, {"xlim": (0, 1300)})
    return chart([panel], found)
