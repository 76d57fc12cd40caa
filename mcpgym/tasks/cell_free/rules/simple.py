"""The baselines of MCPCellFree-v0 that do not look at the fading."""

import numpy as np

from mcpgym.baselines.base import Baseline, Knowledge
from mcpgym.tasks.cell_free.env import MCPCellFreeEnv
from mcpgym.tasks.cell_free.receivers import DCC_BITS


class NoCooperation(Baseline):
    """Each user sends at full power, and is decoded by its master alone."""

    name = "no-cooperation"
    env: MCPCellFreeEnv
    knows = Knowledge.NOTHING

    def decide(self) -> np.ndarray:
        return self.env.encode_action(1.0, 0)


class Dcc(Baseline):
    """Each user sends at full power, and asks the DCC sites among its candidates."""

    name = "dcc"
    env: MCPCellFreeEnv
    knows = Knowledge.LONG_TERM_GAINS

    def decide(self) -> np.ndarray:
        env = self.env
        return env.encode_action(1.0, DCC_BITS * np.take_along_axis(env.dcc.T, env.candidates, 1))
