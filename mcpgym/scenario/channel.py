"""The options of the channel between users and sites."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mcpgym._checks import check_options, flag, integer, number, option
from mcpgym.scenario.files import file_table, load_file
from mcpgym.scenario.network import MAX_DISTANCE_M, check_size
from mcpgym.traces.replay import ChannelModel
from mcpgym.traces.trace import ChannelTrace

FADING_OPTIONS = ("fading", "speed_kmh", "carrier_ghz", "interval_ms")


def _trace(name: str, value: Any) -> ChannelTrace:
    if isinstance(value, ChannelTrace):
        return value
    if not isinstance(value, str | os.PathLike | Mapping):
        raise TypeError(
            f"{name} is a {type(value).__name__}; give a file's path, the result of "
            "mcpgym.load_channels, or mcpgym.ChannelTrace(array)"
        )
    from mcpgym.io.channels import load_channels

    table = file_table(value)
    digest = table.pop("digest", None)
    trace: ChannelTrace = load_file(name, load_channels, table)
    if digest is not None and digest != trace.digest:
        raise ValueError(
            f"the channels in {table['path']} have changed since the scenario was saved; "
            f"restore the file, or delete {name}.digest from the scenario to accept them"
        )
    return trace


def _pilots(name: str, value: Any) -> int:
    if integer(name, value) < 1:
        raise ValueError(
            f"{name}={value} leaves nothing to estimate the channel from; give 1 or more, or None "
            "for a channel that is known without pilots"
        )
    return int(value)


@dataclass(frozen=True, kw_only=True)
class Channel:
    """The channel, simulated or replayed, and what the network knows of it.

    Attributes:
        snr_db: The SNR that path loss alone gives at `snr_distance_m`. Default: 11.8 dB.
        snr_distance_m: The distance at which `snr_db` holds. Default: the network's `radius_m`,
            or on a square the radius of a grid that is as dense.
        path_loss_exponent: Path loss grows by 10 times this many dB when the distance grows
            tenfold. Default: 3.76.
        shadowing_db: The standard deviation of the shadowing, by default 8 dB. 0 switches it off.
        shadowing_distance_m: The walk after which the shadowing's correlation has fallen to 1/e.
            Default: 50 m.
        fading: Rayleigh fading, on by default. Without it, each entry of H is the square root of
            its long-term gain.
        angular_spread_deg: Correlates the fading at a site's antennas, which then form a line at
            half a wavelength. It is the standard deviation of the azimuth and of the elevation from
            which a user's signal arrives. By default the antennas fade independently.
        speed_kmh: Every user's speed. Default: 3 km/h.
        carrier_ghz: The carrier frequency, by default 2 GHz. It sets how fast the fading changes,
            and has no effect on path loss.
        interval_ms: The time from one step to the next. Default: 20 ms.
        handover_hysteresis_db: A user moves to a site whose long-term gain exceeds that of its own
            site by more than this. By default there is no handover.
        csi_error: The error variance of the channel estimate, as a fraction of the long-term gain,
            from 0 (the default) to 0.999. CSI stands for channel state information.
        csi_delay_steps: The age of the channel estimate, from 0 (the default) to 1,000 steps.
        pilots: The number of orthogonal pilots that the users share. The network then knows the
            MMSE estimate from those pilots, and a rate counts its error as noise. It excludes the
            two `csi_` options. By default there are no pilots.
        coherence_samples: With `pilots`, the samples for which one estimate holds, by default 200.
            Each pilot takes one of them, and the rest carry data.
        trace: A `ChannelTrace` to replay in place of the simulation. Or the path of a channel file,
            or a dict of `path` and options of `load_channels`.
        model: A `ChannelModel` of your own, in place of the simulation.
    """

    # The limits are far beyond any real value, yet near enough that no gain or distance overflows.
    snr_db: float = option(11.8, number, -100, 100)
    snr_distance_m: float | None = option(None, number, 1e-3, MAX_DISTANCE_M)
    path_loss_exponent: float = option(3.76, number, 1, 8)
    shadowing_db: float = option(8.0, number, 0, 30)
    shadowing_distance_m: float = option(50.0, number, 1e-3, MAX_DISTANCE_M)
    fading: bool = option(True, flag)
    speed_kmh: float = option(3.0, number, 0, 1000)
    carrier_ghz: float = option(2.0, number, 1e-3, 1000)
    interval_ms: float = option(20.0, number, 1e-3, 1e5)
    handover_hysteresis_db: float | None = option(None, number, 0, 1000)
    csi_error: float = option(0.0, number, 0, 0.999)
    csi_delay_steps: int = option(0, integer, 0, 1000)
    angular_spread_deg: float | None = option(None, number, 0, 180)
    pilots: int | None = option(None, _pilots)
    coherence_samples: int = option(200, integer, 2, 1e9)
    trace: Any = option(None, _trace)
    model: ChannelModel | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if self.trace is not None and self.model is not None:
            raise ValueError("channel.trace and channel.model exclude each other; give one")
        check_options(self, "channel.")
        if self.trace is not None:
            check_own_estimate(self, self.trace)
        if self.pilots is not None:
            _check_pilots(self, self.pilots)
        if self.model is not None:
            _check_model(self.model)
        if self.trace is not None:
            remedy = ". Of a trace, select={'user':'0:40'} (--trace-option) keeps a part"
            check_size(self.trace.n_sites, self.trace.antennas, self.trace.n_users, remedy=remedy)


def check_own_estimate(channel: Channel, trace: ChannelTrace) -> None:
    """Refuse the options that make an estimate, if the trace has one."""
    if trace.estimate is None:
        return
    for name in ("pilots", "csi_error", "csi_delay_steps"):
        if (value := getattr(channel, name)) != (default := getattr(Channel, name)):
            raise ValueError(
                f"channel.{name}={value} and the trace's own estimate exclude each other, since "
                f"each says what the network knows; set {name}={default}"
            )


def _check_pilots(channel: Channel, pilots: int) -> None:
    if pilots >= channel.coherence_samples:
        raise ValueError(
            f"channel.pilots={pilots} leaves none of coherence_samples={channel.coherence_samples} "
            f"for data; use at most {channel.coherence_samples - 1} pilots, or more samples"
        )
    reasons = {
        "csi_error": "pilots set the error of the estimate themselves",
        "csi_delay_steps": "pilots estimate the channel of their own interval",
        "fading": "the estimate from pilots is that of a fading channel",
    }
    for name, reason in reasons.items():
        if (value := getattr(channel, name)) != (default := getattr(Channel, name)):
            raise ValueError(
                f"channel.pilots={pilots} and channel.{name}={value} exclude each other, since "
                f"{reason}; set {name}={default} or pilots=None"
            )


def _check_model(model: Any) -> None:
    sizes = ("n_sites", "antennas", "n_users")
    missing = [name for name in (*sizes, "episode") if not hasattr(model, name)]
    if missing or isinstance(model, type) or not callable(model.episode):
        raise TypeError(
            f"channel.model={model!r} must be an object (not a class) with n_sites, antennas, "
            "n_users and a method episode(rng, steps)"
            + (f"; it lacks {', '.join(missing)}" if missing else "")
        )
    check_size(*(integer(f"channel.model.{name}", getattr(model, name), 1) for name in sizes))


def imperfectly_known(channel: Channel) -> bool:
    """Whether rates are paid on another channel than the one that the network plans on.

    That is not so with pilots or a trace's own estimate, whose achievable rate is paid.
    """
    return bool(channel.csi_error or channel.csi_delay_steps)
