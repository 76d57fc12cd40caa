"""The load that never arrived: it overflowed, or was still queued when its episode ended.

The env counts such samples in the rates all the same, so readers must be told.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcpgym.scenario.tasks import TASK_OPTIONS, env_of

MARK = "†"
# A policy is marked from this share of its load on. Nearly every policy leaves a little queued.
MARKED_SHARE = 0.01
# Up to this length, filling the queues in the last steps can add over 0.1 bit/s/Hz to the reward.
SHORT_EPISODE_STEPS = 50

Measured = Mapping[str, Sequence[float]]  # one policy's episodes, by metric


class Undelivered(NamedTuple):
    """Shares of a policy's load in all its episodes. The second is NaN if it was not recorded."""

    overflow_share: float
    end_backlog_share: float

    @property
    def share(self) -> float:
        return float(np.nansum(self))

    @property
    def fate(self) -> str:
        """What became of `share`, in words."""
        recorded = not math.isnan(self.end_backlog_share)
        return "overflowed or was left queued at the end" if recorded else "overflowed"

    @property
    def is_marked(self) -> bool:
        return self.share >= MARKED_SHARE


def undelivered(measured: Measured) -> Undelivered:
    sent, lost = (float(np.dot(measured[key], measured["steps"])) for key in ("load", "overflow"))
    queued = sum(measured.get("end_backlog", [math.nan]))
    return Undelivered(lost / (sent or 1), queued / (sent or 1))


def percent(share: float) -> str:
    """A share that is small but not nothing does not read as 0."""
    return "<0.1 %" if 0 < share < 0.001 else f"{100 * share:.1f} %"


def remedy(scenario: Mapping[str, Any]) -> str:
    """How to get rates that rest only on samples that arrived."""
    able = [env for env, options in TASK_OPTIONS.items() if "backhaul.overflow" in options.own]
    where = "" if env_of(scenario) in able else f", which {' and '.join(able)} offer,"
    return f'overflow="cut"{where} with buffer_per_site=0 counts only what arrives'


def notes(scenario: Mapping[str, Any], policies: Mapping[str, Measured]) -> Iterator[str]:
    shares = {policy: undelivered(measured) for policy, measured in policies.items()}
    if marked := [f"{policy} {percent(s.share)}" for policy, s in shares.items() if s.is_marked]:
        fate = next(iter(shares.values())).fate
        yield (
            f"the rates of a policy marked {MARK} count load that {fate} "
            f"({', '.join(marked)}); {remedy(scenario)}"
        )
    steps = max(np.mean(measured["steps"]) for measured in policies.values())
    leaving = [policy for policy, s in shares.items() if s.end_backlog_share >= MARKED_SHARE]
    if leaving and steps <= SHORT_EPISODE_STEPS:
        yield (
            f"in episodes of only {steps:.0f} steps it pays to leave a backlog at the end, whose "
            f"later cost is never charged (left by {', '.join(leaving)}); play longer episodes"
        )
