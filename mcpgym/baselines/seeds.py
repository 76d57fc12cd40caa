"""Which episodes serve training, evaluation and tuning, so that no policy is scored on its own."""

import dataclasses

from mcpgym.io.channels import load_channels
from mcpgym.scenario import Scenario

# Training takes the seeds below these.
EVALUATION = 1_000_000
TUNING = 2_000_000
# Keeps the baselines' random numbers apart from those that the env draws from the same seed.
STREAM = 0xBA5E


def takes_turns(scenario: Scenario) -> bool:
    """Whether a trace's episodes are played in turn. Long ones are left to the seed to cut."""
    trace = scenario.channel.trace
    return trace is not None and bool(trace.lengths.max() < 2 * scenario.episode_steps)


def part_of(scenario: Scenario) -> str | None:
    """The part of a split file that `scenario` replays: "train", "eval" or None."""
    trace = scenario.channel.trace
    return None if trace is None else (trace.source or {}).get("part")


def trace_part(scenario: Scenario, part: str) -> Scenario:
    """`scenario` on this part of its trace. Unchanged unless it replays a part of a split file."""
    if part_of(scenario) in (None, part):
        return scenario
    trace = load_channels(**{**scenario.channel.trace.source, "part": part})  # type: ignore[union-attr, dict-item]
    return dataclasses.replace(scenario, channel=dataclasses.replace(scenario.channel, trace=trace))
