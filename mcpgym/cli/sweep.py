"""``mcpgym sweep``."""

from typing import Any

import click

from mcpgym.cli import own_code
from mcpgym.cli.common import ListCommand, override_options, scoring_options


@click.command(cls=ListCommand)
@click.option("--out", required=True, metavar="FOLDER", help="Where results and runs go.")
@click.option(
    "--scenario",
    "scenarios",
    multiple=True,
    default=["default"],
    show_default=True,
    metavar="NAME_OR_FILE...",
    help="Named scenarios and TOML files.",
)
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="NAME_OR_FOLDER...",
    callback=own_code.with_own_code,
    help="Baselines, run folders and shipped:NAME to score. 'all' adds the usual baselines. "
    + own_code.HELP,
)
@click.option("--algo", "algos", multiple=True, metavar="ALGO...", help="Train ppo, sac or dqn.")
@click.option(
    "--seed",
    "seeds",
    multiple=True,
    default=[0],
    show_default=True,
    metavar="N...",
    help="Training seeds.",
)
@click.option("--steps", type=int, help="Steps of each run.  [default: the recipe's]")
@click.option("--recipe", metavar="FILE", help="A TOML file of hyperparameters.")
@override_options
@scoring_options
def sweep(out: str, scenarios: tuple[str, ...], overrides: dict[str, Any], **options: Any) -> None:
    """Train and score over scenarios and seeds.

    Finished jobs are kept: give the same command again to go on after an interruption.
    """
    from mcpgym import evaluation
    from mcpgym.agents.action_modes import request_of
    from mcpgym.evaluation.sweeps import named_scenarios

    chosen = {
        name: request_of(scenario, overrides)
        for name, scenario in named_scenarios(scenarios).items()
    }
    for name, result in evaluation.sweep(out, chosen, **options).items():
        click.echo(f"{name}\n{result.table()}\n")
    click.echo(f"The results are in {click.format_filename(out)}.")
