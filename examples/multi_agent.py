"""A multi-agent loop on MCPLinks-v0, in which every site follows one rule by itself.

A site listens to the candidates that hear what disturbs its users. It asks for less from a
candidate whose backhaul is short of capacity.
"""

import numpy as np

import mcpgym

env = mcpgym.parallel_env("MCPLinks-v0", reward="team")
feature = {name: column for column, name in enumerate(env.gym_env.feature_names)}
SIX_BITS = env.gym_env.scenario.backhaul.bits.index(6)


def listen_to_useful(observation):
    """A level of bits for each candidate, from the site's own row for it."""
    overlap = observation[:, feature["overlap"]]
    free_capacity = observation[:, feature["free_capacity"]]
    threshold = 0.2 * np.exp(-free_capacity)
    return np.where(overlap > threshold, SIX_BITS, 0)


def listen_to_nobody(observation):
    return np.zeros(len(observation), int)


for rule in (listen_to_nobody, listen_to_useful):
    observations, infos = env.reset(seed=0)
    team_rewards = []
    while env.agents:
        actions = {agent: rule(observations[agent]) for agent in env.agents}
        observations, rewards, terminations, truncations, infos = env.step(actions)
        team_rewards.append(rewards["site_0"])
    print(f"{rule.__name__}: {np.mean(team_rewards):.1f} bit/s/Hz a step")
