"""PPO for a shared policy, with a reward for every level of every entry of the action."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.common.utils import FloatSchedule, obs_as_tensor

from mcpgym.agents.policy import map_parts

# No level becomes rarer than e⁻³⁰ of the best. Smaller numbers slow some processors greatly.
_LEAST_SCORE = -30.0


class SharedPolicy(BasePolicy):
    """Draws each entry of the action by itself, from the scores that `network` gives its levels.

    Args:
        network: (n_features, n_levels) -> a torch module from a batch of observations to scores.
        local: whether the network is shown each site by itself, so that no site can use what
            another one sees.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.MultiDiscrete,
        lr_schedule: Schedule,
        network: Callable[[int, int], torch.nn.Module],
        local: bool,
        use_sde: bool = False,
    ) -> None:
        super().__init__(observation_space, action_space)
        rows: Any = observation_space
        rows = rows["summary"] if isinstance(observation_space, spaces.Dict) else rows
        *entries, n_features = rows.shape
        self._scores_shape = (*entries, int(action_space.nvec[0]))
        self.sees_agents_apart = local
        self._make_network, self.network = network, network(n_features, self._scores_shape[-1])
        if not isinstance(self.network, torch.nn.Module):
            raise TypeError(f"the network must be a torch.nn.Module, not {self.network!r}")
        self.optimizer = torch.optim.Adam(
            self.parameters(), lr_schedule(1), betas=(0.9, 0.99), fused=True
        )

    def forward(self, observations: PyTorchObs) -> torch.Tensor:
        """(batch, levels, entries): log-probabilities. torch is quicker along a long last axis."""
        shown: Any = observations
        batch_size = len(shown["summary"] if isinstance(shown, Mapping) else shown)
        wanted = (batch_size, *self._scores_shape)
        if self.sees_agents_apart:
            shown, wanted = shown.flatten(0, 1)[:, None], (batch_size * wanted[1], 1, *wanted[2:])
        scores = self.network(shown)
        if scores.shape != wanted:
            raise ValueError(
                f"the network gave scores of shape {tuple(scores.shape)}; it must give one for "
                f"each level of each row, {wanted}"
            )
        scores = scores.reshape(batch_size, -1, wanted[-1]).transpose(1, 2).contiguous()
        best = scores.detach().amax(dim=1, keepdim=True)
        return (scores - best).clamp(min=_LEAST_SCORE).log_softmax(dim=1)

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> torch.Tensor:
        log_probabilities = self(observation)
        return log_probabilities.argmax(1) if deterministic else _draw(log_probabilities.exp())

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "lr_schedule": self._dummy_schedule,
            "network": self._make_network,
            "local": self.sees_agents_apart,
        }


def _draw(probabilities: torch.Tensor) -> torch.Tensor:
    """(batch, entries): a level for each entry."""
    below = probabilities[:, :-1].cumsum(dim=1)
    return (below < torch.rand(len(below), 1, below.shape[2], device=below.device)).sum(dim=1)


class _Rollout(NamedTuple):
    """S env steps. The last two are (S, levels, entries)."""

    observations: Any
    probabilities: torch.Tensor
    advantages: torch.Tensor


