"""Train an agent on a cooperation scheme of your own. Usage: train_on_own_scheme.py [STEPS]

The scheme gives λ a meaning of its own and ignores N_C: a site fetches the samples of every site
that hears its user with an SNR above λ. The default number of steps only shows that it runs; try
50000.
"""

import sys

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import mcpgym


def above_threshold(H, lam, n_clusters, *, antennas, serving, seed):
    site_of_antenna = np.arange(len(H)) // antennas
    W = np.zeros(H.T.shape, complex)
    for user, site in enumerate(serving):
        snr = np.bincount(site_of_antenna, abs(H[:, user]) ** 2)
        fetched = (snr > lam)[site_of_antenna] | (site_of_antenna == site)
        W[user, fetched] = mcpgym.lmmse(H[fetched])[user]
    return mcpgym.make_solution(W, antennas=antennas, serving=serving)


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 256
scenario = mcpgym.load_scenario(
    network={"rings": 1},
    cooperation={"scheme": above_threshold, "lam_range": (0.1, 1000)},
    episode_steps=50,
)

envs = VecNormalize(mcpgym.SB3VecEnv(4, scenario), norm_obs=False, gamma=0.9)
model = PPO("MlpPolicy", envs, n_steps=64, gamma=0.9, learning_rate=1e-3, seed=0).learn(steps)

policies = {"no-cooperation": "no-cooperation", "threshold 10": "fixed:lam=10", "PPO": model}
print(mcpgym.evaluate(policies, scenario, episodes=4, workers=1, progress=False))
