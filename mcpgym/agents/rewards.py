"""The reward that an agent learns from, and the record of what it really earned."""

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

INFO_KEYS = ("reference_utility", "backlog")


class TrainingReward(VecEnvWrapper):
    """Pays ``scale * (reward - reference - backlog_price * growth)``, and sums up episodes.

    The reference is the utility without cooperation on the same channel. No action changes it, so
    subtracting it shifts every policy's return alike and leaves the best policy the best, while it
    removes most of the variance that the drop and the fading add.

    The growth of the backlog sums over an episode to the last backlog, so charging it hardly
    changes a return. It moves the cost of filling the queue to the step that fills it, which lets
    the agent learn with a short horizon and so with little noise.

    ``finished`` collects (steps, sum of rewards, sum of references) of each episode. These and
    ``info["episode"]`` are in the env's own reward, which for an agent is that of its team.
    """

    def __init__(
        self, venv: VecEnv, subtract_reference: bool, scale: float, backlog_price: float
    ) -> None:
        super().__init__(venv)
        self._subtract, self._scale = subtract_reference, scale
        self._backlog_price, self._backlog = backlog_price, np.zeros(self.num_envs)
        self._sums = np.zeros((self.num_envs, 3))
        self.finished: list[list[float]] = []

    def open_sums(self) -> np.ndarray:
        """The three sums of `finished`, over all episodes that are under way."""
        return self._sums.sum(axis=0)

    def reset(self) -> VecEnvObs:
        observations = self.venv.reset()
        self._sums[:] = self._backlog[:] = 0
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        reference, backlog = (np.array([info[key] for info in infos]) for key in INFO_KEYS)
        self._sums[:, 0] += 1
        by_agent = "team_reward" in infos[0]
        self._sums[:, 1] += [info["team_reward"] for info in infos] if by_agent else rewards
        self._sums[:, 2] += reference
        for i in np.flatnonzero(dones):
            self.finished.append(self._sums[i].tolist())
            infos[i]["episode"] = {"l": int(self._sums[i, 0]), "r": self._sums[i, 1]}
            self._sums[i] = 0
        shaped = rewards - reference if self._subtract else rewards
        shaped = shaped - self._backlog_price * (backlog - self._backlog)
        self._backlog = np.where(dones, 0.0, backlog)
        return observations, (self._scale * shaped).astype(np.float32), dones, infos
