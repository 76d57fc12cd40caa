"""The radio side of a scenario: its sizes, its layout, and the start of an episode."""

import functools
from typing import Any

import numpy as np

from mcpgym.radio import geometry
from mcpgym.radio.drops import PathGain
from mcpgym.radio.geometry import Floats, Geometry
from mcpgym.radio.layout import Layout
from mcpgym.radio.sources import Fading, Simulation, fading_correlation
from mcpgym.radio.stream import Knowledge, Stream
from mcpgym.scenario.channel import FADING_OPTIONS, Channel, imperfectly_known
from mcpgym.scenario.network import Network, checked_positions
from mcpgym.traces import replay

_PAPER_MIN_DISTANCE_M = 35.0
_MAX_DELAY_BYTES = 2**30
_LAYOUT = ("rings", "radius_m", "min_distance_m", "users_per_site", "wrap_around")
_LONG_TERM = (
    "snr_db",
    "snr_distance_m",
    "path_loss_exponent",
    "shadowing_db",
    "shadowing_distance_m",
    "handover_hysteresis_db",
)


class Radio:
    """A network and its channel. It holds no state of an episode: `start` gives that.

    Attributes:
        n_sites, antennas, n_users: N_B, antennas at each site, and N_U.
        layout: the sites, which every episode has.
    """

    def __init__(self, network: Network, channel: Channel) -> None:
        self.channel = channel
        self._stride_m = channel.speed_kmh / 3.6 * channel.interval_ms / 1e3
        given = channel.model if channel.trace is None else channel.trace
        if given is None:
            cells = _laid_out(network)
            if self._stride_m > cells.radius_m:
                raise ValueError(
                    f"channel.speed_kmh={channel.speed_kmh:g} and "
                    f"interval_ms={channel.interval_ms:g} move a user more than a cell's radius, "
                    f"{cells.radius_m:.4g} m, in a step; lower either"
                )
            self.n_sites, self.antennas = len(cells.sites_m), network.antennas
            self.n_users = self.n_sites * (network.users_per_site or network.antennas)
            self.layout = Layout(self.n_sites, cells.sites_m.copy(), cells)
        else:
            self.n_sites, self.antennas = int(given.n_sites), int(given.antennas)
            self.n_users = int(given.n_users)
            gains = functools.partial(replay.sample_gains, given)
            self.layout = Layout(self.n_sites, _given_positions(network, given), None, gains)
        entries = self._entries = self.n_sites * self.antennas * self.n_users
        if 16 * entries * channel.csi_delay_steps > _MAX_DELAY_BYTES:
            raise ValueError(
                f"channel.csi_delay_steps={channel.csi_delay_steps} would keep over 1 GiB of past "
                f"channels; this network allows {_MAX_DELAY_BYTES // (16 * entries)}"
            )

    def start(self, seed: np.random.SeedSequence, steps: int, episode: int | None = None) -> Stream:
        """Begin an episode of at most `steps` steps; `episode` picks one of a trace by index."""
        channel = self.channel
        if episode is not None and channel.trace is None:
            raise ValueError(
                f"episode={episode!r} picks an episode of channel.trace, and this scenario has "
                "none; give a seed instead"
            )
        knowledge = None
        if imperfectly_known(channel):
            knowledge = Knowledge(seed, channel.csi_error, channel.csi_delay_steps)
        if (cells := self.layout.geometry) is not None:
            simulation = self._simulation(seed, cells)
            return Stream(simulation, self.layout, knowledge, steps, self._entries)
        source = self._replay(seed, steps, episode)
        return Stream(source, self.layout, knowledge, source.length, self._entries)

    def _fading(self, seed: np.random.SeedSequence) -> Fading:
        correlation = fading_correlation(self._stride_m, self.channel.carrier_ghz)
        shape = (self.n_sites * self.antennas, self.n_users)
        return Fading(seed, correlation if self.channel.fading else None, shape)

    def _simulation(self, seed: np.random.SeedSequence, cells: Geometry) -> Simulation:
        channel = self.channel
        gain = PathGain(
            channel.snr_db,
            channel.snr_distance_m or cells.radius_m,
            channel.path_loss_exponent,
            channel.shadowing_db,
            cells.min_distance_m,
        )
        return Simulation(
            seed,
            cells,
            gain,
            self._fading(seed),
            users_per_site=self.n_users // self.n_sites,
            stride_m=self._stride_m,
            shadowing_distance_m=channel.shadowing_distance_m,
            hysteresis_db=channel.handover_hysteresis_db,
        )

    def _replay(
        self, seed: np.random.SeedSequence, steps: int, episode: int | None
    ) -> replay.Replay:
        channel = self.channel
        if channel.model is not None:
            trace, episode, first = replay.draw_trace(channel.model, seed, steps), 0, 0
        else:
            trace = channel.trace
            episode, first = replay.choose_stretch(trace, seed, steps, episode)
        # Only now is it known whether a model gives gains or complex channels.
        for name in FADING_OPTIONS:
            if not trace.gains_only and getattr(channel, name) != getattr(Channel, name):
                raise ValueError(
                    f"channel.{name} has no effect on complex channels, which have fading of "
                    "their own; leave it out"
                )
        fading = self._fading(seed) if trace.gains_only else None
        return replay.Replay(trace, episode, first, steps, fading)

    def longest_episode(self, steps: int) -> int:
        """The most steps that an episode of at most `steps` has: a short trace ends it sooner."""
        trace = self.channel.trace
        if trace is None or (trace.gains_only and trace.lengths.min() == 1):
            return steps
        return min(steps, int(trace.lengths.max()))


