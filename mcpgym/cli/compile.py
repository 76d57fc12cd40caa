"""``mcpgym compile``."""

import click

from mcpgym.cli.common import progress_options


@click.command()
@click.option("--workers", type=int, help="Processes.  [default: one for each core]")
@progress_options
def compile(workers: int | None, progress: bool) -> None:
    """Compile all kernels now, so that no later run waits.

    The code suits this processor and these versions of Python, NumPy and numba. Set NUMBA_CACHE_DIR
    to choose where it is kept.
    """
    from mcpgym.cli.warm_up import fill_cache
    from mcpgym.evaluation.formats import printable

    folder, count = fill_cache(workers, progress)
    if count:
        click.echo(f"Compiled {count} pieces of code into {printable(str(folder))}")
    else:
        click.echo("All kernels were compiled already.")
