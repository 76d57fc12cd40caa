"""The radio side of a scenario: its sizes, its layout, and the start of an episode."""

import functools
import math
from typing import Any

import numpy as np

from mcpgym.radio import geometry
from mcpgym.radio.drops import PathGain
from mcpgym.radio.geometry import Floats, Geometry
from mcpgym.radio.layout import Layout
from mcpgym.radio.pilots import Pilots
from mcpgym.radio.scattering import LocalScattering
from mcpgym.radio.sources import SITES, Fading, Simulation, fading_correlation, random_stream
from mcpgym.radio.square import Square
from mcpgym.radio.stream import Knowledge, Stream
from mcpgym.scenario.channel import FADING_OPTIONS, Channel, check_own_estimate, imperfectly_known
from mcpgym.scenario.network import Network, checked_positions, sizes_of
from mcpgym.traces import replay
from mcpgym.traces.stored import extras_of

_PAPER_MIN_DISTANCE_M = 35.0
_SQUARE_MIN_DISTANCE_M = 1.0
_MAX_DELAY_BYTES = 2**30
_MAX_COVARIANCE_BYTES = 2**28
_TYPICAL_SEED = np.random.SeedSequence(0)
_CELLS = ("rings", "radius_m", "users_per_site")
_LAYOUT = (*_CELLS, "min_distance_m", "wrap_around", "users", "side_m", "height_m")
_NEEDS_GAINS = (
    "complex channels, since an estimate from pilots needs their long-term gains; give a trace of "
    "gains, or set pilots=None and use csi_error"
)
_PROPAGATION = (
    "snr_db",
    "snr_distance_m",
    "path_loss_exponent",
    "shadowing_db",
    "shadowing_distance_m",
    "handover_hysteresis_db",
    "angular_spread_deg",
)


