"""``mcpgym inspect``."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from mcpgym._files import PICTURES, check_output
from mcpgym.cli import files
from mcpgym.cli.common import parse_assignments, progress_options


def _load_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(files.TRACE_OPTIONS + files.SITES_OPTIONS):
        command = option(command)
    return command


@click.command()
@click.argument("file")
@_load_options
@click.option(
    "--map",
    "map_file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the sites into this .png, .pdf or .svg file.",
)
@click.option("--force", is_flag=True, help="Replace the map if it exists.")
@progress_options
def inspect(file: str, map_file: Path | None, force: bool, **given: Any) -> None:
    """Show what a channel file or site list holds.

    For a file of arrays, list its variables. With the options that load it, show what each axis
    becomes, the sizes, SNR and users per site. For a site list, show the units and the spacing.
    """
    from mcpgym.io.inspection import inspect_file

    if map_file and map_file.suffix.lower() not in PICTURES:
        raise click.UsageError(f"--map {map_file} must name a .png, .pdf or .svg file.")
    if map_file:
        map_file = check_output(map_file, PICTURES[map_file.suffix.lower()])
    if map_file and map_file.exists() and not force:
        raise FileExistsError(f"{map_file} exists; name another file with --map, or add --force")
    keywords = {}
    for kind in files.FLAGS:
        assigned = parse_assignments(f"--{kind}-option", given[f"{kind}_option"])
        keywords[kind] = files.load_keywords(kind, assigned, given)
    if all(keywords.values()):
        raise click.UsageError("Give the options of a trace or those of a site list, not both.")
    with files.command_line_remedies("trace" if keywords["trace"] else "sites"):
        found = inspect_file(file, keywords["trace"], keywords["sites"])
    _print(found.details)
    if found.only_listed:
        click.echo("To see it loaded, add --axes, and --variable or --trace-option as needed.")
    if map_file:
        if found.sites_m is None:
            raise ValueError(
                "a map needs the sites' positions; give --trace-option sites_m=NAME, or for a "
                "saved trace, make it again with sites_m"
            )
        from mcpgym.rendering.site_map import save_site_map

        save_site_map(map_file, Path(file).name, found.sites_m, found.users_per_site)
        click.echo(f"The map is in {map_file}.")


def _print(details: Mapping[str, str]) -> None:
    width = min(max(map(len, details), default=0), 40)
    for label, text in details.items():
        click.echo("".join(c if c.isprintable() else "?" for c in f"{label:{width}}  {text}"))
