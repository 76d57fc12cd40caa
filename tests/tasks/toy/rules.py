import numpy as np

from mcpgym.baselines.base import Baseline, Knowledge
from mcpgym.baselines.random_actions import Random


class Everyone(Baseline):
    name = "everyone"
    knows = Knowledge.NOTHING

    def decide(self):
        return np.ones(self.env.n_users, int)


RULES = [Everyone, Random]
