"""The baselines' tuned parameters and returns on tiny scenarios."""

import gymnasium as gym
from release_episodes import ENV_ID, IMPERFECT, cost_model, small

import mcpgym

TUNING_EPISODES = 6
# Not "random": it is seeded with the bits of the channel, whose last ones vary between processors.
BASELINES = [
    *("no-cooperation", "full-cooperation", "best-fixed", "greedy", "static"),
    *("tracker", "one-step", "lookahead", "forward", "fixed:1.5,4", "static:lam=inf"),
    *("greedy:net_gain=true", "greedy:3,false,false", "tracker:margin=1.2"),
]


def steep_cost(**amounts):
    return 4 * cost_model(**amounts)


# Links are so dear that the best constant action is neither full cooperation nor none. Several
# actions give each of those, and rounding would choose among them.
_BACKHAUL = {"capacity_per_site": 1.5, "buffer_per_site": 3}
_PRICED = _BACKHAUL | {"link_price": 0.3, "delay_price": 0.2, "overflow_price": 3}
# Tuning takes another path for each of these.
SCENARIOS = {
    "small": small(episode_steps=10, backhaul=_PRICED),
    "imperfect": small(episode_steps=6, backhaul=_BACKHAUL, channel=IMPERFECT),
    "cost-model": small(episode_steps=6, backhaul=_BACKHAUL | {"cost_model": steep_cost}),
    "forward": small(episode_steps=6, backhaul=_PRICED, cooperation={"scheme": "forward"}),
}


def numbers(parameters):
    """The parameters that the results print; the others are tables whose layout is private."""
    return {key: value for key, value in parameters.items() if isinstance(value, int | float)}


def score(scenario):
    options = {"episodes": 2, "tuning_episodes": TUNING_EPISODES, "workers": 1, "progress": False}
    result = mcpgym.evaluate(BASELINES, SCENARIOS[scenario], **options)
    return {
        name: {
            "parameters": numbers(result.parameters[name]),
            "returns": result.values(name, "return"),
            "load": result.values(name, "load"),
        }
        for name in BASELINES
    }


def play_by_hand(scenario, name):
    """The parameters of `make_baseline`, and its return on the first evaluation episode."""
    env = gym.make(ENV_ID, scenario=SCENARIOS[scenario])
    policy = mcpgym.make_baseline(name, env, tuning_episodes=TUNING_EPISODES)
    observation, _ = env.reset(seed=1_000_000)
    total, truncated = 0.0, False
    while not truncated:
        observation, reward, _, truncated, _ = env.step(policy.predict(observation)[0])
        total += reward
    return policy.parameters, total
