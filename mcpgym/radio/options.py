"""The options of the radio model: the network, and the channel between its users and sites."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from mcpgym import _checks

if TYPE_CHECKING:
    from mcpgym.radio.trace import ChannelTrace

MAX_SIZE = 2048
"""The most antennas, and the most users, that a network may have."""

# Far beyond any real value, yet near enough that no gain or distance overflows.
_RANGES = {
    "snr_db": (-100.0, 100.0),
    "snr_distance_m": (1e-3, 1e7),
    "path_loss_exponent": (1.0, 8.0),
    "shadowing_db": (0.0, 30.0),
    "shadowing_distance_m": (1e-3, 1e7),
    "speed_kmh": (0.0, 1000.0),
    "carrier_ghz": (1e-3, 1000.0),
    "interval_ms": (1e-3, 1e5),
    "handover_hysteresis_db": (0.0, 1000.0),
    "csi_error": (0.0, 0.999),
    "radius_m": (1.0, 1e7),
    "min_distance_m": (1e-3, 1e7),
}
_LAYOUT = ("rings", "radius_m", "min_distance_m", "users_per_site", "wrap_around")
_LONG_TERM = (
    "snr_db",
    "snr_distance_m",
    "path_loss_exponent",
    "shadowing_db",
    "shadowing_distance_m",
    "handover_hysteresis_db",
)
FADING_OPTIONS = ("fading", "speed_kmh", "carrier_ghz", "interval_ms")


class ChannelModel(Protocol):
    """A user's own channel, given as `channel={"model": model}`.

    An optional attribute `sites_m`, (n_sites, 2) in metres, places the sites.
    """

    @property
    def n_sites(self) -> int:
        """The number of sites, the same in every episode."""

    @property
    def antennas(self) -> int:
        """Antennas at each site."""

    @property
    def n_users(self) -> int:
        """The number of users, the same in every episode."""

    def episode(self, rng: np.random.Generator, steps: int) -> ChannelTrace:
        """One episode of `steps` intervals; a shorter one truncates it.

        Draw from `rng` alone, so that a seed repeats the episode.
        """


@dataclass(frozen=True, kw_only=True)
class Network:
    """Where the sites are, and how many antennas and users each has.

    Attributes:
        rings: rings of hexagonal cells around the central one; 2 gives 19 sites.
        antennas: antennas at each site.
        users_per_site: users that each site serves at a drop. None is one per antenna.
        sites: positions (N_B, 2) in metres in place of the grid. Also a CSV file's path, or a
            dict of `path` and options of `load_sites`. Stored as a tuple of pairs.
        radius_m: from a site to its cell's edge. None is 500 m on the grid, and for `sites`
            the radius of a grid that is as dense.
        min_distance_m: no user is dropped nearer to a site, and path loss falls no further.
            None is 35 m, or a fifth of the radius if that is less.
        wrap_around: join opposite borders of the grid, so that no cell lies at an edge.
    """

    rings: int = 2
    antennas: int = 1
    users_per_site: int | None = None
    sites: Any = None
    radius_m: float | None = None
    min_distance_m: float | None = None
    wrap_around: bool = False

    def __post_init__(self) -> None:
        _store_numbers(self)
        _checks.store(
            self,
            rings=_checks.integer("network.rings", self.rings, 0),
            antennas=_checks.integer("network.antennas", self.antennas, 1),
            wrap_around=_checks.flag("network.wrap_around", self.wrap_around),
        )
        if self.users_per_site is not None:
            users = _checks.integer("network.users_per_site", self.users_per_site, 1)
            _checks.store(self, users_per_site=users)
        sites = None if self.sites is None else _site_array(self.sites)
        n_sites = 1 + 3 * self.rings * (self.rings + 1) if sites is None else len(sites)
        check_size(n_sites, self.antennas, n_sites * (self.users_per_site or self.antennas))
        if sites is not None:
            _checks.store(self, sites=tuple(map(tuple, sites.tolist())))


@dataclass(frozen=True, kw_only=True)
class Channel:
    """The channel, simulated or replayed, and what the network knows of it.

    Attributes:
        snr_db: the SNR that path loss alone gives at `snr_distance_m`.
        snr_distance_m: None is the cell edge, the network's radius.
        path_loss_exponent: loss grows by 10 times this many dB per decade of distance.
        shadowing_db: standard deviation of the log-normal shadowing; 0 switches it off.
        shadowing_distance_m: shadowing's correlation is exp(−distance walked / this).
        fading: Rayleigh fading. Without it each entry of H is the root of its long-term gain.
        speed_kmh: every user's speed.
        carrier_ghz: sets the Doppler frequency, and nothing else.
        interval_ms: the time from one step to the next.
        handover_hysteresis_db: a user moves to a site whose long-term gain exceeds that of its
            own by more than this. None keeps the association of the drop.
        csi_error: the variance of the channel estimate's error over the link's long-term gain.
        csi_delay_steps: the age of the estimate that observations and decisions rest on.
        trace: a `ChannelTrace` to replay. Also a file's path, or a dict of `path` and options
            of `load_channels`.
        model: a `ChannelModel` of the user's.
    """

    snr_db: float = 11.8
    snr_distance_m: float | None = None
    path_loss_exponent: float = 3.76
    shadowing_db: float = 8.0
    shadowing_distance_m: float = 50.0
    fading: bool = True
    speed_kmh: float = 3.0
    carrier_ghz: float = 2.0
    interval_ms: float = 20.0
    handover_hysteresis_db: float | None = None
    csi_error: float = 0.0
    csi_delay_steps: int = 0
    trace: Any = None
    model: ChannelModel | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        _store_numbers(self)
        _checks.store(
            self,
            fading=_checks.flag("channel.fading", self.fading),
            csi_delay_steps=_checks.integer(
                "channel.csi_delay_steps", self.csi_delay_steps, 0, 1000
            ),
        )
        if self.trace is not None and self.model is not None:
            raise ValueError("channel.trace and channel.model exclude each other; give one")
        if self.model is not None:
            _check_model(self.model)
        if self.trace is not None:
            _checks.store(self, trace=_trace(self.trace))
            check_size(self.trace.n_sites, self.trace.antennas, self.trace.n_users)


def check_size(n_sites: int, antennas: int, n_users: int) -> None:
    """Refuse a network beyond `MAX_SIZE`."""
    if max(n_sites * antennas, n_users) > MAX_SIZE:
        raise ValueError(
            f"a network of {n_sites:,} sites, {n_sites * antennas:,} antennas and {n_users:,} "
            f"users is above the limit of {MAX_SIZE:,} antennas and {MAX_SIZE:,} users: a step's "
            "memory grows with the square of that number, its time with the cube; use fewer "
            "rings, sites, antennas or users"
        )


def unused_options(network: Network, channel: Channel) -> dict[str, str]:
    """The options, as "group.name", that the others leave without effect, each with the reason."""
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


def refuse_unused(network: Network, channel: Channel, named: Collection[str] = ()) -> None:
    """Refuse an option without effect if it is off its default, or `named` by the user."""
    for option, reason in unused_options(network, channel).items():
        group_name, name = option.split(".")
        group = network if group_name == "network" else channel
        value, default = getattr(group, name), getattr(type(group), name)
        if value != default or (option in named and value is not None):
            raise ValueError(f"{option}={value!r} has no effect with {reason}")


def _store_numbers(group: Network | Channel) -> None:
    for name, value in vars(group).items():
        optional = name in _RANGES and getattr(type(group), name) is None
        if name in _RANGES and not (optional and value is None):
            label = f"{type(group).__name__.lower()}.{name}"
            _checks.store(group, **{name: _checks.number(label, value, *_RANGES[name])})


def _load_file(option: str, loader: Any, value: Mapping[str, Any]) -> Any:
    """Call `loader` with the path and options in `value`."""
    _checks.known_keys(f"{option} option", value, ["path", *loader.__kwdefaults__])
    options = {name: setting for name, setting in value.items() if setting is not None}
    if not isinstance(options.get("path"), str | os.PathLike):
        raise ValueError(f"{option} needs the file's name as {option}.path, beside {dict(value)}")
    return loader(options.pop("path"), **options)


def _site_array(value: Any) -> np.ndarray:
    if isinstance(value, str | os.PathLike):
        value = {"path": value}
    if isinstance(value, Mapping):
        from mcpgym.io.sites import load_sites

        value = _load_file("network.sites", load_sites, value)
    return checked_positions("network.sites", value)


def checked_positions(name: str, value: Any) -> np.ndarray:
    """`value` as finite positions, (N_B, 2)."""
    wanted = f"{name} must be pairs (x, y) of real numbers in metres, one a site"
    try:
        sites = np.asarray(value)
    except ValueError:
        raise ValueError(f"{wanted}; its rows differ in length") from None
    if sites.dtype.kind not in "iuf" or sites.ndim != 2 or sites.shape[1] != 2 or not len(sites):
        raise ValueError(f"{wanted}, not {sites.dtype.name} of shape {sites.shape}")
    bad = np.flatnonzero(~(np.abs(sites.astype(np.float64)) < 1e9).all(axis=1))
    if len(bad):
        raise ValueError(f"{wanted}; site {bad[0]} is at {sites[bad[0]].tolist()}")
    return sites.astype(np.float64, order="C")


def _trace(value: Any) -> ChannelTrace:
    from mcpgym.radio.trace import ChannelTrace

    if isinstance(value, ChannelTrace):
        return value
    if isinstance(value, str | os.PathLike):
        value = {"path": value}
    if not isinstance(value, Mapping):
        raise TypeError(
            f"channel.trace is a {type(value).__name__}; give a file's path, the result of "
            "mcpgym.load_channels, or mcpgym.ChannelTrace(array)"
        )
    from mcpgym.io.channels import load_channels

    options = dict(value)
    digest = options.pop("digest", None)
    trace: ChannelTrace = _load_file("channel.trace", load_channels, options)
    if digest is not None and digest != trace.digest:
        raise ValueError(
            f"the channels in {options['path']} have changed since the scenario was saved; "
            "restore the file, or delete channel.trace.digest from the scenario to accept them"
        )
    return trace


def _check_model(model: Any) -> None:
    missing = [n for n in ("n_sites", "antennas", "n_users", "episode") if not hasattr(model, n)]
    if missing or isinstance(model, type) or not callable(model.episode):
        raise TypeError(
            f"channel.model={model!r} must be an object (not a class) with n_sites, antennas, "
            "n_users and a method episode(rng, steps)"
            + (f"; it lacks {', '.join(missing)}" if missing else "")
        )
    n_sites, antennas, n_users = (
        _checks.integer(f"channel.model.{name}", getattr(model, name), 1, math.inf)
        for name in ("n_sites", "antennas", "n_users")
    )
    check_size(n_sites, antennas, n_users)


def imperfectly_known(channel: Channel) -> bool:
    """Whether the network decides on an estimate that differs from the true channel."""
    return bool(channel.csi_error or channel.csi_delay_steps)
