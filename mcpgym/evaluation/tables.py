"""The cells of an evaluation's tables, and the remarks below them."""

import math
from collections.abc import Iterable, Sequence

import mcpgym
from mcpgym.baselines.base import describe
from mcpgym.envs.task import TASKS, Column
from mcpgym.evaluation import delivery, formats
from mcpgym.evaluation.metrics import ADDED, METRICS, RATE, unit_of, utility_name
from mcpgym.evaluation.statistics import Estimate

NOT_RECORDED = "not recorded"  # what a policy knows, in the results of release 1.0.0
_NO_ESTIMATE = Estimate(math.nan, math.nan, math.nan)


def text(result: "mcpgym.Evaluation", markdown: bool) -> str:
    """The printed table."""
    columns = (*TASKS[result.env].columns, Column("backlog", "backlog"))
    rows = {policy: _row(result, policy, columns) for policy in result.policies}
    for policy, row in rows.items():
        row["ms/decision"] = f"{result.mean(policy, 'decision_ms').mean:.3f}"
        if set(result.knows.values()) != {NOT_RECORDED}:
            row["knows"] = result.knows[policy]
    remarks = map(formats.printable, _remarks(result))
    table = formats.aligned(_under_header(rows.values()), markdown)
    return table + "\n\n" + ("\n\n" if markdown else "\n").join(remarks)


def latex(result: "mcpgym.Evaluation") -> str:
    """The columns that fit across a page."""
    rows = (_row(result, policy, [Column("load", "load")]) for policy in result.policies)
    return formats.latex(_under_header(rows), _remarks(result))


def undelivered(result: "mcpgym.Evaluation", policy: str) -> delivery.Undelivered:
    return delivery.undelivered(_measured(result, policy))


def _measured(result: "mcpgym.Evaluation", policy: str) -> delivery.Measured:
    return {metric: result.values(policy, metric).tolist() for metric in result.metrics}


def row_name(result: "mcpgym.Evaluation", policy: str) -> str:
    """A policy's name, with what a reader must know before its figures."""
    return policy + " (bound)" * (policy in result.bounds) + mark(result, policy)


def mark(result: "mcpgym.Evaluation", policy: str) -> str:
    """What follows the name of a policy of whose load too much never arrived."""
    return f" {delivery.MARK}" if undelivered(result, policy).is_marked else ""


def all_notes(result: "mcpgym.Evaluation") -> list[str]:
    """Its notes, and for a result of an earlier release those that it should have had."""
    if not (lacking := [metric for metric in ADDED if metric not in result.metrics]):
        return list(result.notes)
    measured = {policy: _measured(result, policy) for policy in result.policies}
    old = f"this evaluation lacks user_rates, {', '.join(lacking)}: {too_old(result)}"
    return list(dict.fromkeys([*result.notes, *delivery.notes(result.scenario, measured), old]))


def too_old(result: "mcpgym.Evaluation") -> str:
    return f"mcpgym {result.version} did not record that; evaluate the policies again"


def _under_header(rows: Iterable[dict[str, str]]) -> list[list[str]]:
    rows = list(rows)
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def _row(result: "mcpgym.Evaluation", policy: str, columns: Sequence[Column]) -> dict[str, str]:
    """A policy's cells, by heading. `columns` follow those of the rates."""
    row = {"policy": row_name(result, policy), "reward": plus_minus(result.mean(policy), ".2f")}
    for other in (result.reference, *result.bounds[:1]):
        paired = plus_minus(result.difference(policy, other), "+.2f")
        row[f"vs {other}"] = "" if policy == other else paired
    for metric, heading, digits in (*_rate_columns(result), *columns):
        row[heading] = plus_minus(result.mean(policy, metric), f".{digits}f")
    shares = {other: undelivered(result, other) for other in result.policies}
    for k, heading in enumerate(("overflow", "left queued")):
        if any(other[k] > 0 for other in shares.values()):
            row[heading] = delivery.percent(shares[policy][k])
    if any(result.values(other, "unconverged").any() for other in result.policies):
        steps, missed = (result.values(policy, key).sum() for key in ("steps", "unconverged"))
        row["unconverged"] = f"{missed:.0f} of {steps:.0f}"
    return row


