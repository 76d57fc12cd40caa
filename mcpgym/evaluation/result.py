"""The outcome of scoring policies on the same episodes."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcpgym import _checks
from mcpgym._files import PathLike, check_output, json_with, starting_with, user_path, write_text
from mcpgym._pickles import picklable
from mcpgym._version import __version__
from mcpgym.baselines.base import describe
from mcpgym.envs.task import TASKS, Column
from mcpgym.evaluation import formats
from mcpgym.evaluation.statistics import METRICS, Estimate, estimate
from mcpgym.scenario.tasks import env_of

FORMAT_VERSION = 1
RESULTS_JSON = json_with("the JSON file of an evaluation", "policies", "seeds", "reference")
RESULTS_CSV = starting_with("the CSV file of an evaluation", b"policy,reference,episodes,")
_NOT_RECORDED = "not recorded"  # what a policy knows, in the results of release 1.0.0

_RATES = (Column("sum_rate", "sum rate"), Column("user_rate_p5", "5 % rate", 3))
_BACKLOG = Column("backlog", "backlog")


@picklable
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Evaluation:
    """What `evaluate` measured. `print` it for the table.

    Each metric is one number for each episode. Rewards and rates are in bit/s/Hz.

    - "return" is the sum of the rewards, and "steps" the episode's length.
    - "reward" and "sum_rate" are means per step.
    - "inter_links", "intra_links", "load", "backlog" and "overflow" are means per step, in links,
      summed over the queues. Only MCPBackhaul-v0 has clusters. In the other tasks "intra_links" is
      0, and the table calls "inter_links" "links".
    - "user_rate_p5" is the 5th percentile of the user rates of all steps and episodes together,
      interpolated from 201 quantiles of each episode. Its numbers for single episodes are
      jackknife values: they give the percentile and its interval, but are no rates themselves.
    - "unconverged" counts the steps whose solver missed its stopping rule. The table shows it if
      there are any.
    - "decision_ms" is the policy's CPU time per decision, without the first decision. The env's
      solve is not in it, so it includes solving only for policies that search or return a
      `Solution`. For a bound it is the time for the whole episode, divided by the steps.

    Attributes:
        scenario: Every value of the scenario.
        seeds: Each episode's seed.
        reference: The policy that paired differences are taken from.
        parameters: By policy, the tuned or given values of a baseline, or a run's algorithm.
        knows: By policy, the most that its decisions may depend on: a baseline's own statement,
            the observation mode of a trained agent or model, or "not declared". The files of
            release 1.0.0 give "not recorded".
        bounds: The names in `policies` that are bounds and no policies, as "hindsight" is.
        tuning: The "first_seed" and the number of "episodes" of tuning. None if nothing was tuned.
        notes: What a reader of the figures should know, such as that episodes repeat.
        version: The version of mcpgym that measured.
    """

    scenario: dict[str, Any]
    seeds: tuple[int, ...]
    reference: str
    parameters: dict[str, dict[str, Any]]
    tuning: dict[str, int] | None
    notes: tuple[str, ...]
    version: str = __version__
    knows: dict[str, str] = field(default_factory=dict)
    bounds: tuple[str, ...] = ()
    _values: dict[str, dict[str, list[float]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for policy in self._values:
            self.knows.setdefault(policy, _NOT_RECORDED)

    @property
    def env(self) -> str:
        """The id of the task."""
        return env_of(self.scenario)

    @property
    def policies(self) -> tuple[str, ...]:
        """The policies' names, in the order they were given."""
        return tuple(self._values)

    def values(self, policy: str, metric: str = "reward") -> np.ndarray:
        """The `metric` of the policy named `policy`, one value for each episode."""
        measured = self._values[_checks.choice("policy", policy, self._values)]
        return np.array(measured[_checks.choice("metric", metric, METRICS)])

    def mean(self, policy: str, metric: str = "reward") -> Estimate:
        """`(mean, low, high)`: the mean of `metric` over the episodes, and its 95 % interval.

        The interval is Student's. With a single episode, its ends are NaN.
        """
        return estimate(self.values(policy, metric))

    def difference(self, policy: str, other: str | None = None, metric: str = "reward") -> Estimate:
        """`(mean, low, high)` of the paired difference: `policy` less `other`, episode by episode.

        `other` is the reference unless you name it.
        """
        other = self.reference if other is None else other
        return estimate(self.values(policy, metric) - self.values(other, metric))

    def table(self, *, markdown: bool = False) -> str:
        """The printed table: means ± half their intervals, then the tuned values and the notes."""
        cells = [self._row(policy) for policy in self.policies]
        rows = [list(cells[0]), *(list(row.values()) for row in cells)]
        remarks = [formats.printable(remark) for remark in self._remarks()]
        separator = "\n\n" if markdown else "\n"
        return formats.aligned(rows, markdown) + "\n\n" + separator.join(remarks)

    def to_json(self, path: PathLike) -> None:
        """Write everything, every episode included. `Evaluation.load` reads it back.

        In the file, `policies[NAME]` holds `returns`, `parameters`, `knows`, `is_bound` and
        `reward_vs_bound`, which is the reward's paired difference from the bound. It also holds
        `mean`, `difference` and `episodes`, each by metric. Infinity is written as "inf", and a
        missing number as `null`.
        """
        policies = {
            policy: {
                "returns": self._values[policy]["return"],
                "parameters": self.parameters[policy],
                "knows": self.knows[policy],
                "is_bound": policy in self.bounds,
                "reward_vs_bound": _against_bound(self, policy)._asdict(),
                "mean": {key: self.mean(policy, key)._asdict() for key in METRICS},
                "difference": {k: self.difference(policy, None, k)._asdict() for k in METRICS},
                "episodes": self._values[policy],
            }
            for policy in self.policies
        }
        facts = {key: value for key, value in vars(self).items() if key in _FACTS}
        content = {"format_version": FORMAT_VERSION, **facts, "policies": policies}
        write_text(check_output(path, RESULTS_JSON), formats.json_text(content))

    def to_csv(self, path: PathLike) -> None:
        """Write one row for each policy.

        The column `METRIC` is a metric's mean, and `METRIC_diff` its paired difference from the
        reference. `reward_vs_bound` is the reward's from the bound, and is empty without one. Each
        of these has its interval in `_low` and `_high`. The other columns are `policy`,
        `reference`, `episodes`, `first_seed`, `parameters`, `notes`, `format_version`, `env`,
        `knows` and `is_bound`.
        """
        write_text(check_output(path, RESULTS_CSV), formats.csv_text(summary_rows(self)))

    @classmethod
    def load(cls, path: PathLike) -> "Evaluation":
        """The evaluation that `to_json` wrote."""
        try:
            content = json.loads(user_path(path).read_bytes())
            version = content.get("format_version")
        except (ValueError, AttributeError, RecursionError) as error:
            where = f": {error}" if isinstance(error, json.JSONDecodeError) else ""
            raise ValueError(f"{path} is not the JSON file of an evaluation{where}") from None
        _checks.format_version(path, version, FORMAT_VERSION)
        try:
            facts = {key: content[key] for key in _FACTS}
            facts.update(seeds=tuple(facts["seeds"]), notes=tuple(facts["notes"]))
            policies = content["policies"]
            result = cls(
                **facts,
                parameters={name: _floats(entry["parameters"]) for name, entry in policies.items()},
                knows={name: str(e.get("knows", _NOT_RECORDED)) for name, e in policies.items()},
                bounds=tuple(name for name, entry in policies.items() if entry.get("is_bound")),
                _values={name: entry["episodes"] for name, entry in policies.items()},
            )
            env_of(result.scenario)
            for policy in (result.reference, *result.policies):
                for metric in METRICS:
                    result.values(policy, metric).astype(float).reshape(len(result.seeds))
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"{path} is not a complete evaluation ({error!r})") from None
        return result

    def _row(self, policy: str) -> dict[str, str]:
        """A policy's cells, by heading."""
        label = f"{policy} (bound)" if policy in self.bounds else policy
        row = {"policy": label, "reward": plus_minus(self.mean(policy), ".2f")}
        for other in (self.reference, *self.bounds[:1]):
            paired = plus_minus(self.difference(policy, other), "+.2f")
            row[f"vs {other}"] = "" if policy == other else paired
        for metric, heading, digits in (*_RATES, *TASKS[self.env].columns, _BACKLOG):
            row[heading] = plus_minus(self.mean(policy, metric), f".{digits}f")
        row["ms/decision"] = f"{self.mean(policy, 'decision_ms').mean:.3f}"
        if any(self.values(other, "unconverged").any() for other in self.policies):
            steps, missed = (self.values(policy, key).sum() for key in ("steps", "unconverged"))
            row["unconverged"] = f"{missed:.0f} of {steps:.0f}"
        if set(self.knows.values()) != {_NOT_RECORDED}:
            row["knows"] = self.knows[policy]
        return row

    def _remarks(self) -> list[str]:
        remarks = [
            f"Means per step over {len(self.seeds)} episode{'s' * (len(self.seeds) > 1)} of "
            f"{self.env} from seed {self.seeds[0]}, ± 95 % intervals; the difference is paired. "
            "Rates in bit/s/Hz."
        ]
        tuned = [
            f"{policy} ({described})"
            for policy, parameters in self.parameters.items()
            if not (policy.startswith("fixed:") or "algo" in parameters)
            and (described := describe(parameters))
        ]
        if tuned and self.tuning:
            remarks.append(
                f"Parameters, tuned where not given on {self.tuning['episodes']} episodes from "
                f"seed {self.tuning['first_seed']}: {', '.join(tuned)}."
            )
        return remarks + [f"Note: {note}." for note in self.notes]

    def __str__(self) -> str:
        return self.table()

    def __repr__(self) -> str:
        return f"<Evaluation of {', '.join(self.policies)} on {len(self.seeds)} episodes>"


