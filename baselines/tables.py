"""Writes the leaderboard's tables, from the stored results, into the marked places of its pages.

A page has ``<!-- NAME -->`` and ``<!-- end -->`` around each table. All other text is kept.
"""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from protocol import (
    BACKHAUL,
    BOARDS,
    CELL_FREE,
    LINKS,
    MAIN,
    NEWCOMERS,
    OTHERS,
    SITES,
    VARIANTS,
    Board,
    Task,
    by_kind,
    kind_of,
)
from targets import RIVALS, TARGETS, share_of_gap, winner

import mcpgym
from mcpgym._files import write_text
from mcpgym.agents.shipped import PREFIX, policy_folder
from mcpgym.evaluation.delivery import percent
from mcpgym.evaluation.metrics import METRICS
from mcpgym.evaluation.statistics import estimate
from mcpgym.evaluation.tables import low_rate_metric, mark, plus_minus, undelivered
from mcpgym.rendering import style

PAGES = ("README.md", "other-scenarios.md", "other-problems.md")
# They lose so much that the other rows of a picture would shrink to one spot.
_NOT_DRAWN = ("random", "full-cooperation")
Results = Mapping[str, mcpgym.Evaluation]


def stored_results(folder: Path) -> dict[str, mcpgym.Evaluation]:
    """By board, the results that have been measured."""
    paths = {name: folder / "results" / f"{name}.json" for name in BOARDS}
    return {name: mcpgym.Evaluation.load(path) for name, path in paths.items() if path.is_file()}


def markdown(rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """A table under the header `rows[0]`. Columns after the first `text_columns` are numbers."""
    rule = ["---"] * text_columns + ["--:"] * (len(rows[0]) - text_columns)
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))


def label(board: Board, policy: str) -> str:
    """A row's name. That of an agent is bold, and leads to its page."""
    if policy in board.learners:
        return f"**{policy}**"
    if policy not in board.agents:
        return f"`{policy}`"
    folder = policy_folder(PREFIX + board.agents[policy])
    group = "" if folder.parent.name == "agents" else f"{folder.parent.name}/"
    return f"[**{policy}**](../agents/{group}{folder.name}/README.md)"


def paired(result: mcpgym.Evaluation, policy: str, other: str) -> str:
    """A cell with the paired difference. It is empty for a policy against itself."""
    return "" if policy == other else plus_minus(result.difference(policy, other), "+.2f")


def main_table(board: Board, result: mcpgym.Evaluation) -> str:
    """Every policy of a board. A task with a hard limit has no overflow, but power."""
    others = [name for name in (board.task.reference, board.task.ceiling) if name in board.rules]
    low_rate, has_overflow = low_rate_metric(result), board.task is not CELL_FREE
    means = {"Sum rate": ("sum_rate", ".1f"), METRICS[low_rate].label: (low_rate, ".2f")}
    means["Load"] = ("load", ".0f")
    if not has_overflow:
        means |= {"Power": ("power", ".2f"), "ms to decide": ("decision_ms", ".2f")}
    rows = [["Policy", "Kind", "Knows", "Reward", *(f"Against `{name}`" for name in others)]]
    rows[0] += [*means, *["Overflow"] * has_overflow]
    for policy in by_kind(board, result):
        row = [
            label(board, policy) + mark(result, policy),
            kind_of(board, policy),
            result.knows[policy],
        ]
        row.append(plus_minus(result.mean(policy), ".2f"))
        row += [paired(result, policy, other) for other in others]
        row += [f"{result.mean(policy, key).mean:{digits}}" for key, digits in means.values()]
        rows.append(row + [percent(undelivered(result, policy).overflow_share)] * has_overflow)
    return markdown(rows, 3)