def low_rate_metric(result: "mcpgym.Evaluation") -> str:
    """The 5 % rate over users, or in a result that lacks it the one over single steps."""
    return "mean_rate_p5" if "mean_rate_p5" in result.metrics else "user_rate_p5"


def _rate_columns(result: "mcpgym.Evaluation") -> list[Column]:
    low_rate = low_rate_metric(result)
    columns = [Column("sum_rate", "sum rate"), Column(low_rate, METRICS[low_rate].label, 3)]
    columns += [Column("jain", "Jain", 2), Column("power", "power", 2)]
    return [column for column in columns if column.metric in result.metrics]


def _remarks(result: "mcpgym.Evaluation") -> list[str]:
    count, scenario = len(result.seeds), result.scenario
    remarks = [
        f"Means per step over {_episodes(count)} of {result.env} from seed "
        f"{result.seeds[0]}, ± 95 % intervals; the difference is paired. "
        "Rates in bit/s/Hz, load and backlog in streams."
    ]
    if scenario["utility"] != "sum_rate":
        unit = "" if unit_of("reward", scenario) == RATE else ", and is no rate"
        remarks.append(f"The reward is the utility ({utility_name(scenario)}) less the cost{unit}.")
    shares = [undelivered(result, policy) for policy in result.policies]
    if any(one.share > 0 for one in shares):
        explained = any(one.is_marked for one in shares)  # by a note
        remarks.append(
            f"Load that {shares[0].fate} is given as a share of all load"
            + ("." if explained else f". The rates count it; {delivery.remedy(scenario)}.")
        )
    return remarks + _tuning_remarks(result) + [f"Note: {note}." for note in all_notes(result)]


def _tuning_remarks(result: "mcpgym.Evaluation") -> list[str]:
    if not result.tuning:
        return []
    drawn, listed = result.tuning_episodes, []
    for policy, parameters in result.parameters.items():
        facts = [describe(parameters), _episodes(drawn[policy]) if policy in drawn else ""]
        if any(facts) and not (policy.startswith("fixed:") or "algo" in parameters):
            listed.append(f"{policy} ({'; '.join(filter(None, facts))})")
    episodes = "episodes" if drawn else f"at most {_episodes(result.tuning['episodes'])}"
    return [
        f"Parameters, tuned where not given on {episodes} from seed "
        f"{result.tuning['first_seed']}: {', '.join(listed)}."
    ] * bool(listed)


def _episodes(count: int) -> str:
    return f"{count} episode{'s' * (count > 1)}"


def plus_minus(value: Estimate, style: str) -> str:
    """A mean in the format `style`, with its interval's half-width where there is one."""
    half = value.high - value.mean
    return f"{value.mean:{style}}" + ("" if math.isnan(half) else f" ± {half:{style.lstrip('+')}}")


def csv_cells(result: "mcpgym.Evaluation", policy: str, metrics: Iterable[str]) -> dict[str, float]:
    """Each metric's mean and paired difference, which are NaN if the result lacks it."""
    cells: dict[str, float] = {}
    for metric in metrics:
        held = metric in result.metrics
        cells |= with_interval(metric, result.mean(policy, metric) if held else _NO_ESTIMATE)
        paired = result.difference(policy, None, metric) if held else _NO_ESTIMATE
        cells |= with_interval(f"{metric}_diff", paired)
    return cells


def with_interval(name: str, value: Estimate) -> dict[str, float]:
    return {name: value.mean, f"{name}_low": value.low, f"{name}_high": value.high}


def against_bound(result: "mcpgym.Evaluation", policy: str) -> Estimate:
    """The policy's reward less the bound's, paired. NaN where no bound took part."""
    return result.difference(policy, result.bounds[0]) if result.bounds else _NO_ESTIMATE
