"""``mcpgym evaluate``."""

from pathlib import Path
from typing import Any

import click

from mcpgym._files import check_apart, check_output
from mcpgym.cli import own_code
from mcpgym.cli.common import ListCommand, override_options, scenario_option, scoring_options
from mcpgym.envs import TASKS

_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)


class _EvaluateCommand(ListCommand):
    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from mcpgym.baselines.registry import baselines_for

        def names(env: str) -> str:
            return ", ".join(name + "*" * (not b.in_all) for name, b in baselines_for(env).items())

        with formatter.section("Baselines (* only by name, not in 'all')"):
            formatter.write_dl([(env, names(env)) for env in TASKS])


@click.command(cls=_EvaluateCommand)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    default=["all"],
    show_default=True,
    metavar="NAME_OR_FOLDER...",
    callback=own_code.with_own_code,
    help="Baselines, run folders and shipped:NAME. 'all' stands for the usual baselines. "
    + own_code.HELP,
)
@scenario_option
@override_options
@scoring_options
@click.option(
    "--reference",
    help="Take differences from this policy.  [default, by task: "
    f"{', '.join(task.rules.reference for task in TASKS.values())}]",
)
@click.option("--cache", metavar="FOLDER", help="Keep finished jobs here, and reuse them.")
@click.option("--json", "json_file", type=_FILE, help="Write every episode's figures here.")
@click.option("--csv", "csv_file", type=_FILE, help="Write one row for each policy here.")
@click.option("--latex", "latex_file", type=_FILE, help="Write the table here, as LaTeX.")
def evaluate(
    policies: tuple[Any, ...],
    scenario: str | None,
    overrides: dict[str, Any],
    json_file: Path | None,
    csv_file: Path | None,
    latex_file: Path | None,
    **options: Any,
) -> None:
    """Score baselines and trained agents on the same episodes.

    A baseline takes values of your own, as in fixed:lam=6,n_clusters=19.
    """
    from mcpgym import evaluation
    from mcpgym.evaluation.policies import scenario_for
    from mcpgym.evaluation.result import RESULTS_CSV, RESULTS_JSON, RESULTS_LATEX

    files = {"--json": json_file, "--csv": csv_file, "--latex": latex_file}
    try:
        check_apart(files, options["cache"])
    except ValueError as error:
        raise click.UsageError(f"{error}.") from None
    for path, kind in zip(files.values(), (RESULTS_JSON, RESULTS_CSV, RESULTS_LATEX), strict=True):
        if path:
            check_output(path, kind)
    chosen = scenario_for(policies, scenario, overrides)
    result = evaluation.evaluate(policies, chosen, **options)
    click.echo(result.table())
    if json_file:
        result.to_json(json_file)
    if csv_file:
        result.to_csv(csv_file)
    if latex_file:
        result.to_latex(latex_file)
