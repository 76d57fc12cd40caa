"""Train, score and publish the agents in this folder.

Each job trains a recipe of the package over several seeds, picks the seed that does best on
validation episodes, scores every seed on the evaluation episodes, and copies the small files of
the picked one here. Run it again after an interruption: finished work is kept.
"""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np
import plots

import mcpgym
from mcpgym._files import atomic_writer, write_text
from mcpgym.agents.run import read_record
from mcpgym.evaluation.formats import aligned
from mcpgym.evaluation.result import plus_minus
from mcpgym.scenario.scenario import scenario_names

HERE = Path(__file__).resolve().parent
ALGORITHMS = ("ppo", "sac", "dqn")
JOBS = (*ALGORITHMS, *(name for name in scenario_names() if name != "default"))
VALIDATION_SEED = 3_000_000  # apart from the episodes of training, evaluation and tuning
PUBLISHED = ("policy.npz", "policy.json", "run.json", "recipe.toml", "scenario.toml")


def score(runs: dict[str, Path], against: tuple[str, ...], episodes: int, **shared: Any) -> dict:
    """Pick a run on validation episodes, and only then score them all."""
    validation = mcpgym.evaluate(runs, episodes=episodes, first_seed=VALIDATION_SEED, **shared)
    picked = max(runs, key=lambda name: validation.mean(name).mean)
    result = mcpgym.evaluate(runs | {name: name for name in against}, episodes=episodes, **shared)
    rewards = [result.mean(name).mean for name in runs]
    return {
        "format_version": 1,
        "picked": picked,
        "episodes": episodes,
        "first_seed": result.seeds[0],
        "first_validation_seed": VALIDATION_SEED,
        "mean_over_seeds": float(np.mean(rewards)),
        "sd_over_seeds": float(np.std(rewards, ddof=1)) if len(runs) > 1 else None,
        "baselines": {name: result.mean(name) for name in against},
        "runs": {
            name: {
                "steps": read_record(run)["trained_steps"],
                "seconds": read_record(run)["seconds"],
                "validation": validation.mean(name).mean,
                "reward": result.mean(name),
                "against": {other: result.difference(name, other) for other in against},
            }
            for name, run in runs.items()
        },
    }


def report(title: str, command: str, scores: dict) -> str:
    """The page of one published agent."""
    rows = [["run", "steps", "minutes", "validation", "reward"]]
    rows[0] += [f"vs {name}" for name in scores["baselines"]]
    for name, run in scores["runs"].items():
        rows.append(
            [
                name + " (published)" * (name == scores["picked"]),
                f"{run['steps']:,}",
                f"{run['seconds'] / 60:.1f}",
                f"{run['validation']:.2f}",
                plus_minus(run["reward"], ".2f"),
                *(plus_minus(gain, "+.2f") for gain in run["against"].values()),
            ]
        )
    spread = ""
    if scores["sd_over_seeds"] is not None:
        spread = (
            f"Over the {len(scores['runs'])} training seeds the mean reward is "
            f"{scores['mean_over_seeds']:.2f}, with a standard deviation of "
            f"{scores['sd_over_seeds']:.2f}.\nThe published seed is the best on the validation "
            f"episodes, which start at seed {VALIDATION_SEED:,}.\n\n"
        )
    return (
        f"# {title}\n\nMade by `{command}`, with the settings in [recipe.toml](recipe.toml).\n\n"
        f"Reward per step (bit/s/Hz) on {scores['episodes']} episodes from seed "
        f"{scores['first_seed']:,}, ± 95 % intervals; differences are paired.\n\n"
        f"{aligned(rows, True)}\n\n{spread}"
        "![Learning curves](learning_curves.png)\n\n"
        "![The policy's choices against capacity and backlog](policy_map.png)\n\n"
        "With one cluster there is no link between clusters, so λ has no effect there.\n"
    )


def publish(folder: Path, title: str, command: str, runs: dict[str, Path], scores: dict) -> None:
    """Copy the picked run without its checkpoints, and add the plots and the scores."""
    picked = runs[scores["picked"]]
    for name in PUBLISHED:
        with atomic_writer(folder / name) as file:
            file.write((picked / name).read_bytes())
    plots.learning_curves(runs, title, folder / "learning_curves.png")
    plots.policy_map(picked, title, VALIDATION_SEED, scores["episodes"], folder / "policy_map.png")
    write_text(folder / "scores.json", json.dumps({"command": command} | scores, indent=1) + "\n")
    page = report(title, command, scores)
    write_text(folder / "README.md", page)
    print(page.partition("![")[0])


@click.command(help=f"{__doc__}\nJOBS are algorithms, or scenarios for PPO: {', '.join(JOBS)}.")
@click.argument("jobs", nargs=-1, type=click.Choice(JOBS), metavar="[JOBS]...")
@click.option("--seeds", type=click.IntRange(1), help="[default: 3, or 1 on other scenarios]")
@click.option("--steps", type=click.IntRange(1), help="[default: the recipe's]")
@click.option("--episodes", type=click.IntRange(2), default=100, show_default=True)
@click.option("--tuning-episodes", type=click.IntRange(1), help="For the baselines.")
@click.option("--against", multiple=True, default=("best-fixed", "tracker"), show_default=True)
@click.option("--cores", type=click.IntRange(1), help="[default: all]")
@click.option("--work", type=Path, default=HERE.parent / "runs" / "agents", help="For whole runs.")
@click.option("--into", type=Path, default=HERE, help="Where to publish.")
@click.option("--train-only", is_flag=True, help="Neither score nor publish.")
def main(jobs: tuple[str, ...], **given: Any) -> None:
    for job in jobs or JOBS:
        is_default = job in ALGORITHMS
        algo, scenario = (job, "default") if is_default else ("ppo", job)
        runs = {
            f"seed {seed}": mcpgym.train(
                given["work"] / job / f"seed-{seed}",
                scenario,
                algo=algo,
                steps=given["steps"],
                seed=seed,
                # Spelled out, so that a run left from an older recipe is refused, not published.
                recipe=Path(mcpgym.agents.__file__).with_name("recipes") / f"{algo}.toml",
                resume=True,
                threads=given["cores"],
            )
            for seed in range(given["seeds"] or (3 if is_default else 1))
        }
        if given["train_only"]:
            continue
        scores = score(
            runs,
            given["against"],
            given["episodes"],
            tuning_episodes=given["tuning_episodes"],
            workers=given["cores"],
            cache=given["work"] / "scores",
        )
        folder = given["into"] / (job if is_default else f"scenarios/{job}")
        title = f"{algo.upper()} on the {scenario} scenario"
        publish(folder, title, command_for(job, given), runs, scores)


def command_for(job: str, given: dict[str, Any]) -> str:
    """The command that repeats this job, without the options that change no figure."""
    words = ["python", "agents/train.py", job]
    context = click.get_current_context()
    for name in ("seeds", "steps", "episodes", "tuning_episodes", "against"):
        if context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE:
            for value in given[name] if name == "against" else [given[name]]:
                words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words)


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"Error: {error}")
