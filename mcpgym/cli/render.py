"""``mcpgym render``."""

import pkgutil
from typing import Any

import click

from mcpgym.cli import own_code
from mcpgym.cli.common import override_options, progress_options, scenario_option
from mcpgym.envs import TASKS
from mcpgym.scenario.tasks import DEFAULT_ENV


@click.command()
@click.option(
    "--policy",
    default=TASKS[DEFAULT_ENV].rules.shown,
    metavar="NAME_OR_FOLDER",
    callback=own_code.with_own_code,
    help=f"A baseline or a trained policy, as for evaluate. {own_code.HELP}  "
    f"[default, by task: {', '.join(task.rules.shown for task in TASKS.values())}]",
)
@click.option(
    "--out",
    "-o",
    default="episode.gif",
    show_default=True,
    help="The GIF to write, or a PNG of the last step.",
)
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
    policy: Any,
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
    """Write a GIF of one episode under any policy, or a PNG of one step."""
    from mcpgym._checks import number
    from mcpgym._files import GIF, PICTURES, atomic_writer, check_output, user_path
    from mcpgym._progress import progress_bar
    from mcpgym.envs.single import display_of
    from mcpgym.evaluation.policies import open_policy
    from mcpgym.rendering.gif import episode_frames, write_gif, write_png

    source = click.get_current_context().get_parameter_source("policy")
    named = None if source is click.core.ParameterSource.DEFAULT else policy  # None goes by task
    path = user_path(out)
    number("--fps", fps)
    kind = {".gif": GIF, ".png": PICTURES[".png"]}.get(path.suffix.lower())
    if kind is None or path.is_dir():
        raise ValueError(f"--out {path} must name a .gif file, or a .png file for one frame")
    check_output(path, kind)
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists; name another file with --out, or add --force")
    # Opened first, so that a place that cannot be written fails before any tuning or drawing.
    with atomic_writer(path) as file:
        env, actor = open_policy(
            named,
            scenario,
            overrides=overrides,
            render_mode="rgb_array",
            progress=progress,
            seed=seed,
        )
        length = env.scenario.episode_steps
        steps = display_of(env).stops_at = min(steps or length, length)
        with env, progress_bar("Rendering", steps, show=progress) as advance:
            if kind is GIF:
                frames = episode_frames(env, actor, seed, steps, every, advance)
                count = write_gif(file, frames, fps, pkgutil.resolve_name(env.task.picture))
            else:
                (last,) = episode_frames(env, actor, seed, steps, steps, advance)
                write_png(file, last)
                count = 1
    click.echo(f"{path}: {count} frame{'s' * (count > 1)}, {path.stat().st_size / 1000:,.0f} kB")
