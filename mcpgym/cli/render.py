"""``mcpgym render``."""

import pkgutil
from typing import Any

import click

from mcpgym.cli.common import override_options, progress_options, scenario_option
from mcpgym.envs import TASKS
from mcpgym.scenario.tasks import DEFAULT_ENV


@click.command()
@click.option(
    "--policy",
    default=TASKS[DEFAULT_ENV].rules.shown,
    metavar="NAME_OR_FOLDER",
    help="A baseline or a trained policy, as for evaluate.  "
    f"[default, by task: {', '.join(task.rules.shown for task in TASKS.values())}]",
)
@click.option("--out", "-o", default="episode.gif", show_default=True, help="The GIF to write.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="The episode.")
@click.option("--steps", type=click.IntRange(1), help="Stop early.  [default: the whole episode]")
@click.option(
    "--every", type=click.IntRange(1), default=1, metavar="N", help="Keep every Nth step only."
)
@click.option(
    "--fps", type=click.FloatRange(0.1, 50), default=5, show_default=True, help="Frames a second."
)
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@progress_options
@scenario_option
@override_options
def render(
    policy: str,
    out: str,
    seed: int,
    steps: int | None,
    every: int,
    fps: float,
    force: bool,
    progress: bool,
    scenario: str | None,
    overrides: dict[str, Any],
) -> None:
    """Write a GIF of one episode under any policy."""
    from mcpgym._checks import number
    from mcpgym._files import GIF, atomic_writer, check_output, user_path
    from mcpgym._progress import progress_bar
    from mcpgym.evaluation.policies import open_policy
    from mcpgym.rendering.gif import episode_frames, write_gif

    source = click.get_current_context().get_parameter_source("policy")
    named = None if source is click.core.ParameterSource.DEFAULT else policy  # None goes by task
    path = user_path(out)
    number("--fps", fps)
    if path.suffix.lower() != ".gif" or path.is_dir():
        raise ValueError(f"--out {path} must name a .gif file")
    check_output(path, GIF)
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists; name another file with --out, or add --force")
    # Opened first, so that a place that cannot be written fails before any tuning or drawing.
    with atomic_writer(path) as file:
        env, actor = open_policy(
            named, scenario, overrides=overrides, render_mode="rgb_array", progress=progress
        )
        length = env.scenario.episode_steps
        steps = min(steps or length, length)
        with env, progress_bar("Rendering", steps, show=progress) as advance:
            frames = episode_frames(env, actor, seed, steps, every, advance)
            count = write_gif(file, frames, fps, pkgutil.resolve_name(env.task.picture))
    click.echo(f"{path}: {count} frame{'s' * (count > 1)}, {path.stat().st_size / 1000:,.0f} kB")
