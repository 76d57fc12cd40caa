"""The action spaces of MCPCellFree-v0, and how their points stand for power and bits."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcpgym.algorithms.quantised.plain import checked_amounts
from mcpgym.backhaul import BITS_PER_LOAD, Backhaul
from mcpgym.envs.actions import AgentActions
from mcpgym.scenario import Scenario

# The levels of power, as shares of full power: off, then −30 to 0 dB in steps of 5.
POWER_LEVELS = np.array([0.0, *10 ** np.arange(-3, 0.1, 0.5)])
# A Box spans so many dB below full power. Its lower end is off, so the levels lie evenly in it.
BOX_DB = 35.0
_INSIDE_BOX = float(np.nextafter(np.float32(-1), np.float32(0)))


class Decisions(NamedTuple):
    """Decoded actions. A part is None if `cooperation.control` leaves it out."""

    power: np.ndarray | None  # (J, N_U) shares of full power
    bits: np.ndarray | None  # (J, N_U, K) asked of each candidate


class CellFreeActions(AgentActions):
    """A row for each user: its power, then the bits of each candidate."""

    example = "power, bits"

    def __init__(self, scenario: Scenario, n: int, n_users: int, n_candidates: int) -> None:
        control, self._box = scenario.cooperation.control, scenario.action_mode == "box"
        self._has_power, self._has_bits = control != "links", control != "power"
        self._links = (n_users, n_candidates)
        # Each env's levels of bits, which an episode's options may change.
        self.bit_levels = np.tile(np.array(scenario.backhaul.bits, float), (n, 1))
        levels = [len(POWER_LEVELS)] * self._has_power
        levels += [len(scenario.backhaul.bits)] * (n_candidates * self._has_bits)
        shape = (n_users, len(levels)) if self._has_bits else (n_users,)
        super().__init__("user", shape, None if self._box else np.array(levels, np.int64))

    def begin(self, row: int, backhaul: Backhaul) -> None:
        self.bit_levels[row] = backhaul.bits

    def decode_all(self, actions: Any) -> Decisions:
        rows = super().decode_all(actions).reshape(len(actions), self._links[0], -1)
        power = self._power_of(rows[:, :, 0]) if self._has_power else None
        bits = self._bits_of(rows[:, :, int(self._has_power) :]) if self._has_bits else None
        return Decisions(power, bits)

    def _power_of(self, entries: np.ndarray) -> np.ndarray:
        if not self._box:
            return POWER_LEVELS[entries]
        return np.where(entries > -1, 10 ** (BOX_DB * (entries - 1) / 20), 0.0)

    def _bits_of(self, entries: np.ndarray) -> np.ndarray:
        if self._box:
            return (entries + 1) / 2 * most_bits(self.bit_levels)[:, None, None]
        return self.bit_levels[np.arange(len(entries))[:, None, None], entries]

    def encode(self, power: ArrayLike, bits: ArrayLike) -> np.ndarray:
        """The action of env 0 that comes nearest."""
        shares = checked_amounts("power", power, self._links[:1])
        if shares.max() > 1:
            raise ValueError(f"power holds {shares.max():g}; give shares of full power, 0 to 1")
        asked = checked_amounts("bits", bits, self._links)
        parts = [self._power_entries(shares)[:, None]] * self._has_power
        parts += [self._bits_entries(asked)] * self._has_bits
        return np.hstack(parts).ravel().astype(self.space.dtype)

    def grid_in_box(self) -> np.ndarray:
        """The points of the levels of power, and after them those of the levels of bits."""
        if self._has_bits and math.inf in (levels := self.bit_levels[0]):
            raise ValueError(
                f"a Box has no exact link, as backhaul.bits={levels.tolist()} has; use "
                "action_mode='multidiscrete'"
            )
        parts = [self._power_entries(POWER_LEVELS)] * self._has_power
        parts += [self._bits_entries(self.bit_levels[0])] * self._has_bits
        return np.concatenate(parts).astype(np.float32)

    def _power_entries(self, shares: np.ndarray) -> np.ndarray:
        points = 1 + 20 * np.log10(np.maximum(shares, 1e-300)) / BOX_DB
        if self._box:
            return np.where(shares > 0, np.maximum(points, _INSIDE_BOX), -1.0)
        levels = np.rint((points + 1) / 2 * (len(POWER_LEVELS) - 1))
        return np.where(shares > 0, np.maximum(levels, 1), 0)

    def _bits_entries(self, asked: np.ndarray) -> np.ndarray:
        levels = self.bit_levels[0]
        if self._box:
            return np.minimum(2 * asked / most_bits(levels) - 1, 1.0)
        # An exact link counts as the 8 bits that it costs, but stays above all other levels.
        exact = max(BITS_PER_LOAD, levels[levels < math.inf].max() + 1)
        distances = np.minimum(asked, exact)[..., None] - np.minimum(levels, exact)
        return np.abs(distances).argmin(axis=-1)


def most_bits(levels: np.ndarray) -> np.ndarray:
    """The upper end of the Box: along the last axis, the largest finite level, or else 8."""
    largest = np.where(levels < math.inf, levels, 0).max(axis=-1)
    return np.where(largest > 0, largest, BITS_PER_LOAD)
