"""Measure the leaderboard, and write its results, pictures and pages.

Tuned rules and finished episodes are kept in the cache, which agents/train.py shares, so a second
run plays only what is new. README.md beside this file states the protocol.
"""

import dataclasses
import sys
from pathlib import Path
from typing import Any

import click
import tables
from protocol import BOARDS, MELBOURNE, ROOT, SIONNA, Board

import mcpgym
from mcpgym.agents.shipped import PREFIX

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def measure(board: Board, file: Path | None, rules_only: bool, **shared: Any) -> mcpgym.Evaluation:
    """Play what the cache lacks of one board."""
    scenario = board.scenario(file)
    policies: dict[str, Any] = {name: name for name in board.rules}
    if not rules_only:
        policies |= {row: PREFIX + name for row, name in board.agents.items()}
        policies |= {row: learn(scenario) for row, learn in board.learners.items()}
    result = mcpgym.evaluate(
        policies,
        scenario,
        episodes=board.episodes,
        reference=board.task.reference,
        tuning_episodes=board.tuning_episodes,
        **shared,
    )
    return result if file is None else without_outside_data(result, board, file.name)


def without_outside_data(
    result: mcpgym.Evaluation, board: Board, file_name: str
) -> mcpgym.Evaluation:
    """`result` with the file's name in place of its path or of the positions that it holds."""
    scenario = dict(result.scenario)
    if board.data == SIONNA:
        trace = scenario["channel"]["trace"] | {"path": file_name}
        scenario["channel"] = scenario["channel"] | {"trace": trace}
    else:
        sites = {"path": file_name, "nearest": board.sites}
        scenario["network"] = scenario["network"] | {"sites": sites}
    # This note lists the options that differ, and so quotes both.
    listing = " was trained on another scenario"
    notes = ("".join(note.partition(listing)[:2]) for note in result.notes)
    return dataclasses.replace(result, scenario=scenario, notes=tuple(notes))


@click.command(help=f"{__doc__}\nBOARDS, by default all: {', '.join(BOARDS)}.")
@click.argument("names", nargs=-1, type=click.Choice(list(BOARDS)), metavar="[BOARDS]...")
@click.option("--sionna", type=_FILE, help="The Sionna trace. Its boards are skipped without it.")
@click.option("--melbourne", type=_FILE, help="The Melbourne sites. Likewise.")
@click.option("--rules-only", is_flag=True, help="Only fill the cache with the rules' episodes.")
@click.option("--pages-only", is_flag=True, help="Only write pictures and pages from results/.")
@click.option("--cache", type=Path, default=ROOT / "runs" / "episodes", help="[runs/episodes]")
@click.option("--workers", type=click.IntRange(1), help="Processes.  [default: one for each core]")
@click.option("--ray-address", metavar="HOST:PORT", help="Run on this Ray cluster.")
def main(
    names: tuple[str, ...],
    sionna: Path | None,
    melbourne: Path | None,
    rules_only: bool,
    pages_only: bool,
    **shared: Any,
) -> None:
    folder, files = ROOT / "baselines", {SIONNA: sionna, MELBOURNE: melbourne}
    for name in () if pages_only else names or BOARDS:
        board = BOARDS[name]
        file = files.get(board.data)
        if board.data and file is None:
            print(f"{name} is skipped, and keeps its stored result: it needs --{board.data}.\n")
            continue
        result = measure(board, file, rules_only, **shared)
        print(f"{name}\n{result}\n", flush=True)
        if not rules_only:
            result.to_json(folder / "results" / f"{name}.json")
            result.to_csv(folder / "results" / f"{name}.csv")
    if not rules_only:
        tables.write_pages(folder)
        tables.draw_pictures(folder)


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