def newcomers_table(results: Results) -> str:
    """A column for each task with many agents, with each stock learner against its usual rule."""
    columns = [(board, results[board.name]) for board in NEWCOMERS if board.name in results]
    rows = [["", *(board.heading for board, _ in columns)]]
    rows.append(["The rule", *(f"`{board.task.reference}`" for board, _ in columns)])
    for policy in (*NEWCOMERS[0].learners, "no-cooperation"):
        cells = (paired(one, policy, one.reference) + mark(one, policy) for _, one in columns)
        rows.append([label(NEWCOMERS[0], policy), *cells])
    return markdown(rows, 1)


def unbeaten_rules(board: Board, result: mcpgym.Evaluation) -> str:
    """A sentence that names the rules which beat every agent."""
    names = [
        f"`{rule}`"
        for rule in by_kind(board, result)
        if kind_of(board, rule) not in ("agent", "bound")
        and all(winner(result.difference(agent, rule)) == "rule" for agent in board.agents)
    ]
    return f"Rules that beat every agent: {', '.join(names) or 'none'}."


def targets_table(results: Results) -> str:
    """Each target with its verdict."""
    rows = [["Agent", "Target", "Verdict", "Margin"]]
    for target in TARGETS:
        row = [f"**{target.agent}**", target.wording()]
        if (result := results.get(target.board)) is None:
            rows.append([*row, "not measured", ""])
        else:
            rows.append([*row, target.verdict(result), plus_minus(target.margin(result), "+.2f")])
    return markdown(rows, 3)


def seeds_table(results: Results) -> str:
    """Each agent of the default scenario between its rule and the ceiling, seed by seed."""
    rows = [["Agent", "Rule", "Ceiling", "Against the rule", "Share of the gap"]]
    rows[0] += ["Each training seed", "Their deviation"]
    for board in (board for board in MAIN if board.name in results):
        result, ceiling = results[board.name], board.task.ceiling
        for agent, name in board.agents.items():
            rule = RIVALS.get(agent, board.task.reference)
            scores = json.loads((policy_folder(PREFIX + name) / "scores.json").read_bytes())
            each = (f"{run['against'][rule][0]:+.2f}" for run in scores["runs"].values())
            deviation = scores["sd_over_seeds"]
            row = [label(board, agent), f"`{rule}`", f"`{ceiling}`", paired(result, agent, rule)]
            row.append(f"{100 * share_of_gap(result, agent, rule, ceiling):.0f} %")
            rows.append([*row, ", ".join(each), "" if deviation is None else f"{deviation:.2f}"])
    return markdown(rows, 3)


def other_boards(task: Task, results: Results) -> list[Board]:
    """The measured boards of a task, but for that of the default scenario."""
    return [board for board in OTHERS if board.task is task and board.name in results]


def scenarios_table(task: Task, results: Results) -> str:
    """A column for each scenario, with every policy's difference from the task's reference."""
    boards = other_boards(task, results)
    if not boards:
        return "Not measured."
    first, reference = boards[0], task.reference
    rows = [["", *(board.heading for board in boards)]]
    rows.append(["Episodes", *(str(board.episodes) for board in boards)])
    rewards = (plus_minus(results[board.name].mean(reference), ".1f") for board in boards)
    rows.append([f"Reward of `{reference}`", *rewards])
    for policy in by_kind(first, results[first.name]):
        cells = [
            paired(result, policy, reference) + mark(result, policy)
            if policy in result.policies
            else ""
            for result in (results[board.name] for board in boards)
        ]
        name = f"**{policy}**" if policy in first.agents else f"`{policy}`"
        if policy != reference:
            rows.append([f"{name} ({kind_of(first, policy)})", *cells])
    return markdown(rows, 1)


def contests(task: Task, results: Results) -> str:
    """For each agent, the other scenarios in which it or its rule wins."""
    found: dict[str, dict[str, list[str]]] = {}
    for board in other_boards(task, results):
        for agent in board.agents:
            difference = results[board.name].difference(agent, RIVALS[agent])
            places = found.setdefault(agent, {}).setdefault(winner(difference), [])
            places.append(f"{board.heading} ({plus_minus(difference, '+.2f')})")
    outcomes = {"agent": "The agent wins", "level": "They are level", "rule": "**The rule wins**"}
    return "\n".join(
        f"- `{agent}` against `{RIVALS[agent]}`. "
        + " ".join(
            f"{text}: {', '.join(won[key])}." for key, text in outcomes.items() if key in won
        )
        for agent, won in found.items()
    )


