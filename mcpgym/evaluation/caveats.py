"""What a reader must be told about a comparison that is less fair or exact than it looks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mcpgym.algorithms.utilities import AVERAGING, kind_of
from mcpgym.baselines import seeds
from mcpgym.baselines.base import Aim, BaselineSpec, Knowledge, charges_signalling
from mcpgym.envs import TASKS
from mcpgym.evaluation.delivery import SHORT_EPISODE_STEPS
from mcpgym.evaluation.policies import Entrant
from mcpgym.scenario import Scenario, differences, plug_ins
from mcpgym.scenario.tasks import MODES

# A rule that knows no more than this sees neither the users' rates nor their weights.
_WITHOUT_WEIGHTS = (Knowledge.NOTHING, Knowledge.LONG_TERM_GAINS)
_REMEDY = "train on part='train' of a file and evaluate on part='eval'"


def notes(
    scenario: Scenario, entrants: Sequence[Entrant], episodes: range, tuned: bool
) -> Iterator[str]:
    """One sentence for each way in which the figures are less than they seem."""
    trace = scenario.channel.trace
    if trace is not None:
        yield from _repetition_notes(scenario, len(episodes))
        if tuned and seeds.part_of(scenario) != "eval":
            yield f"the baselines were tuned on the channels they are scored on; {_REMEDY}"
    if (task_notes := TASKS[scenario.env].notes) is not None:
        yield from task_notes(scenario)
    central = [entrant.name for entrant in entrants if entrant.baseline.central]
    if central and charges_signalling(scenario):
        yield f"central schemes pay for no signalling, unlike the others: {', '.join(central)}"
    yield from _action_mode_notes(scenario, entrants)
    yield from _bound_notes(scenario, entrants)
    for entrant in entrants:
        for key, value in entrant.tuned.items():
            declared = entrant.baseline.parameter_types.get(key)
            if declared is not None and declared.at_edge(value):
                yield (
                    f"the {key} of {entrant.name} was tuned to {value:g}, the end of the "
                    "range tried; a value beyond it, given by name, may do better"
                )
        yield from (f"{entrant.name} {doubt}" for doubt in entrant.doubts)
        if entrant.trained_on:
            met = [_training_notes(entrant.name, values, scenario) for values in entrant.trained_on]
            yield from dict.fromkeys(note for found in met for note in found)
            if entrant.training_seeds is None and episodes.start < seeds.EVALUATION:
                yield f"{entrant.name} may have met seeds below {seeds.EVALUATION} in training"
    yield from _aim_notes(scenario, entrants)
    yield from _averaging_notes(scenario, entrants)


def _aim_notes(scenario: Scenario, entrants: Sequence[Entrant]) -> Iterator[str]:
    """Which rules do not try to earn the utility that they are scored by."""
    rules = {e.name: e.baseline for e in entrants if isinstance(e.make, BaselineSpec)}
    ignoring = [name for name, rule in rules.items() if rule.aim is Aim.NOTHING]
    if callable(scenario.utility):
        aims = {
            name: Aim.NOTHING if rule.knows in _WITHOUT_WEIGHTS else rule.aim
            for name, rule in rules.items()
        }
        by_slopes, blind = (
            ", ".join(name for name in aims if aims[name] is aim)
            for aim in (Aim.SLOPES, Aim.NOTHING)
        )
        yield (
            "every policy is paid your own utility, but observations show only its slopes at the "
            "users' average rates"
            + (f"; these rules aim at no more than those slopes: {by_slopes}" if by_slopes else "")
            + (f"; these cannot aim at it, except by their tuning: {blind}" if blind else "")
        )
    elif ignoring and scenario.utility != "sum_rate":
        yield (
            f"these rules cannot aim at the utility {scenario.utility}, except by their tuning: "
            f"{', '.join(ignoring)}"
        )


def _averaging_notes(scenario: Scenario, entrants: Sequence[Entrant]) -> Iterator[str]:
    """What follows where the utility goes by the users' running averages."""
    if not kind_of(scenario.utility).pays_by_averages:
        return
    if sampled := [entrant.name for entrant in entrants if entrant.usage.sampled]:
        yield (
            "these rules were tuned on the average rates that users have without cooperation, so "
            f"other parameters may earn more of {scenario.utility}: {', '.join(sampled)}"
        )
    trace, steps = scenario.channel.trace, scenario.episode_steps
    if (steps if trace is None else min(steps, trace.lengths.max())) <= SHORT_EPISODE_STEPS:
        yield (
            f"the averages of {scenario.utility} start equal and span {1 / AVERAGING:.0f} steps, "
            "so in episodes this short the reward says little of fairness in the long run"
        )


