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
from mcpgym.evaluation import formats, tables
from mcpgym.evaluation.metrics import ADDED, METRICS, RELEASED
from mcpgym.evaluation.statistics import Estimate, estimate
from mcpgym.scenario.tasks import env_of

FORMAT_VERSION = 1
RESULTS_JSON = json_with("the JSON file of an evaluation", "policies", "seeds", "reference")
RESULTS_CSV = starting_with("the CSV file of an evaluation", b"policy,reference,episodes,")
_LATEX_HEAD = "% An evaluation by mcpgym"
RESULTS_LATEX = starting_with("the LaTeX table of an evaluation", _LATEX_HEAD.encode())


@picklable
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Evaluation:
    """What `evaluate` measured. `print` it for the table.

    Each metric is one number for each episode. Rates are in bit/s/Hz. Load is in streams: one
    stream is one site's samples, exact or at 8 bits.

    - "return" is the sum of the rewards, and "steps" the episode's length.
    - "reward", "utility", "cost" and "sum_rate" are means per step. The reward is the utility less
      the backhaul's cost.
    - "mean_rate_p5", the *5 % user rate*, is the rate that 95 % of users exceed: the 5th percentile
      of `user_rates` over all episodes together.
    - "user_rate_p5", the *5 % step rate*, is the 5th percentile of the rates in single steps,
      interpolated from 201 quantiles of each episode. Fading makes it much the lower of the two.
      For both, the numbers of single episodes give the percentile and its interval, but are no
      rates themselves.
    - "jain" is Jain's fairness index of the episode's `user_rates`: 1 if all are equal, 1 / N_U if
      one user has everything, and 0 if no user has any rate.
    - "power" is the users' mean share of full power, in a task where they choose it.
    - "inter_links" and "intra_links" count links, as means per step. Only MCPBackhaul-v0 has
      clusters. In the other tasks "intra_links" is 0, and the table calls "inter_links" "links".
    - "load", "backlog" and "overflow" are means per step, summed over the queues. "end_backlog" is
      the backlog after the last step. Rates count the samples that overflowed or were still
      queued then. The table gives both as shares of the load, and a † marks 1 % or more.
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
        tuning: The "first_seed" of tuning, and the most "episodes" that any policy was tuned on.
            None if nothing was tuned.
        tuning_episodes: By tuned policy, the episodes that its tuning drew. It is empty in the
            results of releases 1.0.0 and 1.1.0, whose `tuning` gives only an upper limit.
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
    tuning_episodes: dict[str, int] = field(default_factory=dict)
    _values: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    _user_rates: dict[str, list[list[float]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for policy in self._values:
            self.knows.setdefault(policy, tables.NOT_RECORDED)

    @property
    def env(self) -> str:
        """The id of the task."""
        return env_of(self.scenario)

    @property
    def policies(self) -> tuple[str, ...]:
        """The policies' names, in the order they were given."""
        return tuple(self._values)

    @property
    def metrics(self) -> tuple[str, ...]:
        """The metrics that it holds. Results of releases 1.0.0 and 1.1.0 have fewer."""
        return tuple(key for key in METRICS if all(key in one for one in self._values.values()))

    def values(self, policy: str, metric: str = "reward") -> np.ndarray:
        """The `metric` of the policy named `policy`, one value for each episode."""
        measured = self._values[_checks.choice("policy", policy, self._values)]
        if _checks.choice("metric", metric, METRICS) not in measured:
            reason = tables.too_old(self) if metric in ADDED else f"it does not vary in {self.env}"
            raise ValueError(f"this evaluation has no {metric!r}: {reason}")
        return np.array(measured[metric])

    def user_rates(self, policy: str) -> np.ndarray:
        """(episodes, N_U): each user's mean rate in each episode, in bit/s/Hz."""
        if _checks.choice("policy", policy, self._values) not in self._user_rates:
            raise ValueError(f"this evaluation has no user rates: {tables.too_old(self)}")
        return np.array(self._user_rates[policy])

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
        return tables.text(self, markdown)

    def to_records(self) -> list[dict[str, Any]]:
        """A dict for each policy and episode, with "policy", "seed" and every metric.

        `pandas.DataFrame(result.to_records())` makes a frame of them.
        """
        metrics = self.metrics
        return [
            {"policy": policy, "seed": seed, **{key: measured[key][k] for key in metrics}}
            for policy, measured in self._values.items()
            for k, seed in enumerate(self.seeds)
        ]

    def to_latex(self, path: PathLike) -> None:
        """Write the table's main columns with their intervals, and its notes below them.

        The file is a `tabular` to `\\input` inside a `table`. It needs no package.
        """
        write_text(check_output(path, RESULTS_LATEX), f"{_LATEX_HEAD}\n{tables.latex(self)}")

    def to_json(self, path: PathLike) -> None:
        """Write everything, every episode included. `Evaluation.load` reads it back.

        In the file, `policies[NAME]` holds `returns`, `parameters`, `knows`, `is_bound` and
        `reward_vs_bound`, which is the reward's paired difference from the bound. It also holds
        `mean`, `difference` and `episodes`, each by metric, `user_rates`, and the shares of the
        load `overflow_share` and `end_backlog_share`. Infinity is written as "inf", and a missing
        number as `null`.
        """
        policies = {
            policy: {
                "returns": self._values[policy]["return"],
                "parameters": self.parameters[policy],
                "knows": self.knows[policy],
                "is_bound": policy in self.bounds,
                "reward_vs_bound": tables.against_bound(self, policy)._asdict(),
                **tables.undelivered(self, policy)._asdict(),
                "mean": {key: self.mean(policy, key)._asdict() for key in self.metrics},
                "difference": {k: self.difference(policy, None, k)._asdict() for k in self.metrics},
                "episodes": self._values[policy],
                "user_rates": self._user_rates.get(policy),
            }
            for policy in self.policies
        }
        facts = {key: value for key, value in vars(self).items() if key in _FACTS}
        facts.update(notes=tables.all_notes(self), tuning_episodes=self.tuning_episodes)
        content = {"format_version": FORMAT_VERSION, **facts, "policies": policies}
        write_text(check_output(path, RESULTS_JSON), formats.json_text(content))

    def to_csv(self, path: PathLike) -> None:
        """Write one row for each policy.

        The column `METRIC` is a metric's mean, and `METRIC_diff` its paired difference from the
        reference. `reward_vs_bound` is the reward's from the bound, and is empty without one. Each
        of these has its interval in `_low` and `_high`. The other columns are `policy`,
        `reference`, `episodes`, `first_seed`, `parameters`, `notes`, `format_version`, `env`,
        `knows`, `is_bound`, `tuning_episodes`, and the shares of the load `overflow_share` and
        `end_backlog_share`. The cells of a metric that it does not hold are empty.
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
                knows={name: str(e["knows"]) for name, e in policies.items() if "knows" in e},
                bounds=tuple(name for name, entry in policies.items() if entry.get("is_bound")),
                _values={name: entry["episodes"] for name, entry in policies.items()},
                tuning_episodes=dict(content.get("tuning_episodes", {})),
                _user_rates={
                    n: e["user_rates"] for n, e in policies.items() if e.get("user_rates")
                },
            )
            env_of(result.scenario)
            for policy in (result.reference, *result.policies):
                for metric in (*RELEASED, *result.metrics):
                    result.values(policy, metric).astype(float).reshape(len(result.seeds))
                if "mean_rate_p5" in result.metrics:
                    rates = result.user_rates(policy).astype(float)
                    rates.reshape(len(result.seeds), rates.shape[-1])
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"{path} is not a complete evaluation ({error!r})") from None
        return result

    def __str__(self) -> str:
        return self.table()

    def __repr__(self) -> str:
        return f"<Evaluation of {', '.join(self.policies)} on {len(self.seeds)} episodes>"


_FACTS = ("version", "scenario", "seeds", "reference", "tuning", "notes")


def summary_rows(result: Evaluation) -> list[dict[str, Any]]:
    """The rows of the CSV file. Columns that a release has had keep their places."""
    notes, rows = "; ".join(tables.all_notes(result)), []
    for policy in result.policies:
        row: dict[str, Any] = {"policy": policy, "reference": result.reference}
        row.update(episodes=len(result.seeds), first_seed=result.seeds[0])
        row.update(tables.csv_cells(result, policy, RELEASED))
        row.update(parameters=describe(result.parameters[policy]), notes=notes)
        row.update(format_version=FORMAT_VERSION, env=result.env, knows=result.knows[policy])
        row.update(is_bound=policy in result.bounds)
        row.update(tables.with_interval("reward_vs_bound", tables.against_bound(result, policy)))
        row.update(tables.csv_cells(result, policy, [k for k in METRICS if k not in RELEASED]))
        row.update(tables.undelivered(result, policy)._asdict())
        row.update(tuning_episodes=result.tuning_episodes.get(policy, ""))
        rows.append(row)
    return rows


def _floats(value: Any) -> Any:
    """Stored parameters, with infinity a number again."""
    if isinstance(value, dict):
        return {key: _floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_floats(item) for item in value]
    return math.inf if value == "inf" else value
