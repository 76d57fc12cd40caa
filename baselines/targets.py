"""What the shipped agents are meant to achieve, and whether they do."""

from typing import NamedTuple

from protocol import BOARDS

import mcpgym
from mcpgym.evaluation.statistics import Estimate, estimate

# The rule that each agent is meant to beat.
RIVALS = {
    "ppo": "tracker",
    "sites": "scaled",
    "links-local": "posted-price",
    "links-global": "auction",
    "cell-free-local": "local",
    "cell-free-global": "dcc-wmmse",
}


class Target(NamedTuple):
    """`agent` beats `rule` on `board`, by `share` of the gap from the rule to the ceiling.

    Attributes:
        required: False for an aim, which an agent may miss and still be shipped.
        draw_suffices: whether it is enough that the rule does not win.
        lead: a share of the rule's reward that the agent must earn on top of it.
    """

    board: str
    agent: str
    rule: str
    share: float = 0.0
    required: bool = True
    draw_suffices: bool = False
    lead: float = 0.0

    def wording(self) -> str:
        """The target as the page states it."""
        board = BOARDS[self.board]
        text = f"{'draw level with' if self.draw_suffices else 'beat'} `{self.rule}`"
        if self.lead:
            text += f" by {100 * self.lead:.0f} %"
        if self.share:
            text += f" by {100 * self.share:.0f} % of its gap to `{board.task.ceiling}`"
        if board.heading != "default":
            text += f" ({board.heading})"
        return f"{'must' if self.required else 'aims to'} {text}"

    def margin(self, result: mcpgym.Evaluation) -> Estimate:
        """The agent's reward above the one that the target asks for, episode by episode."""
        asked = result.values(self.rule) + self.lead * abs(result.values(self.rule))
        if self.share:
            ceiling = result.values(BOARDS[self.board].task.ceiling)
            asked = asked + self.share * (ceiling - asked)
        return estimate(result.values(self.agent) - asked)

    def verdict(self, result: mcpgym.Evaluation) -> str:
        """A target is met if the margin's whole interval lies above zero."""
        margin = self.margin(result)
        if margin.high < 0:
            return "missed"
        return "met" if margin.low > 0 or self.draw_suffices else "too close to call"


TARGETS = [
    Target("sites", "sites", "scaled"),
    Target("sites", "sites", "scaled", 0.5, required=False),
    Target("links", "links-local", "posted-price"),
    Target("links", "links-local", "auction", required=False),
    Target("links-61-cells", "links-local", "posted-price"),
    Target("links-217-cells", "links-local", "posted-price"),
    Target("links", "links-global", "auction", 0.5),
    Target("links", "links-global", "auction", 0.9, required=False),
    Target("61-cells", "ppo", "tracker", draw_suffices=True),
    Target("decentralized", "ppo", "tracker", draw_suffices=True),
    Target("cell-free", "cell-free-local", "dcc-fractional", lead=0.03),
    Target("cell-free", "cell-free-local", "local"),
    Target("cell-free", "cell-free-local", "dcc-wmmse", required=False, draw_suffices=True),
    Target("cell-free", "cell-free-global", "dcc-wmmse"),
    Target("cell-free", "cell-free-global", "dcc-wmmse", 0.8, required=False),
]


def share_of_gap(result: mcpgym.Evaluation, agent: str, rule: str, ceiling: str) -> float:
    """How far the agent's mean reward has come from the rule's (0) to the ceiling's (1)."""
    return result.difference(agent, rule).mean / result.difference(ceiling, rule).mean


def winner(difference: Estimate) -> str:
    """Of an agent's paired difference from a rule: "agent", "rule" or "level"."""
    return "agent" if difference.low > 0 else "rule" if difference.high < 0 else "level"