def idle_options(network: Network, channel: Channel) -> dict[str, str]:
    """The options that a site list, a trace or a model replaces, each with the reason."""
    if channel.trace is None and channel.model is None:
        reason = "network.sites, which replaces the hexagonal grid; leave it out"
        grid = () if network.sites is None else ("network.rings", "network.wrap_around")
        return dict.fromkeys(grid, reason)
    given = "channel.model" if channel.trace is None else "channel.trace"
    names = [f"network.{name}" for name in _LAYOUT] + [f"channel.{name}" for name in _LONG_TERM]
    if channel.trace is not None and not channel.trace.gains_only:
        names += [f"channel.{name}" for name in FADING_OPTIONS]
    unused = dict.fromkeys(names, f"{given}, which replaces the simulation; leave it out")
    unused["channel.snr_db"] = f"{given}; scale the trace with its own option snr_db or gain_db"
    antennas = (channel.trace if channel.model is None else channel.model).antennas
    if network.antennas != antennas:
        unused["network.antennas"] = f"{given}, which has antennas={antennas}; set it there"
    return unused


def _laid_out(network: Network) -> Geometry:
    """The cells of `network`, with its defaults worked out."""
    if network.sites is None:
        radius_m = network.radius_m or geometry.PAPER_RADIUS_M
        sites_m = geometry.hexagonal_sites(network.rings, radius_m)
    else:
        _refuse_repeats(network.sites)
        sites_m = np.array(network.sites)
        radius_m = network.radius_m or geometry.typical_radius_m(sites_m)
    min_distance_m = network.min_distance_m or min(_PAPER_MIN_DISTANCE_M, radius_m / 5)
    if min_distance_m > 0.8 * radius_m:
        raise ValueError(
            f"network.min_distance_m={min_distance_m:g} leaves no room for users in cells "
            f"of radius {radius_m:.4g} m; use at most {0.8 * radius_m:.4g}"
        )
    wrapped = network.wrap_around
    shifts_m = geometry.wrap_shifts(network.rings, radius_m) if wrapped else np.zeros((1, 2))
    return Geometry(sites_m, shifts_m, radius_m, min_distance_m, network.sites is None)


def _refuse_repeats(sites: tuple[tuple[float, float], ...]) -> None:
    seen: dict[tuple[float, float], int] = {}
    for site, position in enumerate(sites):
        if (first := seen.setdefault(position, site)) != site:
            raise ValueError(
                f"network.sites {first} and {site} are both at {list(position)}; list each "
                "position once, as load_sites does"
            )


def _given_positions(network: Network, given: Any) -> Floats | None:
    """The sites of a trace or a model: its own, or those of `network`."""
    own = getattr(given, "sites_m", None)
    if own is None and network.sites is None:
        return None
    name = "network.sites" if own is None else "the channel's sites_m"
    sites_m = checked_positions(name, network.sites if own is None else own)
    if len(sites_m) != given.n_sites:
        raise ValueError(
            f"{name} has {len(sites_m)} positions, but the channel has {given.n_sites} sites; "
            "give one position a site"
        )
    if network.sites is not None and not np.array_equal(sites_m, network.sites):
        raise ValueError("network.sites differs from the channel's own sites_m; give only one")
    return sites_m
