"""Train with Stable-Baselines3 directly, on the batched env. Usage: train_sb3.py [STEPS]

The default number of steps only shows that it runs; try 100000.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import mcpgym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 512

envs = VecNormalize(mcpgym.SB3VecEnv(8), norm_obs=False, gamma=0.9)
model = PPO("MlpPolicy", envs, n_steps=64, gamma=0.9, gae_lambda=0.8, learning_rate=1e-3, seed=0)


def reward_per_step():
    unseen = VecMonitor(mcpgym.SB3VecEnv(2))
    unseen.seed(1_000_000)
    returns, lengths = evaluate_policy(model, unseen, 2, return_episode_rewards=True)
    return sum(returns) / sum(lengths)


print(f"untrained: {reward_per_step():.1f} bit/s/Hz")
model.learn(steps)
print(f"after {steps} steps: {reward_per_step():.1f} bit/s/Hz")
