"""MAPPO on MCPCellFree-v0 with TorchRL. Usage: mappo_torchrl.py [STEPS]

All users share one actor, which sees a user's own observation. The critic sees those of all users,
and serves only for learning. A step is one decision of one user. The default number of steps only
shows that it runs; try 300000.
"""

import sys

import numpy as np
import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torch import nn
from torch.distributions import Categorical, Independent
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import MAPPOLoss

import mcpgym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 3600
NETWORKS, ROLLOUT, EPOCHS, MINIBATCH = 6, 25, 4, 25
torch.set_num_threads(1)  # the networks are too small to gain from more
torch.manual_seed(0)

# TorchRL's PettingZooWrapper would do too, but this batch steps many times faster.
vec = mcpgym.agent_vec_env("MCPCellFree-v0", NETWORKS, reward="difference")
n_users, n_inputs = vec.num_envs // NETWORKS, int(np.prod(vec.observation_space.shape))
levels = torch.as_tensor(vec.action_space.nvec)  # of the power, and then of each link
most_levels = int(levels.max())


class Levels(Independent):
    """A level for each entry of a user's action. An entry with fewer levels ignores some scores."""

    def __init__(self, logits):
        lacking = torch.arange(most_levels) >= levels[:, None]
        super().__init__(Categorical(logits=logits.masked_fill(lacking, -1e9)), 1)


scores = nn.Sequential(
    nn.Flatten(-2), MLP(n_inputs, (len(levels), most_levels), num_cells=[64, 64])
)
actor = ProbabilisticActor(
    TensorDictModule(scores, ["observation"], ["logits"]),
    in_keys=["logits"],
    distribution_class=Levels,
    default_interaction_type="random",
    return_log_prob=True,
)
# The users' rewards differ, so the critic has a value for each.
values = nn.Sequential(nn.Flatten(-3), MLP(n_users * n_inputs, (n_users, 1), num_cells=[64, 64]))
critic = TensorDictModule(values, ["observation"], ["state_value"])

loss = MAPPOLoss(actor, critic, entropy_bonus=False)
loss.make_value_estimator(gamma=0.3, lmbda=0.5)
optimizer = torch.optim.Adam(loss.parameters(), 1e-3)


def by_network(array):
    """From the envs of the batch to (networks, users)."""
    return torch.as_tensor(np.array(array)).unflatten(0, (NETWORKS, n_users))


@torch.no_grad()
def play(observations):
    """One step of all networks as TorchRL records it, and the observations that follow."""
    record = actor(TensorDict(observation=by_network(observations), batch_size=NETWORKS))
    observations, rewards, dones, infos = vec.step(record["action"].flatten(0, 1).numpy())
    # A network that has ended shows its next episode, and leaves the last observation in `infos`.
    after = [info["terminal_observation"] for info in infos] if dones.any() else observations
    done = by_network(dones)[..., None]
    record["next"] = {
        "observation": by_network(after),
        "reward": by_network(rewards)[..., None],
        "done": done,
        "terminated": torch.zeros_like(done),
    }
    return record, observations


vec.seed(0)
observations = vec.reset()
for _ in range(steps // (ROLLOUT * vec.num_envs)):
    records = []
    for _ in range(ROLLOUT):
        record, observations = play(observations)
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
    """Of one user."""
    return Levels(scores(torch.as_tensor(observation))).mode.numpy()


policies = {"dcc": "dcc", "random": "random", "MAPPO": mcpgym.per_agent(most_likely_action)}
episodes = 20 if sys.argv[1:] else 1
print(mcpgym.evaluate(policies, vec.scenario, episodes=episodes, workers=1, progress=False))
