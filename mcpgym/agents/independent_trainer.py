"""Training stock PPO on `agent_vec_env`, as a user's own learner would."""

from typing import Any

from stable_baselines3 import PPO

from mcpgym.agents.agent_vec_env import agent_vec_env
from mcpgym.agents.candidate_policy import CandidatePolicy
from mcpgym.agents.independent_policy import ACTOR, HEAD
from mcpgym.agents.recipe import IndependentRecipe
from mcpgym.agents.rewards import INFO_KEYS, TrainingReward
from mcpgym.agents.rows_policy import rows_interface
from mcpgym.agents.sb3_arguments import make_model
from mcpgym.agents.storage import Arrays
from mcpgym.agents.trainer import Trainer


class IndependentTrainer(Trainer):
    recipe: IndependentRecipe

    def build(self, seed: int, threads: int | None) -> tuple[TrainingReward, Any]:
        recipe, scenario = self.recipe, self.scenario
        if scenario.observation_mode == "channel":
            raise ValueError(
                f"train cannot learn {scenario.env} with observation_mode='channel'; choose "
                "'global', which has the same rows, or train a network of your own on agent_vec_env"
            )
        envs = agent_vec_env(
            scenario.env,
            recipe.n_envs,
            reward=recipe.reward,
            mixture=recipe.mixture_changes(),
            info_keys=INFO_KEYS,
            threads=threads,
            scenario=scenario,
        )
        # It only keeps the learning curve.
        env = TrainingReward(envs, subtract_reference=False, scale=1, backlog_price=0)
        return env, make_model(PPO, CandidatePolicy, recipe, env, seed)

    def export(self) -> tuple[dict[str, Any], Arrays]:
        policy = self.model.policy
        outputs = policy.action_net.out_features
        # With one candidate, the policy cannot tell an agent's only entry from that of a link.
        has_links = self.scenario.cooperation.control != "power"
        own_outputs = policy.own_outputs if has_links else outputs
        entries = {
            "activation": self.recipe.activation,
            "own_outputs": own_outputs,
            "link_outputs": outputs - own_outputs,
            "interface": rows_interface(self.scenario),
        }
        weights = policy.state_dict().items()
        return entries, {name: w.numpy() for name, w in weights if name.startswith((ACTOR, HEAD))}
