"""Under NUMBA_DISABLE_JIT=1 the kernels run as plain Python, with the same results."""

import os
import pickle
import subprocess
import sys

import numpy as np
from gymnasium.spaces import flatten

import mcpgym
from mcpgym.algorithms.schemes import SCHEMES
from mcpgym.envs import TASKS, make_batch

NETWORK = {"sites": [(0, 0), (700, 100), (200, 900), (-800, 300)]}
HARDER = {
    "scenario": "default",
    "network": NETWORK | {"antennas": 2},
    "channel": {"csi_error": 0.05, "handover_hysteresis_db": 0},
    "utility": "proportional_fair",
}


def cases():
    for env_id, task in TASKS.items():
        for mode in task.options.observation_mode:
            yield {"env": env_id, "observation_mode": mode} | HARDER
        if "cooperation.scheme" not in task.options.own:
            yield {"env": env_id, "network": NETWORK}
            continue
        for scheme, solvers in SCHEMES.items():
            for solver in solvers:
                cooperation = {"scheme": scheme, "solver": solver}
                yield {"env": env_id, "network": NETWORK, "cooperation": cooperation}


def play(options):
    batch = make_batch(2, threads=2, **options)
    batch.action_space.seed(0)
    batch.reset(seed=0)
    numbers = []
    for _ in range(3):
        observations, rewards, _, _, info = batch.step(batch.action_space.sample())
        numbers += [flatten(batch.observation_space, observations), rewards, info["load"]]
    return np.concatenate(numbers)


def on_arrays():
    H = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    H[:, 3] = 0  # a user whom nobody hears has the kernels divide by zero
    solutions = [
        mcpgym.sparse_lmmse(H, 0.1, refit=True),
        mcpgym.dynamic_clustering(H, 0.1, 2, seed=0),
        mcpgym.greedy_clustering(H, 2, seed=0),
        mcpgym.forward_selection(H, links=3),
        mcpgym.admm_lmmse(H, 0.1),
    ]
    return np.concatenate([mcpgym.user_rates(solution.W, H) for solution in solutions])


def results():
    return {repr(options): play(options) for options in cases()} | {"arrays": on_arrays()}


def test_every_task_scheme_and_solver_gives_the_compiled_results():
    command = [sys.executable, "-W", "error::RuntimeWarning", __file__]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    plain = pickle.loads(printed)
    for case, compiled in results().items():
        np.testing.assert_allclose(plain[case], compiled, rtol=1e-6, atol=1e-6, err_msg=case)


if __name__ == "__main__":
    sys.stdout.buffer.write(pickle.dumps(results()))