class Radio:
    """A network and its channel. It holds no state of an episode: `start` gives that.

    Attributes:
        n_sites, antennas, n_users: N_B, antennas at each site, and N_U.
        draws_layouts: whether each episode has sites of its own, in its stream's `layout`.
        layout: the sites of every episode, or if they are drawn, typical ones.
    """

    def __init__(self, network: Network, channel: Channel) -> None:
        self._network, self.channel = network, channel
        self.draws_layouts = isinstance(network.sites, int)
        self._stride_m = channel.speed_kmh / 3.6 * channel.interval_ms / 1e3
        given = channel.model if channel.trace is None else channel.trace
        if given is None:
            area = _laid_out(network, _TYPICAL_SEED)
            if self._stride_m > area.radius_m:
                raise ValueError(
                    f"channel.speed_kmh={channel.speed_kmh:g} and "
                    f"interval_ms={channel.interval_ms:g} move a user more than a cell's radius, "
                    f"{area.radius_m:.4g} m, in a step; lower either"
                )
            self.n_sites, self.antennas, self.n_users = sizes_of(network)
            self.layout = Layout(self.n_sites, area.sites_m.copy(), area)
        else:
            self.n_sites, self.antennas = int(given.n_sites), int(given.antennas)
            self.n_users = int(given.n_users)
            gains = functools.partial(replay.sample_gains, given)
            recorded = extras_of(given) if given is channel.trace else None
            sites_m = _given_positions(network, given)
            self.layout = Layout(self.n_sites, sites_m, None, gains, recorded)
        self._entries = self.n_sites * self.antennas * self.n_users
        self._check_memory()

    def _check_memory(self) -> None:
        channel, entries = self.channel, self._entries
        if 16 * entries * channel.csi_delay_steps > _MAX_DELAY_BYTES:
            raise ValueError(
                f"channel.csi_delay_steps={channel.csi_delay_steps} would keep over 1 GiB of past "
                f"channels; this network allows {_MAX_DELAY_BYTES // (16 * entries)}"
            )
        too_large = 16 * entries * self.antennas > _MAX_COVARIANCE_BYTES
        for name in ("pilots", "angular_spread_deg"):
            if too_large and (value := getattr(channel, name)) is not None:
                raise ValueError(
                    f"channel.{name}={value} needs a matrix for each site and user, and with "
                    f"{self.antennas} antennas a site they exceed 256 MiB; use fewer antennas, "
                    f"sites or users, or set {name}=None"
                )

    def start(self, seed: np.random.SeedSequence, steps: int, episode: int | None = None) -> Stream:
        """Begin an episode of at most `steps` steps; `episode` picks one of a trace by index."""
        channel = self.channel
        if episode is not None and channel.trace is None:
            raise ValueError(
                f"episode={episode!r} picks an episode of channel.trace, and this scenario has "
                "none; give a seed instead"
            )
        layout, knowledge = self._layout_of(seed), self._knowledge(seed)
        if layout.geometry is not None:
            simulation = self._simulation(seed, layout.geometry)
            return Stream(simulation, layout, knowledge, steps, self._entries)
        source = self._replay(seed, steps, episode)
        return Stream(source, layout, knowledge, source.length, self._entries, source.data_share)

    def _layout_of(self, seed: np.random.SeedSequence) -> Layout:
        if not self.draws_layouts:
            return self.layout
        area = _laid_out(self._network, seed)
        return Layout(self.n_sites, area.sites_m.copy(), area)

    def _knowledge(self, seed: np.random.SeedSequence) -> Knowledge | Pilots | None:
        channel = self.channel
        if channel.pilots is not None:
            return Pilots(seed, channel.pilots, channel.coherence_samples, self.antennas)
        if imperfectly_known(channel):
            return Knowledge(seed, channel.csi_error, channel.csi_delay_steps)
        return None

    def _fading(self, seed: np.random.SeedSequence) -> Fading:
        correlation = fading_correlation(self._stride_m, self.channel.carrier_ghz)
        shape = (self.n_sites * self.antennas, self.n_users)
        return Fading(seed, correlation if self.channel.fading else None, shape)

    def _simulation(self, seed: np.random.SeedSequence, area: Geometry | Square) -> Simulation:
        channel, height_m = self.channel, self._network.height_m or 0.0
        scattering = None
        if channel.angular_spread_deg is not None and self.antennas > 1:
            scattering = LocalScattering(self.antennas, channel.angular_spread_deg, height_m)
        gain = PathGain(
            channel.snr_db,
            channel.snr_distance_m or area.radius_m,
            channel.path_loss_exponent,
            channel.shadowing_db,
            area.min_distance_m,
            height_m,
        )
        return Simulation(
            seed,
            area,
            gain,
            self._fading(seed),
            n_users=self.n_users,
            stride_m=self._stride_m,
            shadowing_distance_m=channel.shadowing_distance_m,
            hysteresis_db=channel.handover_hysteresis_db,
            scattering=scattering,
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
        check_own_estimate(channel, trace)
        if channel.pilots is not None and not trace.gains_only:
            raise ValueError(f"channel.pilots={channel.pilots} has no effect with {_NEEDS_GAINS}")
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
    """The options that others leave without effect, each with the reason."""
    simulated = channel.trace is None and channel.model is None
    idle = (_idle_in_simulation if simulated else _idle_in_replay)(network, channel)
    if channel.pilots is None:
        idle["channel.coherence_samples"] = "channel.pilots=None; give pilots, or leave it out"
    return idle


def _idle_in_simulation(network: Network, channel: Channel) -> dict[str, str]:
    idle = {}
    if network.side_m is not None:
        reason = "network.side_m, which replaces the cells by a square; leave it out"
        idle = dict.fromkeys([f"network.{name}" for name in _CELLS], reason)
    elif network.sites is not None:
        reason = "network.sites, which replaces the hexagonal grid; leave it out"
        idle = dict.fromkeys(["network.rings", "network.wrap_around"], reason)
    if not channel.fading:
        idle["channel.angular_spread_deg"] = "channel.fading=False; set it to None"
    return idle


def _idle_in_replay(network: Network, channel: Channel) -> dict[str, str]:
    given = "channel.model" if channel.trace is None else "channel.trace"
    names = [f"network.{name}" for name in _LAYOUT] + [f"channel.{name}" for name in _PROPAGATION]
    complex_trace = channel.trace is not None and not channel.trace.gains_only
    if complex_trace:
        names += [f"channel.{name}" for name in FADING_OPTIONS]
    unused = dict.fromkeys(names, f"{given}, which replaces the simulation; leave it out")
    unused["channel.snr_db"] = f"{given}; scale the trace with its own option snr_db or gain_db"
    if complex_trace:
        unused["channel.pilots"] = _NEEDS_GAINS
    antennas = (channel.trace if channel.model is None else channel.model).antennas
    if network.antennas != antennas:
        unused["network.antennas"] = f"{given}, which has antennas={antennas}; set it there"
    return unused


def _laid_out(network: Network, seed: np.random.SeedSequence) -> Geometry | Square:
    """The cells or the square of `network`. Only sites that are drawn depend on `seed`."""
    if network.side_m is None:
        return _cells(network)
    square = (network.side_m, network.wrap_around, network.min_distance_m or _SQUARE_MIN_DISTANCE_M)
    if isinstance(network.sites, int):
        return Square.with_random_sites(random_stream(seed, SITES), network.sites, *square)
    _refuse_repeats(network.sites)
    return Square.around(np.array(network.sites), *square)


def _cells(network: Network) -> Geometry:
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
            f"of radius {radius_m:.4g} m; use at most {math.floor(8 * radius_m) / 10}"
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
