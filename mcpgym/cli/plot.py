"""``mcpgym plot``."""

from typing import Any

import click

from mcpgym.cli.common import ListCommand, progress_options


@click.command(cls=ListCommand)
@click.argument("kind", metavar="KIND")
@click.argument("sources", nargs=-1, required=True, metavar="FILE_OR_FOLDER...")
@click.option("--out", required=True, metavar="FILE", help="A .png, .pdf or .svg file to write.")
@click.option("--metric", help="Such as sum_rate, mean_rate_p5 or jain.  [default: reward]")
@click.option(
    "--option", metavar="GROUP.KEY", help="The swept one.  [default: the one that varies]"
)
@click.option("--policy", "policies", multiple=True, metavar="NAME...", help="[default: all]")
@progress_options
def plot(
    kind: str, sources: tuple[str, ...], policies: tuple[str, ...], progress: bool, **options: Any
) -> None:
    """Draw a paper's figure from stored results.

    It reads the files of `evaluate --json`, and the folders of `sweep` and `train`. KIND is one of:

    \b
    rates        the distribution of the users' mean rates in one evaluation
    differences  each policy's paired difference from the reference
    load         a metric against the load
    sweep        a metric against the option in which the evaluations differ
    learning     the learning curves of runs, with a band over their seeds
    """
    from mcpgym.evaluation import plots

    plots.plot(sources, kind, policies=policies or None, **options)
