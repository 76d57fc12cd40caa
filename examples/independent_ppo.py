"""Independent PPO on MCPCellFree-v0 with Stable-Baselines3. Usage: independent_ppo.py [STEPS]

Each user learns from its own observation and its own reward, and all share one policy. A step is
one decision of one user. The default number of steps only shows that it runs; try 300000.
"""

import sys

import torch
from stable_baselines3 import PPO

import mcpgym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 3600
torch.set_num_threads(1)  # the network is too small to gain from more

# 6 networks of 12 users are 72 envs. Each user is paid what the team would lose by its silence.
vec = mcpgym.agent_vec_env("MCPCellFree-v0", n_envs=6, reward="difference")

# The utility pays an action at once, so the learner can do without a discount.
model = PPO(
    mcpgym.CandidatePolicy,  # or "MlpPolicy", which has weights of its own for each candidate
    vec,
    n_steps=25,
    batch_size=300,
    n_epochs=4,
    gamma=0.0,
    learning_rate=1e-3,
    seed=0,
)
model.learn(steps)

policies = {"dcc": "dcc", "random": "random", "independent PPO": model}
print(mcpgym.evaluate(policies, episodes=20 if sys.argv[1:] else 1, workers=1, progress=False))
