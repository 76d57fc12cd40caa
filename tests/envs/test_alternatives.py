"""What the other levels of an action would have earned, against playing each of them."""

import copy

import numpy as np
import pytest
from task_tools import LINKS, SITES, SMALL, VARIANTS

from mcpgym.envs import make_batch, make_env
from mcpgym.envs.alternatives import alternatives
from mcpgym.envs.single import simulator_of

CASES = [(env_id, options) for env_id in (LINKS, SITES) for options in VARIANTS.values()]
NAMES = [f"{env_id} {name}" for env_id in (LINKS, SITES) for name in VARIANTS]
CASES += [(LINKS, {"network": SMALL, "backhaul": {"topology": "shared", "bits": (0, 3, np.inf)}})]
CASES += [(SITES, {"network": SMALL, "cooperation": {"scheme": "forward"}})]
NAMES += ["shared queue", "forward"]


@pytest.mark.parametrize(("env_id", "options"), CASES, ids=NAMES)
def test_each_level_earns_what_playing_it_earns(env_id, options):
    tight = {"capacity_per_site": 2, "buffer_per_site": 3} | options.get("backhaul", {})
    options = options | {"env": env_id, "backhaul": tight}
    batch, env = make_batch(2, threads=2, **options), make_env(**options)
    batch.reset(seed=4)
    env.reset(seed=5)
    batch.action_space.seed(0)
    for _ in range(3):
        actions = batch.action_space.sample()
        found, action = alternatives(simulator_of(batch), actions), actions[1]
        for entry in np.random.default_rng(0).permutation(len(action))[:3]:
            rewards, backlogs = [], []
            for level in range(env.action_space.nvec[entry]):
                changed = np.where(np.arange(len(action)) == entry, level, action)
                _, reward, *_, info = copy.deepcopy(env).step(changed)
                rewards.append(reward)
                backlogs.append(info["backlog"])
            for ours, played in ((found.reward, rewards), (found.backlog, backlogs)):
                np.testing.assert_allclose(np.diff(ours[1, entry]), np.diff(played), atol=1e-6)
        # Asking changed nothing.
        assert batch.step(actions)[1][1] == env.step(action)[1]
