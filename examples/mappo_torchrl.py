"""MAPPO on MCPCellFree-v0 with TorchRL. Usage: mappo_torchrl.py [STEPS]

All agents share one actor, which sees an agent's own observation. The critic sees those of all
agents, and serves only for learning. A step is one decision of one agent. The default number of
steps only shows that it runs; try 300000. `train` takes any task with many agents.
"""

import sys

import numpy as np
import torch
from gymnasium import spaces
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torch import nn
from torch.distributions import Categorical, Independent
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import MAPPOLoss

import mcpgym

NETWORKS, ROLLOUT, EPOCHS, MINIBATCH = 6, 25, 4, 25


class Levels(Independent):
    """A level for each entry of an agent's action. One with fewer levels ignores some scores."""

    def __init__(self, logits, lacking):
        super().__init__(Categorical(logits=logits.masked_fill(lacking, -1e9)), 1)


def by_network(array):
    """From the envs of the batch to (networks, agents, numbers)."""
    return torch.as_tensor(np.array(array)).reshape(NETWORKS, len(array) // NETWORKS, -1)


@torch.no_grad()
def play(actor, vec, observations):
    """One step of all networks as TorchRL records it, and the observations that follow."""
    record = actor(TensorDict(observation=by_network(observations), batch_size=NETWORKS))
    actions = record["action"].reshape(vec.num_envs, *vec.action_space.shape)
    observations, rewards, dones, infos = vec.step(actions.numpy())
    # A network that has ended shows its next episode, and leaves the last observation in `infos`.
    after = [info["terminal_observation"] for info in infos] if dones.any() else observations
    record["next"] = {
        "observation": by_network(after),
        "reward": by_network(rewards),
        "done": by_network(dones),
        "terminated": torch.zeros_like(by_network(dones)),
    }
    return record, observations


def train(vec, steps, gamma):
    """A policy for `mcpgym.evaluate`. `vec` is an `agent_vec_env` of NETWORKS networks."""
    torch.manual_seed(0)
    n_agents, n_inputs = vec.num_envs // NETWORKS, int(np.prod(vec.observation_space.shape))
    space = vec.action_space
    levels = torch.as_tensor([space.n] if isinstance(space, spaces.Discrete) else space.nvec)
    lacking = torch.arange(levels.max()) >= levels[:, None]
    scores = MLP(n_inputs, lacking.shape, num_cells=[64, 64])
    actor = ProbabilisticActor(
        TensorDictModule(scores, ["observation"], ["logits"]),
        in_keys=["logits"],
        distribution_class=Levels,
        distribution_kwargs={"lacking": lacking},
        default_interaction_type="random",
        return_log_prob=True,
    )
    # The agents' rewards differ, so the critic has a value for each.
    values = MLP(n_agents * n_inputs, (n_agents, 1), num_cells=[64, 64])
    critic = TensorDictModule(
        nn.Sequential(nn.Flatten(-2), values), ["observation"], ["state_value"]
    )
    loss = MAPPOLoss(actor, critic, entropy_bonus=False)
    loss.make_value_estimator(gamma=gamma, lmbda=0.5)
    optimizer = torch.optim.Adam(loss.parameters(), 1e-3)

    vec.seed(0)
    observations = vec.reset()
    for _ in range(steps // (ROLLOUT * vec.num_envs)):
        records = []
        for _ in range(ROLLOUT):
            record, observations = play(actor, vec, observations)
            records.append(record)
        with torch.no_grad():
            rollout = loss.value_estimator(torch.stack(records, dim=1)).flatten()
        for _ in range(EPOCHS):
            for part in torch.randperm(len(rollout)).split(MINIBATCH):
                terms = loss(rollout[part])
                optimizer.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"]).backward()
                optimizer.step()

    @torch.no_grad()
    def most_likely_action(observation):
        """Of one agent."""
        own = scores(torch.as_tensor(observation).flatten())
        return own.masked_fill(lacking, -torch.inf).argmax(dim=-1).numpy()

    return mcpgym.per_agent(most_likely_action)


if __name__ == "__main__":
    torch.set_num_threads(1)  # the networks are too small to gain from more
    # TorchRL's PettingZooWrapper would do too, but this batch steps many times faster.
    vec = mcpgym.agent_vec_env("MCPCellFree-v0", NETWORKS, reward="difference")
    mappo = train(vec, int(sys.argv[1]) if sys.argv[1:] else 3600, gamma=0.3)
    policies = {"dcc": "dcc", "random": "random", "MAPPO": mappo}
    episodes = 20 if sys.argv[1:] else 1
    print(mcpgym.evaluate(policies, vec.scenario, episodes=episodes, workers=1, progress=False))
