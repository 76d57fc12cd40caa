"""Gymnasium's record of how an env was made, for an env that ends its own episodes."""

import dataclasses
import sys
from typing import Any

from gymnasium.envs.registration import EnvSpec


class EpisodeSpec(EnvSpec):
    """Its `max_episode_steps` is the length that is played: the env's own, or a shorter limit.

    Gymnasium reads that field for two ends. Wrappers and users want the length. But `gym.make`
    takes it as a limit for the next env, whose own length may be another. So Gymnasium's
    registration module, and the JSON that it reads, are told only of a limit that was given.
    """

    own_steps: int | None = None

    @classmethod
    def of(cls, spec: EnvSpec, own_steps: int) -> "EpisodeSpec":
        ours = cls(**_as_given(spec))
        ours.own_steps = own_steps
        return ours

    @property
    def max_episode_steps(self) -> int | None:
        if sys._getframe(1).f_globals["__name__"] == EnvSpec.__module__:
            return self.limit
        return min(filter(None, (self.own_steps, self.limit)), default=None)

    @max_episode_steps.setter
    def max_episode_steps(self, limit: int | None) -> None:
        self.limit = limit

    def to_json(self) -> str:
        return EnvSpec(**_as_given(self)).to_json()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and _as_given(self) == _as_given(other)


def _as_given(spec: EnvSpec) -> dict[str, Any]:
    given = {one.name: getattr(spec, one.name) for one in dataclasses.fields(spec) if one.init}
    return given | ({"max_episode_steps": spec.limit} if isinstance(spec, EpisodeSpec) else {})
