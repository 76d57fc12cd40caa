"""What is measured in each episode, and what readers call it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

RATE, STREAMS = "bit/s/Hz", "streams"
_OF_UTILITY = "that of the utility"
_UTILITY_UNITS = {"proportional_fair": "sum of log rates"}


class Metric(NamedTuple):
    """A metric's name and unit on an axis."""

    label: str
    unit: str = ""


# Every evaluation has these, also one of release 1.0.0.
RELEASED = {
    "return": Metric("return", _OF_UTILITY),
    "reward": Metric("reward", _OF_UTILITY),
    "sum_rate": Metric("sum rate", RATE),
    "user_rate_p5": Metric("5 % step rate", RATE),
    "inter_links": Metric("links between clusters or sites"),
    "intra_links": Metric("links inside clusters"),
    "load": Metric("load", STREAMS),
    "backlog": Metric("backlog", STREAMS),
    "overflow": Metric("overflow", STREAMS),
    "steps": Metric("episode length", "steps"),
    "unconverged": Metric("unconverged steps"),
    "decision_ms": Metric("time per decision", "ms"),
}
# The results of releases 1.0.0 and 1.1.0 lack these.
ADDED = {
    "mean_rate_p5": Metric("5 % user rate", RATE),
    "jain": Metric("Jain's fairness index"),
    "utility": Metric("utility", _OF_UTILITY),
    "cost": Metric("cost", _OF_UTILITY),
    "end_backlog": Metric("backlog at the end", STREAMS),
}
# Only a task whose users choose their power has that metric.
METRICS = RELEASED | ADDED | {"power": Metric("transmit power", "share of full power")}


def utility_name(scenario: Mapping[str, Any]) -> str:
    """The utility of a stored scenario, in a sentence."""
    return utility if isinstance(utility := scenario["utility"], str) else "your own function"


def unit_of(metric: str, scenario: Mapping[str, Any]) -> str:
    """A metric's unit in a stored scenario. It is empty for a count or a ratio."""
    if (unit := METRICS[metric].unit) != _OF_UTILITY:
        return unit
    utility = scenario["utility"]
    return _UTILITY_UNITS.get(utility, RATE) if isinstance(utility, str) else "units of the utility"