def _bound_notes(scenario: Scenario, entrants: Sequence[Entrant]) -> Iterator[str]:
    """What a bound is, and whom it does not hold for."""
    off_grid = ", ".join(e.name for e in entrants if not _keeps_to_grid(e))
    exempt = f"; these are not held to that grid, and could exceed it: {off_grid}"
    for entrant in entrants:
        if entrant.baseline.is_bound:
            yield (
                f"{entrant.name} is a bound and no policy: the most that any sequence of "
                f"{entrant.baseline.bounded(scenario)} earns on each "
                f"episode{exempt if off_grid else ''}"
            )


def _keeps_to_grid(entrant: Entrant) -> bool:
    """A factory declares no mode, and may return a `Solution` in any."""
    if isinstance(entrant.make, BaselineSpec):
        return entrant.baseline.keeps_to_grid
    return entrant.modes.get("action_mode", "box") != "box"


def _action_mode_notes(scenario: Scenario, entrants: Sequence[Entrant]) -> Iterator[str]:
    """Unless the task fixes it, the baselines act in the scenario's action mode."""
    follows_scenario = "action_mode" not in TASKS[scenario.env].rules.modes
    if follows_scenario and any(isinstance(e.make, BaselineSpec) for e in entrants):
        for entrant in entrants:
            mode = entrant.modes.get("action_mode", scenario.action_mode)
            if mode != scenario.action_mode:
                yield (
                    f"{entrant.name} has {mode} actions and the baselines {scenario.action_mode} "
                    f"ones; give action_mode={mode!r} to compare them on the same actions"
                )


def _repetition_notes(scenario: Scenario, count: int) -> Iterator[str]:
    trace = scenario.channel.trace
    assert trace is not None
    narrow = "so the intervals understate how much other channels would differ"
    stretches = int(np.maximum(trace.lengths // scenario.episode_steps, 1).sum())
    drops = trace.n_drops
    if count > stretches:
        yield f"the trace has {stretches} episode(s) for {count} seeds: they repeat, {narrow}"
    elif stretches > trace.n_episodes and count > 1:
        yield f"each seed draws one of the trace's {stretches} stretches, and some may repeat"
    if min(count, stretches) > 1 and drops < stretches:
        yield f"the trace's {stretches} episodes come from {drops} drop(s), {narrow}"


def _training_notes(name: str, trained_on: Mapping[str, Any], scenario: Scenario) -> Iterator[str]:
    expected = set(MODES)
    seen, trace = trained_on["channel"].get("trace"), scenario.channel.trace
    if seen is not None and trace is not None:
        training = seeds.trace_part(scenario, "train").channel.trace or trace
        if seeds.part_of(scenario) == "eval" and seen["digest"] == training.digest:
            expected.add("channel.trace")
        elif seen["digest"] == trace.digest:
            yield f"{name} was trained on the channels it is scored on; {_REMEDY}"
        elif trace.source and seen.get("path") == trace.source["path"]:
            yield f"{name} was trained on the same file, perhaps on the same channels; {_REMEDY}"
    found = differences(trained_on, scenario)
    if changed := [line for line in found if line.partition(":")[0] not in expected]:
        yield f"{name} was trained on another scenario ({'; '.join(changed)})"
    if own := plug_ins(scenario):
        yield f"{name} knows {', '.join(own)} by name only, and may have trained on another version"
