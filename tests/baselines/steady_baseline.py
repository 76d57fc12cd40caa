"""A whole baseline in one file, as a newcomer would write it. It is tuned by playing episodes."""

from mcpgym.baselines.base import Baseline, Knowledge
from mcpgym.baselines.parameters import Parameter
from mcpgym.envs import make_env

LAM = Parameter(float, low=0.1, high=100, tried=(0.3, 1.0, 3.0), beyond=0)


class Steady(Baseline):
    """One λ without clusters."""

    name = "steady"
    knows = Knowledge.NOTHING
    parameter_types = {"lam": LAM}

    @classmethod
    def tune(cls, tuner, given):
        if "lam" in given:
            return {}
        drops = tuner.drops(tuner.episodes)
        returns = tuner.map("Tuning steady", total_return, [(lam, drops) for lam in LAM.tried])
        return {"lam": LAM.tried[returns.index(max(returns))]}

    def decide(self):
        return self.env.encode_action(self.parameters["lam"], self.env.n_sites)


def total_return(scenario, lam, drops):
    env = make_env(scenario)
    policy = Steady(env, {"lam": lam})
    return sum(env.step(policy.decide())[1] for drop in drops for _ in range(drop.begin(env)))
