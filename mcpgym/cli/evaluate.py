"""``mcpgym evaluate``."""

from pathlib import Path
from typing import Any

import click

from mcpgym._files import check_apart, check_output
from mcpgym.cli.common import ListCommand, override_options, scenario_option, scoring_options

_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)


@click.command(cls=ListCommand)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    default=["all"],
    show_default=True,
    metavar="NAME_OR_FOLDER...",
    help="Baselines, run folders and shipped:NAME. 'all' stands for the usual baselines.",
)
@scenario_option
@override_options
@scoring_options
@click.option(
    "--reference",
    help="Take differences from this policy.  [default: best-fixed; in MCPLinks-v0 posted-price]",
)
@click.option("--cache", metavar="FOLDER", help="Keep finished jobs here, and reuse them.")
@click.option("--json", "json_file", type=_FILE, help="Write every episode's figures here.")
@click.option("--csv", "csv_file", type=_FILE, help="Write one row for each policy here.")
def evaluate(
    policies: tuple[str, ...],
    scenario: str | None,
    overrides: dict[str, Any],
    json_file: Path | None,
    csv_file: Path | None,
    **options: Any,
) -> None:
    """Score baselines and trained agents on the same episodes.

    \b
    Baselines of MCPBackhaul-v0: no-cooperation, full-cooperation, random, greedy,
        static, best-fixed, one-step, tracker, lookahead, forward;
        and only by name: forward-queue, and hindsight, which is a bound
    of MCPSites-v0: no-cooperation, random, best-fixed, lookahead, scaled, search
    of MCPLinks-v0: no-cooperation, random, strongest, posted-price, auction, search
    With values of your own: fixed:lam=6,n_clusters=19   greedy:cluster_size=4
    """
    from mcpgym import evaluation
    from mcpgym.evaluation.policies import scenario_for
    from mcpgym.evaluation.result import RESULTS_CSV, RESULTS_JSON

    try:
        check_apart({"--json": json_file, "--csv": csv_file}, options["cache"])
    except ValueError as error:
        raise click.UsageError(f"{error}.") from None
    for path, kind in ((json_file, RESULTS_JSON), (csv_file, RESULTS_CSV)):
        if path:
            check_output(path, kind)
    chosen = scenario_for(policies, scenario, overrides)
    result = evaluation.evaluate(policies, chosen, **options)
    click.echo(result.table())
    if json_file:
        result.to_json(json_file)
    if csv_file:
        result.to_csv(csv_file)
