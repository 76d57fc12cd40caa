"""The utilities "long_term_fair" and "min_rate"."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from plain_cell_free import TINY, make
from scipy.stats import gmean
from task_tools import SMALL, play

from mcpgym.algorithms.utilities import make_utility
from mcpgym.envs import TASKS

TYPICAL = {"long_term_fair": gmean, "min_rate": np.min}
utilities = pytest.mark.parametrize("name", TYPICAL)
examples = settings(derandomize=True, deadline=None, max_examples=25)
ENV = np.zeros(1, np.int64)


def paid(name, rates):
    """The utility of each row of `rates` in turn, and the `Utility` after them."""
    utility, steps = make_utility(name, 1, rates.shape[1]), []
    utility.begin(0)
    for row in rates[:, None]:
        steps.append(utility.pay(ENV, row).item())
        utility.advance(ENV, row)
    return steps, utility


@utilities
@examples
@given(seed=st.integers(0, 2**32), env_id=st.sampled_from(list(TASKS)))
def test_the_running_average_of_the_utilities_is_g(name, seed, env_id):
    env = gym.make(env_id, network=SMALL, utility=name).unwrapped
    env.reset(seed=seed)
    running, averages = 7.0, np.ones(7)
    for *_, info in play(env, 10, seed):
        running = 0.95 * running + 0.05 * info["utility"]
        averages = 0.95 * averages + 0.05 * info["user_rates"]
        assert running == pytest.approx(7 * TYPICAL[name](averages))
    assert env.average_rates == pytest.approx(averages)


@utilities
@examples
@given(rates=arrays(float, (40, 3), elements=st.just(0.0) | st.floats(0, 30)))
def test_no_timing_earns_more_than_the_users_total_rates_allow(name, rates):
    # The first average of 1 counts as 19 earlier steps at that rate.
    bound = 3 * (TYPICAL[name](rates.sum(axis=0) + 19) - 19)
    assert sum(paid(name, rates)[0]) <= bound + 1e-9


@utilities
def test_a_burst_does_not_make_up_for_starving(name):
    steady, bursts = np.full((200, 2), 2.0), np.zeros((200, 2))
    bursts[np.arange(200), np.arange(200) // 50 % 2] = 4.0
    assert sum(paid(name, steady)[0]) == pytest.approx(800)
    assert sum(paid(name, bursts)[0]) < 700


@utilities
def test_a_starved_users_average_stops_at_the_floor(name):
    env = make(**TINY, utility=name)
    for _ in range(200):
        observation, *_, info = env.step(env.encode_action([0, 1, 1, 1, 1]))
    assert env.average_rates[0] == 0.001 and env.weights.argmax() == 0
    assert observation in env.observation_space and np.isfinite(info["utility"])


def test_a_weight_is_the_slope_of_g():
    utility = paid("long_term_fair", np.tile([0.1, 2.0, 7.0], (30, 1)))[1]
    at, steps = utility.averages[0], 1e-6 * np.eye(3)
    slopes = 3 * (gmean(at + steps, axis=1) - gmean(at - steps, axis=1)) / 2e-6
    assert utility.weights()[0] == pytest.approx(slopes)


def test_the_weights_of_min_rate_go_to_the_users_near_the_least():
    weights = paid("min_rate", np.tile([2.0, 2.0, 2.1, 4.0], (200, 1)))[1].weights()[0]
    assert weights.sum() == pytest.approx(4) and weights[0] == weights[1]
    assert weights[0] > weights[2] > weights[0] / 2 and weights[3] < 0.001
