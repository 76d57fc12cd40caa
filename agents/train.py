"""Train, score and publish the agents in this folder.

A job trains its seeds, picks the one that does best on validation episodes, scores every seed on
the evaluation episodes, and copies the small files of the picked one here. jobs.py has each job's
settings. Run it again after an interruption: finished runs and episodes are kept.
"""

import json
import sys
from pathlib import Path
from typing import Any

import click
import curves
import numpy as np
import policy_maps
from agent_page import agent_page
from jobs import HERE, JOBS, Job

import mcpgym
from mcpgym._files import atomic_writer, write_text
from mcpgym.agents.run import read_record

RUNS = HERE.parent / "runs"
VALIDATION_SEED = 3_000_000  # apart from the episodes of training, evaluation and tuning
VALIDATION_EPISODES = 24
PUBLISHED = ("policy.npz", "policy.json", "run.json", "recipe.toml", "scenario.toml")


def train(name: str, seeds: int, work: Path, threads: int | None) -> dict[str, Path]:
    """The finished runs of a job, by their names in tables."""
    job = JOBS[name]
    return {
        f"seed {seed}": mcpgym.train(
            work / name / f"seed-{seed}",
            job.scenario(**job.modes),
            steps=job.steps,
            seed=seed,
            recipe=job.recipe,
            resume=True,
            threads=threads,
        )
        for seed in range(seeds)
    }


def validate(job: Job, runs: dict[str, Path], **shared: Any) -> dict[str, float | None]:
    """Each run's reward on the validation episodes. A single run leaves nothing to choose."""
    if len(runs) == 1:
        return dict.fromkeys(runs)
    result = mcpgym.evaluate(
        runs, job.scenario(), episodes=VALIDATION_EPISODES, first_seed=VALIDATION_SEED, **shared
    )
    return {name: result.mean(name).mean for name in runs}


def score(job: Job, runs: dict[str, Path], **shared: Any) -> dict[str, Any]:
    """Pick a run on validation episodes, and only then score them all.

    An estimate is stored as its mean and the ends of its 95 % interval.
    """
    validation = validate(JOBS[job.runs_of] if job.runs_of else job, runs, **shared)
    picked = max(runs, key=validation.get)
    rules = {name: name for name in ("no-cooperation", *job.rules)}
    result = mcpgym.evaluate(runs | rules, job.scenario(), episodes=job.episodes, **shared)
    rewards = [result.mean(name).mean for name in runs]
    return {
        "format_version": 1,
        "picked": picked,
        "episodes": job.episodes,
        "first_seed": result.seeds[0],
        "validation_episodes": VALIDATION_EPISODES,
        "first_validation_seed": VALIDATION_SEED,
        "mean_over_seeds": float(np.mean(rewards)),
        "sd_over_seeds": float(np.std(rewards, ddof=1)) if len(runs) > 1 else None,
        "baselines": {name: result.mean(name) for name in rules},
        "runs": {
            name: {
                "steps": read_record(run)["trained_steps"],
                "seconds": read_record(run)["seconds"],
                "validation": validation[name],
                "reward": result.mean(name),
                "against": {rule: result.difference(name, rule) for rule in job.rules},
            }
            for name, run in runs.items()
        },
    }


def publish(job: Job, folder: Path, runs: dict[str, Path], scores: dict[str, Any]) -> None:
    """Copy the picked run without its checkpoints, and add the scores and every run's curve."""
    for name in PUBLISHED:
        with atomic_writer(folder / name) as file:
            file.write((runs[scores["picked"]] / name).read_bytes())
    if job.runs_of:
        job.scenario(**mcpgym.load_policy(folder).modes).save(folder / "scenario.toml")
    write_text(folder / "scores.json", json.dumps(scores, indent=1) + "\n")
    curves.write_curves(runs, folder / "learning_curves.csv")


def present(job: Job, folder: Path) -> None:
    """Make the page and the pictures of a published folder, from that folder alone."""
    scores = json.loads((folder / "scores.json").read_bytes())
    curves.draw_curves(folder / "learning_curves.csv", scores, job)
    policy_maps.draw_policy(folder, job.title, VALIDATION_SEED, folder / "policy_map.png")
    page = agent_page(job, scores)
    write_text(folder / "README.md", page)
    print(page.partition("##")[0], flush=True)


@click.command(help=f"{__doc__}\nJOBS, by default all: {', '.join(JOBS)}.")
@click.argument("names", nargs=-1, type=click.Choice(list(JOBS)), metavar="[JOBS]...")
@click.option("--seeds", type=click.IntRange(1), help="[default: the job's]")
@click.option("--cores", type=click.IntRange(1), help="[default: all]")
@click.option("--work", type=Path, default=RUNS / "agents", help="For whole runs.  [runs/agents]")
@click.option("--cache", type=Path, default=RUNS / "episodes", help="[runs/episodes]")
@click.option("--into", type=Path, default=HERE, help="Where to publish.  [agents]")
@click.option("--train-only", is_flag=True, help="Neither score nor publish.")
@click.option("--pages-only", is_flag=True, help="Only redo the pages and pictures.")
def main(
    names: tuple[str, ...],
    seeds: int | None,
    cores: int | None,
    work: Path,
    cache: Path,
    into: Path,
    train_only: bool,
    pages_only: bool,
) -> None:
    if train_only and pages_only:
        raise click.UsageError("give --train-only or --pages-only, not both")
    for name in names or JOBS:
        job = JOBS[name]
        if not pages_only:
            runs = train(job.runs_of or name, seeds or job.seeds, work, cores)
            if train_only:
                continue
            command = f"python agents/train.py {name}"
            command += "" if len(runs) == job.seeds else f" --seeds {seeds}"
            scores = score(job, runs, workers=cores, cache=cache)
            publish(job, into / job.folder, runs, {"command": command} | scores)
        present(job, into / job.folder)


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"Error: {error}")