_FACTS = ("version", "scenario", "seeds", "reference", "tuning", "notes")


def plus_minus(value: Estimate, style: str) -> str:
    """A mean in the format `style`, with its interval's half-width where there is one."""
    half = value.high - value.mean
    return f"{value.mean:{style}}" + ("" if math.isnan(half) else f" ± {half:{style.lstrip('+')}}")


def summary_rows(result: Evaluation) -> list[dict[str, Any]]:
    """The rows of the CSV file."""
    rows = []
    for policy in result.policies:
        row: dict[str, Any] = {"policy": policy, "reference": result.reference}
        row.update(episodes=len(result.seeds), first_seed=result.seeds[0])
        for metric in METRICS:
            row.update(_with_interval(metric, result.mean(policy, metric)))
            row.update(_with_interval(f"{metric}_diff", result.difference(policy, None, metric)))
        row.update(parameters=describe(result.parameters[policy]), notes="; ".join(result.notes))
        row.update(format_version=FORMAT_VERSION, env=result.env, knows=result.knows[policy])
        row.update(is_bound=policy in result.bounds)
        row.update(_with_interval("reward_vs_bound", _against_bound(result, policy)))
        rows.append(row)
    return rows


def _with_interval(name: str, value: Estimate) -> dict[str, float]:
    return {name: value.mean, f"{name}_low": value.low, f"{name}_high": value.high}


def _against_bound(result: Evaluation, policy: str) -> Estimate:
    """The policy's reward less the bound's, paired. NaN where no bound took part."""
    if not result.bounds:
        return Estimate(math.nan, math.nan, math.nan)
    return result.difference(policy, result.bounds[0])


def _floats(value: Any) -> Any:
    """Stored parameters, with infinity a number again."""
    if isinstance(value, dict):
        return {key: _floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_floats(item) for item in value]
    return math.inf if value == "inf" else value