class SharedPPO(PPO):
    """PPO whose clipped objective is summed over all levels of an entry, not sampled at one.

    Its env must offer `level_rewards`. A level's advantage is its reward less the mean reward of
    its entry under the policy, so there is neither a critic nor a discount. The arguments are
    PPO's; `ent_coef` weighs the entropy of each entry, and may follow a schedule.
    """

    policy: Any

    def __init__(
        self,
        policy: Any,
        env: Any,
        learning_rate: float | Schedule = 3e-3,
        n_steps: int = 4,
        batch_size: int = 8,
        n_epochs: int = 1,
        clip_range: float | Schedule = 1.0,
        ent_coef: float | Schedule = 0.0,
        max_grad_norm: float = 0.5,
        policy_kwargs: dict[str, Any] | None = None,
        seed: int | None = None,
        device: torch.device | str = "auto",
        _init_setup_model: bool = True,
    ) -> None:
        super().__init__(
            policy,
            env,
            learning_rate,
            n_steps,
            batch_size,
            n_epochs,
            clip_range=clip_range,
            normalize_advantage=False,
            max_grad_norm=max_grad_norm,
            policy_kwargs=policy_kwargs,
            seed=seed,
            device=device,
            _init_setup_model=_init_setup_model,
        )
        self.ent_coef = ent_coef  # type: ignore[assignment]
        self._rollout: _Rollout | None = None

    def _setup_model(self) -> None:
        super()._setup_model()
        # A model that release 1.1.0 saved holds its `ent_coef` under this name, beside one of 0.
        stored = vars(self).pop("entropy_schedule", 0.0)
        self.ent_coef = self.ent_coef or stored

    def collect_rollouts(
        self, env: Any, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        """Play `n_rollout_steps` in each env. False if the callback ends the training."""
        self.policy.set_training_mode(False)
        callback.on_rollout_start()
        steps = []
        for _ in range(n_rollout_steps):
            observations = obs_as_tensor(self._last_obs, self.device)  # type: ignore[arg-type]
            with torch.no_grad():
                probabilities = self.policy(observations).exp()
            actions = _draw(probabilities.cpu()).numpy()
            by_level = torch.as_tensor(env.level_rewards(actions)).transpose(1, 2)
            self._last_obs, rewards, dones, infos = env.step(actions)
            self._last_episode_starts = dones
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False
            self._update_info_buffer(infos, dones)
            by_level = by_level.to(probabilities, memory_format=torch.contiguous_format)
            advantages = by_level - (probabilities * by_level).sum(dim=1, keepdim=True)
            steps.append((observations, probabilities, advantages))
        self._rollout = _Rollout(*map(_joined, zip(*steps, strict=True)))
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Update the policy from the last rollout."""
        assert self._rollout is not None
        self.policy.set_training_mode(True)
        self._update_learning_rate(self.policy.optimizer)
        remaining, records = max(self._current_progress_remaining, 0), defaultdict(list)
        clip_range = self.clip_range(remaining)  # type: ignore[operator]
        ent_coef = FloatSchedule(self.ent_coef)(remaining)
        for _ in range(self.n_epochs):
            for batch in torch.randperm(len(self._rollout.advantages)).split(self.batch_size):
                observations, before, advantages = (_taken(part, batch) for part in self._rollout)
                log_probabilities = self.policy(observations)
                now = log_probabilities.exp()
                gain = clipped_gain(now, before, advantages, clip_range)
                entropy = -(now * log_probabilities).sum(dim=1).mean()
                self.policy.optimizer.zero_grad()
                (-gain - ent_coef * entropy).backward()
                torch.nn.utils.clip_grad_norm_(
                    self.policy.parameters(), self.max_grad_norm, foreach=True
                )
                self.policy.optimizer.step()
                records["policy_gradient_loss"].append(-gain.item())
                records["entropy_loss"].append(-entropy.item())
            self._n_updates += 1
        for name, values in records.items():
            self.logger.record(f"train/{name}", np.mean(values))

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_rollout"]


def clipped_gain(
    now: torch.Tensor, before: torch.Tensor, advantages: torch.Tensor, clip_range: float
) -> torch.Tensor:
    """The mean of PPO's objective when levels (axis 1) are drawn with the chances `before`."""
    clipped = now.detach().clamp((1 - clip_range) * before, (1 + clip_range) * before)
    is_held = clipped * advantages < now.detach() * advantages
    return (torch.where(is_held, clipped, now) * advantages).sum(dim=1).mean()


def _joined(parts: tuple[Any, ...]) -> Any:
    if isinstance(parts[0], Mapping):
        return {key: torch.cat([part[key] for part in parts]) for key in parts[0]}
    return torch.cat(parts)


def _taken(part: Any, rows: torch.Tensor) -> Any:
    return map_parts(lambda tensor: tensor[rows], part)