def transfer_count(results: Results, *tasks: Task) -> str:
    """How the agents that are not retrained fare against their rules in the other scenarios."""
    winners = [
        winner(results[board.name].difference(agent, RIVALS[agent]))
        for task in tasks
        for board in other_boards(task, results)
        for agent in board.agents
    ]
    return (
        f"- The agents of {' and '.join(f'`{task.env}`' for task in tasks)} meet their rules "
        f"{len(winners)} times. Wins of the agent: {winners.count('agent')}. Draws: "
        f"{winners.count('level')}. Wins of the rule: {winners.count('rule')}."
    )


def distances_from_bound(results: Results) -> str:
    """How far the agents of MCPBackhaul-v0's other scenarios are from `hindsight`."""
    rows = [["Scenario", "Agent", "Against `hindsight`"]]
    for board in other_boards(BACKHAUL, results):
        result, distance = results[board.name], "not measured"
        if "hindsight" in result.policies:
            distance = paired(result, "ppo", "hindsight")
        elif board.name == "decentralized" and "default" in results:
            # A seed gives the same channels and capacities under either solver.
            bound = results["default"].values("hindsight")[: board.episodes]
            distance = plus_minus(estimate(result.values("ppo") - bound), "+.2f")
        rows.append([board.heading, label(board, "ppo"), distance])
    return markdown(rows, 2)


def blocks(results: Results) -> dict[str, str]:
    """By the name of its marker, each generated part of the pages."""
    found = {"targets": targets_table(results), "seeds": seeds_table(results)}
    found |= {"distances": distances_from_bound(results), "newcomers": newcomers_table(results)}
    counts = transfer_count(results, SITES, LINKS), transfer_count(results, CELL_FREE)
    found["transfers"] = "\n".join(counts)
    for board in VARIANTS:
        result = results.get(board.name)
        found[board.name] = "Not measured." if result is None else main_table(board, result)
    for board in MAIN:
        found[board.task.env] = "Not measured."
        if board.name in results:
            picture = f"![Each policy's reward less that of {board.task.reference}]"
            texts = [write(board, results[board.name]) for write in (main_table, unbeaten_rules)]
            found[board.task.env] = "\n\n".join([f"{picture}({picture_name(board)})", *texts])
    for task in (BACKHAUL, SITES, LINKS, CELL_FREE):
        found[f"{task.env} elsewhere"] = scenarios_table(task, results)
        found[f"{task.env} contests"] = contests(task, results)
    return found


def write_pages(folder: Path) -> None:
    """Rewrite the marked parts of the pages in `folder`."""
    parts = blocks(stored_results(folder))
    marked = re.compile(r"<!-- ([^>]+) -->.*?<!-- end -->", re.DOTALL)
    for name in PAGES:
        text = (folder / name).read_text("utf-8")
        text = marked.sub(lambda m: f"<!-- {m[1]} -->\n\n{parts[m[1]]}\n\n<!-- end -->", text)
        write_text(folder / name, text)


def picture_name(board: Board) -> str:
    """Where a task's picture is, from the pages' folder."""
    return f"results/{board.name}.png"


def draw_pictures(folder: Path) -> None:
    """Draw the picture of each task."""
    results = stored_results(folder)
    for board in (board for board in MAIN if board.name in results):
        result = results[board.name]
        drawn = [policy for policy in by_kind(board, result) if policy not in _NOT_DRAWN]
        figure = mcpgym.plot(result, "differences", policies=drawn)
        figure.set_figwidth(5)
        figure.axes[0].margins(x=0.27)
        for policy, name in zip(drawn, figure.axes[0].get_yticklabels(), strict=True):
            name.set_fontweight("bold" if policy in board.agents else "normal")
        style.save_figure(figure, folder / picture_name(board))
