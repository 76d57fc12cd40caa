"""``mcpgym train``."""

import shlex
from typing import Any

import click

from mcpgym.cli.common import override_options, parse_assignments, progress_options, scenario_option


@click.command()
@click.option("--algo", metavar="ppo|sac|dqn", help="The algorithm.  [default: ppo]")
@click.option("--out", "-o", metavar="FOLDER", help="The run's folder.  [default: runs/ALGO]")
@click.option("--steps", type=int, help="Env steps in all.  [default: the recipe's]")
@click.option("--seed", type=int, help="The same seed repeats a run.  [default: 0]")
@click.option("--resume", is_flag=True, help="Go on from the run's last checkpoint.")
@click.option("--recipe", metavar="FILE", help="A TOML file of changes to the default recipe.")
@click.option(
    "--param",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change one value of the recipe, such as n_envs=8 or sb3.gamma=0.95. Repeatable.",
)
@click.option("--threads", type=int, help="Threads that step the envs.  [default: all cores]")
@progress_options
@scenario_option
@override_options
def train(
    out: str | None,
    recipe: str | None,
    param: tuple[str, ...],
    resume: bool,
    threads: int | None,
    progress: bool,
    overrides: dict[str, Any],
    **settings: Any,
) -> None:
    """Train an agent with Stable-Baselines3.

    In a task with many agents, PPO trains one policy that they all share.

    Ctrl-C or a kill loses only the work since the last checkpoint. To go on, give the same
    command with --resume, or just --out and --resume.
    """
    from mcpgym import agents
    from mcpgym.agents.action_modes import request_of
    from mcpgym.agents.policy import stored_scenario
    from mcpgym.agents.recipe import merged, read_recipe
    from mcpgym.agents.run import output_folder, read_record

    changes = merged(read_recipe(recipe), parse_assignments("--param", param))
    folder = output_folder(out or f"runs/{settings['algo'] or changes.get('algo', 'ppo')}")
    described = changes or overrides or any(value is not None for value in settings.values())
    before = read_record(folder) if resume else None
    source = settings["scenario"]
    if source is None and overrides and before is not None:
        source = stored_scenario(folder, before["scenario"])  # what is left out is the run's own
    if overrides or source is not None:
        settings["scenario"] = request_of(source, overrides)
    if resume and before is None and not described:
        raise FileNotFoundError(f"{folder} holds no run to resume; leave out --resume to start one")
    if resume and before is None and progress:
        click.echo(f"{folder} holds no run yet; starting one.", err=True)
    quoted = shlex.quote(str(folder))
    try:
        agents.train(
            folder, recipe=changes, resume=resume, threads=threads, progress=progress, **settings
        )
    except KeyboardInterrupt:
        if read_record(folder) is None:
            raise
        hint = (
            f"Interrupted. To go on from the last checkpoint: mcpgym train --out {quoted} --resume"
        )
        raise KeyboardInterrupt(hint) from None
    record = read_record(folder) or {}
    state = "already holds" if record == before else "holds"
    entries = len(record["recipe"].get("mixture", ()))
    mixed = f", on a mixture with {entries} entries" if entries else ""
    click.echo(
        f"{folder} {state} {record['algo'].upper()} after {record['trained_steps']:,} steps "
        f"({record['seconds']:.0f} s), with {record['scenario']['action_mode']} actions{mixed}. "
        f"Score it: mcpgym evaluate --policy {quoted}"
    )
