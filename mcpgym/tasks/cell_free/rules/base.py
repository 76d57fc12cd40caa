"""What the baselines of MCPCellFree-v0 share."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.baselines.playing import PlayedBaseline
from mcpgym.scenario import Scenario
from mcpgym.tasks.cell_free.actions import BOX_DB, POWER_LEVELS, most_bits
from mcpgym.tasks.cell_free.env import MCPCellFreeEnv
from mcpgym.tasks.cell_free.receivers import DCC_BITS

BITS = Parameter(float, infinite=True)
_BOX_POWERS = np.array([0.0, *10 ** (np.arange(-BOX_DB, 0.1) / 10)])
_BOX_LEVELS = 25


class CellFreeBaseline(PlayedBaseline):
    """A rule for power and links.

    Attributes:
        of_power, of_links: the parameters that concern only that part of an action. They are not
            tuned where `control` leaves the part out.
    """

    env: MCPCellFreeEnv
    episode_share = 1 / 8
    of_power: ClassVar[tuple[str, ...]] = ()
    of_links: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def check(cls, given: Parameters, env: MCPCellFreeEnv) -> None:
        if "bits" not in given:
            return
        bits, scenario = given["bits"], env.scenario
        levels, most = scenario.backhaul.bits, most_bits(np.array(scenario.backhaul.bits))
        if scenario.cooperation.control == "power":
            if bits != DCC_BITS:
                raise ValueError(f"bits={bits:g} has no effect under control='power'; leave it out")
        elif scenario.action_mode == "box":
            if bits > most:
                raise ValueError(f"bits={bits:g} is beyond the Box; give at most {most:g}")
        elif bits not in levels:
            raise ValueError(f"bits={bits:g} must be one of backhaul.bits: {levels}")

    @classmethod
    def grid(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        grid = super().grid(scenario)
        if "bits" in grid:
            grid["bits"] = scenario.backhaul.bits[1:]
        idle = {"power": cls.of_links, "links": cls.of_power}.get(scenario.cooperation.control, ())
        return grid | {key: (cls.start[key],) for key in idle}

    @property
    def in_box(self) -> bool:
        return self.scenario.action_mode == "box"

    @property
    def decides_power(self) -> bool:
        return self.scenario.cooperation.control != "links"

    @property
    def decides_links(self) -> bool:
        return self.scenario.cooperation.control != "power"

    def power_levels(self) -> np.ndarray:
        """The powers that a rule chooses among: the levels, or off and every dB of the Box."""
        return _BOX_POWERS if self.in_box else POWER_LEVELS

    def bit_levels(self) -> np.ndarray:
        """The bits that a rule chooses among: the episode's levels, or even steps over the Box."""
        levels = np.array(self.env.episode_scenario.backhaul.bits, float)
        return np.linspace(0, most_bits(levels), _BOX_LEVELS) if self.in_box else levels

    def dcc_links(self, bits: float) -> np.ndarray:
        """(N_U, K): these bits for the DCC sites among each user's candidates, and else 0."""
        env = self.env
        return np.where(np.take_along_axis(env.dcc.T, env.candidates, 1), bits, 0.0)
