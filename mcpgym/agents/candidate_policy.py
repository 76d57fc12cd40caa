"""A Stable-Baselines3 policy for one agent, with the same weights for each of its candidates."""

import copy
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from mcpgym._pickles import picklable
from mcpgym.agents.run import require_agents_extra

require_agents_extra()

import torch  # noqa: E402
from stable_baselines3.common.distributions import (  # noqa: E402
    Distribution,
    make_proba_distribution,
)
from stable_baselines3.common.policies import ActorCriticPolicy  # noqa: E402
from stable_baselines3.common.type_aliases import Schedule  # noqa: E402
from torch import nn  # noqa: E402


@picklable  # a saved model names its policy's class
class CandidatePolicy(ActorCriticPolicy):
    """A policy for `agent_vec_env` that treats all candidates of an agent alike.

    Give it to a stock algorithm in place of "MlpPolicy", as in `PPO(mcpgym.CandidatePolicy, vec)`.
    Each candidate's row passes through the same layers, and from the second layer on it also sees
    the mean of the agent's rows. A row gives the scores of its own link. Their mean gives those of
    an entry that belongs to no candidate, such as a user's power. The critic has layers of its own.

    No weight depends on the number or the order of the candidates, so `predict` takes any number.
    It takes the `policy_kwargs` of "MlpPolicy". `net_arch` and `activation_fn` shape those layers.
    """

    def __init__(
        self, observation_space: Any, action_space: Any, lr_schedule: Schedule, **options: Any
    ) -> None:
        if not isinstance(observation_space, spaces.Box):
            raise ValueError(
                "CandidatePolicy takes rows of features and no Dict; choose another "
                "observation_mode than 'channel', or use 'MultiInputPolicy'"
            )
        if options.get("use_sde"):
            raise ValueError("CandidatePolicy does not explore with use_sde=True; leave that out")
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        shape: Any = self.observation_space.shape
        widths = _output_widths(self.action_space)
        self._n_links = _n_links(shape, len(widths))
        self._n_own = len(widths) - self._n_links
        if len(shape) > 2 or self._n_own > 1:
            raise ValueError(
                f"CandidatePolicy is for one agent, but got observations of shape {shape} and "
                f"{len(widths)} entries of an action; train it on mcpgym.agent_vec_env"
            )
        arch = self.net_arch
        pi, vf = (arch["pi"], arch["vf"]) if isinstance(arch, dict) else (arch, arch)
        actor, critic = (_RowLayers(shape[-1], each, self.activation_fn) for each in (pi, vf))
        self.mlp_extractor = _ActorAndCritic(actor, critic)  # type: ignore[assignment]
        own, link = widths[0] if self._n_own else 0, widths[-1] if self._n_links else 0
        self.action_net = nn.Linear(actor.width, own + link)
        self.own_outputs = own
        self.value_net = nn.Linear(critic.width, 1)
        if isinstance(self.action_space, spaces.Box):
            self.log_std = nn.Parameter(torch.full((own + link,), float(self.log_std_init)))
        if self.ortho_init:
            gains = {self.mlp_extractor: np.sqrt(2), self.action_net: 0.01, self.value_net: 1}
            for module, gain in gains.items():
                module.apply(lambda layer, gain=gain: self.init_weights(layer, gain))  # type: ignore[misc]
        self.optimizer = self.optimizer_class(
            self.parameters(),
            lr=lr_schedule(1),  # type: ignore[call-arg]
            **self.optimizer_kwargs,
        )

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        outputs = self._in_order_of_action(self.action_net(latent_pi))
        if not isinstance(self.action_space, spaces.Box):
            return self.action_dist.proba_distribution(outputs)
        log_std = self._in_order_of_action(self.log_std.expand(1, latent_pi.shape[1], -1))
        return self.action_dist.proba_distribution(outputs, log_std[0])

    def _in_order_of_action(self, by_row: torch.Tensor) -> torch.Tensor:
        """From (batch, rows, outputs): the mean of the agent's own outputs, then those of links."""
        own, links = by_row[..., : self.own_outputs], by_row[..., self.own_outputs :]
        return torch.cat([own.mean(dim=1), links.flatten(1)], dim=1)

    def predict(self, observation: Any, *args: Any, **options: Any) -> tuple[np.ndarray, Any]:
        """As in any policy, but an agent may have another number of candidates than in training."""
        shape = np.shape(observation)
        has_rows = len(self.observation_space.shape or ()) == 2 and len(shape) >= 2
        policy = self.for_candidates(shape[-2]) if has_rows else self
        return ActorCriticPolicy.predict(policy, observation, *args, **options)

    def for_candidates(self, count: int) -> "CandidatePolicy":
        """This policy, with the same weights, in the spaces of an agent with `count` candidates."""
        rows: Any = self.observation_space
        if count == len(rows.low):
            return self
        twin, actions = copy.copy(self), self.action_space
        twin.observation_space = spaces.Box(*(end[[0] * count] for end in (rows.low, rows.high)))
        if self._n_links:
            entries = [0] * self._n_own + [-1] * count
            if isinstance(actions, spaces.Box):
                twin.action_space = spaces.Box(actions.low[entries], actions.high[entries])
            else:
                twin.action_space = spaces.MultiDiscrete(actions.nvec[entries])  # type: ignore[attr-defined]
            twin.action_dist = make_proba_distribution(twin.action_space)
        return twin


def _output_widths(actions: Any) -> list[int]:
    """For each entry of an action, the network's outputs: a score for each level, or one mean."""
    if isinstance(actions, spaces.Box):
        return [1] * len(actions.low)
    return [int(actions.n)] if isinstance(actions, spaces.Discrete) else actions.nvec.tolist()


def _n_links(observation_shape: tuple[int, ...], n_entries: int) -> int:
    """How many entries, at the end of an action, belong to the rows: all of these, or none."""
    n_rows = observation_shape[0] if len(observation_shape) == 2 else 0
    return n_rows if n_entries >= n_rows else 0


class _RowLayers(nn.Module):
    """(batch, rows · features) -> (batch, rows, `width`)."""

    def __init__(self, n_features: int, widths: Sequence[int], activation: type[nn.Module]) -> None:
        super().__init__()
        sizes = list(itertools.pairwise([n_features, *widths]))
        self.n_features, self.width = n_features, [n_features, *widths][-1]
        self.activation = activation()
        self.from_row = nn.ModuleList(nn.Linear(*size) for size in sizes)
        self.from_mean = nn.ModuleList(nn.Linear(*size, bias=False) for size in sizes[1:])

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        rows = features.unflatten(1, (-1, self.n_features))
        for depth, layer in enumerate(self.from_row):
            update = layer(rows)
            if depth:
                update = update + self.from_mean[depth - 1](rows.mean(dim=1, keepdim=True))
            rows = self.activation(update)
        return rows


class _ActorAndCritic(nn.Module):
    """In the place of Stable-Baselines3's `MlpExtractor`."""

    def __init__(self, actor: _RowLayers, critic: _RowLayers) -> None:
        super().__init__()
        self.actor, self.critic = actor, critic

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self.actor(features)

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self.critic(features).mean(dim=1)
