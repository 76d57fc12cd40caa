"""``mcpgym reproduce``."""

from typing import Any

import click

from mcpgym.cli.common import progress_options


@click.command()
@click.option("--out", "-o", default="paper", show_default=True, help="The folder to write to.")
@click.option("--quick", is_flag=True, help="Use only the first few drops.")
@click.option("--only", multiple=True, metavar="NAME", help="Run this experiment; may be repeated.")
@click.option("--drops", type=click.IntRange(2), help="Drops in every experiment.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the drops.")
@click.option("--force", "overwrite", is_flag=True, help="Replace the files of an earlier run.")
@progress_options
def reproduce(out: str, only: tuple[str, ...], progress: bool, **options: Any) -> None:
    """Redraw the paper's experiments and check its claims.

    \b
    The paper's: mse, rate-distributed, cdf-distributed, cdf-static, rate-dynamic,
                 cdf-dynamic, maps, admm, eigenvectors
    Beyond it:   frontiers, optimum
    Cell-free:   book-rates, book-links
    """
    from mcpgym import paper
    from mcpgym.evaluation.formats import aligned, printable

    results = paper.reproduce(out, only=only or None, progress=progress, **options)
    for name, claims in results.items():
        rows = [[name, "claimed", "mean ± sd over drops", "verdict"]]
        for claim in claims:
            reading = f" [{claim['reading']}]" if claim["reading"] else ""
            ours = f"{_digits(claim['mean'], 3)} ± {_digits(claim['sd'], 2)}"
            rows.append(
                [f"  {claim['quantity']}{reading}", claim["claimed"], ours, claim["verdict"]]
            )
        click.echo(aligned(rows) + "\n")
    click.echo(f"Plots, their data and these tables are in {printable(out)}")


def _digits(value: float, count: int) -> str:
    """Rounded to `count` digits, with thousands written out."""
    return f"{float(f'{value:.{count}g}'):g}"
