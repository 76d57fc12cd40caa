"""Options that other options leave without effect. Such an option is refused, and never stored."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from mcpgym.scenario.channel import FADING_OPTIONS

if TYPE_CHECKING:
    from mcpgym.scenario.scenario import Scenario

_LAYOUT = ("rings", "radius_m", "min_distance_m", "users_per_site", "wrap_around")
_LONG_TERM = (
    "snr_db",
    "snr_distance_m",
    "path_loss_exponent",
    "shadowing_db",
    "shadowing_distance_m",
    "handover_hysteresis_db",
)


def unused_options(scenario: "Scenario") -> dict[str, str]:
    """Each option without effect, as "group.name" or a top-level name, with the reason."""
    network, channel = scenario.network, scenario.channel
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


def refuse_unused(scenario: "Scenario", named: Collection[str]) -> None:
    """Refuse an option without effect if it is off its default, or `named` by the user."""
    for option, reason in unused_options(scenario).items():
        group, _, name = option.rpartition(".")
        owner = getattr(scenario, group) if group else scenario
        value, default = getattr(owner, name), getattr(type(owner), name)
        if value != default or (option in named and value is not None):
            raise ValueError(f"{option}={value!r} has no effect with {reason}")
