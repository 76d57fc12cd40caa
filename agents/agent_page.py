"""The page of one published agent."""

from pathlib import Path
from typing import Any

from jobs import Job
from policy_maps import CAPTIONS

from mcpgym.evaluation.formats import aligned
from mcpgym.evaluation.statistics import Estimate
from mcpgym.evaluation.tables import plus_minus

_CEILINGS = {
    "hindsight": "`hindsight` is a bound: no sequence of grid actions earns more.",
    "search": "`search` is the strongest rule, and no bound.",
}
_CURVES_OF_MIXTURE = (
    "A point is the team's reward in one round of training episodes, exploration included, above "
    "what each step would have paid without cooperation. It is a mean over the users of all "
    "networks of the mixture, so it cannot be compared with the table. The seeds are averaged. "
    "[learning_curves.csv](learning_curves.csv) has each of them."
)
_CURVES = (
    "A point is the reward of one round of training episodes, exploration included, above that of "
    "no cooperation on the same channels. A policy that all sites share also has points within "
    "its first round, each for the steps since the point before. Late "
    "points are averaged, and so are the seeds. [learning_curves.csv](learning_curves.csv) has "
    "each of them. The "
    "rules' lines come from the evaluation episodes, which may gain more or less than the training "
    "episodes. Compare them with the star: the published agent on those same episodes."
)


def agent_page(job: Job, scores: dict[str, Any]) -> str:
    """Markdown, from what train.py keeps in scores.json."""
    folder = Path(job.folder)
    leaderboard = "../" * (len(folder.parts) + 1) + "baselines/README.md"
    paragraphs = [
        f"# {job.title}",
        f"This is `shipped:{folder.name}`. It was made by `{scores['command']}`, with the settings "
        f"in [recipe.toml](recipe.toml). The [leaderboard]({leaderboard}) has the protocol.",
        job.remark,
        f"The table gives the reward per step in bit/s/Hz on {scores['episodes']} episodes from "
        f"seed {scores['first_seed']:,}, ± its 95 % interval. Differences are paired. "
        f"{_CEILINGS.get(job.rules[-1], '')}".strip(),
        _table(job, scores),
        _spread(scores),
        "## Learning",
        "![Learning curves](learning_curves.png)",
        _CURVES_OF_MIXTURE if job.on_mixture else _CURVES,
        "## What the policy does",
        "![The policy's choices](policy_map.png)",
        CAPTIONS[job.env],
    ]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def _table(job: Job, scores: dict[str, Any]) -> str:
    validated = len(scores["runs"]) > 1
    rows = [["run", "steps", *["validation"] * validated, "reward"]]
    rows[0] += [f"vs {rule}" for rule in job.rules]
    for name, run in scores["runs"].items():
        row = [name + " (published)" * (name == scores["picked"]), f"{run['steps']:,}"]
        row += [f"{run['validation']:.2f}"] if validated else []
        row.append(plus_minus(Estimate(*run["reward"]), ".2f"))
        rows.append(row + [plus_minus(Estimate(*run["against"][r]), "+.2f") for r in job.rules])
    return aligned(rows, markdown=True)


def _spread(scores: dict[str, Any]) -> str:
    if scores["sd_over_seeds"] is None:
        return "One seed was trained, so the spread over seeds is not known."
    return (
        f"Over the {len(scores['runs'])} training seeds the mean reward is "
        f"{scores['mean_over_seeds']:.2f}, with a standard deviation of "
        f"{scores['sd_over_seeds']:.2f}. The published seed is the best on "
        f"{scores['validation_episodes']} validation episodes from seed "
        f"{scores['first_validation_seed']:,}."
    )
