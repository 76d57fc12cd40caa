"""The options of the channel between users and sites."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mcpgym._checks import check_options, flag, integer, number, option
from mcpgym.radio.replay import ChannelModel
from mcpgym.radio.trace import ChannelTrace
from mcpgym.scenario.files import file_table, load_file
from mcpgym.scenario.network import MAX_DISTANCE_M, check_size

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
    trace: Any = option(None, _trace)
    model: ChannelModel | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if self.trace is not None and self.model is not None:
            raise ValueError("channel.trace and channel.model exclude each other; give one")
        check_options(self, "channel.")
        if self.model is not None:
            _check_model(self.model)
        if self.trace is not None:
            remedy = ". Of a trace, select={'user':'0:40'} (--trace-option) keeps a part"
            check_size(self.trace.n_sites, self.trace.antennas, self.trace.n_users, remedy=remedy)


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
    """Whether the network decides on an estimate that differs from the true channel."""
    return bool(channel.csi_error or channel.csi_delay_steps)
