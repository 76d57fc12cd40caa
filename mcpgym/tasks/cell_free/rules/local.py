"""The rule `local`: each user decides from its own rows of the local observation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mcpgym.algorithms.utility import RATE_FLOOR
from mcpgym.backhaul import BITS_PER_LOAD, Backhaul, link_load
from mcpgym.baselines.base import Knowledge
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.envs.single import simulator_of
from mcpgym.tasks.cell_free.rules.base import CellFreeBaseline

# By the name of a feature, its values (..., N_U, K).
Features = Mapping[str, np.ndarray]
_SCALE = Parameter(float, tried=tuple(float(f"{1.5**k:.2g}") for k in range(-10, 9)), beyond=6)
# A user expects others to ask this much more of a sender than they did, as a share of its capacity.
_NEW_DEMAND = 0.3
# The feature `last_power` is −4/3 for a user that was off, and as low at the end of the Box.
_OFF = -1.333
_SLIGHT = 1e-6


class Conditions(NamedTuple):
    """What all users know throughout an episode."""

    powers: np.ndarray  # to choose from, rising
    bits: np.ndarray  # to choose from
    backhaul: Backhaul
    antennas: int
    data_share: float
    logarithmic: bool  # whether the utility is that of each rate's logarithm


class Local(CellFreeBaseline):
    """Each user takes the power and the bits whose gain most exceeds what they cost the others."""

    name = "local"
    knows = Knowledge.LOCAL
    parameter_types = {
        "sinr_scale": _SCALE,
        "harm_scale": Parameter(
            float, tried=(0, 0.2, 0.4, 0.6, 0.8, 0.95, 1.1, 1.25, 1.5, 2), beyond=6
        ),
        "return_scale": _SCALE._replace(low=1e-6),
        "weight_exponent": Parameter(
            float, low=-4, high=4, tried=(-1, -0.8, -0.6, -0.4, -0.2, 0, 0.2, 0.4, 0.7, 1, 1.5, 2)
        ),
        "signal_scale": _SCALE,
        "overlap_scale": _SCALE,
        "memory": Parameter(float, high=1, tried=(0, 0.2, 0.4, 0.55, 0.7, 0.85, 1)),
        "rivalry": _SCALE,
        "price": Parameter(float, tried=(0, 0.025, 0.05, 0.1, 0.15, 0.22, 0.33, 0.5, 0.75, 1.1)),
        "inertia": Parameter(float, tried=(0, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35)),
    }
    start = {
        "sinr_scale": 2.2,
        "harm_scale": 1.1,
        "return_scale": 5.1,
        "weight_exponent": 0,
        "signal_scale": 7.6,
        "overlap_scale": 0.44,
        "memory": 0.7,
        "rivalry": 0.13,
        "price": 0,
        "inertia": 0.04,
    }
    of_power = ("harm_scale", "return_scale", "weight_exponent")
    of_links = ("signal_scale", "overlap_scale", "memory", "rivalry", "price", "inertia")

    def decide(self) -> np.ndarray:
        env = self.env
        rows = simulator_of(env).observer.features[0].astype(float)
        if rows.size == 0:  # with one site there is no candidate, and so no row
            return env.encode_action(1.0, 0)
        features = dict(zip(env.feature_names, np.moveaxis(rows, -1, 0), strict=True))
        return env.encode_action(*choose(features, self.conditions(), self.parameters))

    def conditions(self) -> Conditions:
        env, valuation = self.env, simulator_of(self.env).state.utility.valuations[0, 0]
        return Conditions(
            self.power_levels() if self.decides_power else np.ones(1),
            self.bit_levels(),
            env.episode_scenario.backhaul,
            env.antennas,
            float(valuation["data_share"]),
            bool(valuation["logarithmic"]),
        )


def choose(
    x: Features, conditions: Conditions, values: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """The powers (..., N_U) and the bits (..., N_U, K). No user's choice reads another's rows."""
    sinr = values["sinr_scale"] * 10 ** (x["last_sinr"] + 1)
    power = _power(x, conditions, values, sinr)
    # Between the last SINR, which had links, and the present one, which has none.
    sinr = power * np.sqrt(sinr * 10 ** x["sinr_alone"])
    signal, residual = _link_model(x, conditions, values, power, 1 / (1 + sinr))
    return power[..., 0], _bits(x, conditions, values, signal, residual)


def _power(x: Features, conditions: Conditions, values: Parameters, sinr: np.ndarray) -> np.ndarray:
    """(..., N_U, 1): the level whose rate is worth most, less the harm that it does to others."""
    harm = values["harm_scale"] * np.maximum(10 ** x["harm"] - 0.01, 0.0)
    harm /= 2 ** (x["weight"] * values["weight_exponent"])
    # No combiner guards against a user that is off, so its harm looks larger than it will be.
    harm = np.where(x["last_power"] < _OFF, harm / values["return_scale"], harm)[..., :1]
    worth = np.log2(1 + conditions.powers * sinr[..., :1])
    if conditions.logarithmic:
        average = 2 ** (x["average_rate"][..., :1] + 1.5) / conditions.data_share
        worth = average * np.log(np.maximum(worth, RATE_FLOOR))
    return conditions.powers[(worth - conditions.powers * harm).argmax(axis=-1, keepdims=True)]


def _bit_worth(x: Features, conditions: Conditions) -> np.ndarray:
    """What one more bit in a user's log2(1 + SINR) is worth."""
    if conditions.logarithmic:
        return conditions.data_share / np.maximum(2 * x["last_rate"] + 3, 0.1)
    return conditions.data_share * 2 ** x["weight"]


def _link_model(
    x: Features, conditions: Conditions, values: Parameters, power: np.ndarray, mse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shares of a candidate's sample that tell something new of the user, and that are noise.

    A guess from long-term gains, moved towards what was measured if the user had the link.
    """
    heard = power * 10 ** (x["candidate_sinr"] - 1)
    guess = values["signal_scale"] * mse * heard / (1 + heard)
    guess += values["overlap_scale"] * (1 - mse) * (x["overlap"] / 2) ** 2
    unpredictable = 2 ** (-4 * x["predictable_bits"])
    noise_share = 2 ** (
        -(x["exact_worth"] ** 2) / (_bit_worth(x, conditions) * conditions.antennas)
    )
    trust = values["memory"] * (x["last_bits"] > 0)
    measured = unpredictable * (1 - noise_share) + _SLIGHT
    return measured**trust * guess ** (1 - trust), (unpredictable * noise_share) ** trust


def _bits(
    x: Features,
    conditions: Conditions,
    values: Parameters,
    signal: np.ndarray,
    residual: np.ndarray,
) -> np.ndarray:
    """For each link, the level that is worth most if the others ask as they last did."""
    backhaul, loads = conditions.backhaul, link_load(conditions.bits)
    room, capacity = np.exp(x["room"]), np.exp(np.minimum(x["capacity"], x["room"]))
    others = room * np.expm1(x["others_last_demand"])
    if backhaul.topology == "shared":
        usual = (others + x["last_asked"]).mean(axis=-1, keepdims=True)
        others = np.maximum(usual - x["last_asked"], 0.0)
    room, capacity, others = room[..., None], capacity[..., None], others[..., None]
    demand = others + loads
    share = (
        np.minimum(room / np.maximum(demand, _SLIGHT), 1.0) if backhaul.overflow == "cut" else 1.0
    )
    bits = np.where(share < 1, BITS_PER_LOAD * loads * share, conditions.bits)
    precision = np.exp2(np.minimum(bits, 60)) - 1
    gain = np.log2(1 + signal[..., None] * precision / (residual[..., None] * precision + 1))
    gain *= conditions.antennas * _bit_worth(x, conditions)[..., None]
    cost = (backhaul.link_price + values["price"]) * loads * share
    cost = cost + backhaul.overflow_price * np.maximum(demand * share - room, 0.0)
    crowding = np.log(np.maximum(demand / capacity, 1.0))
    cost += values["rivalry"] * (others + _NEW_DEMAND * capacity) * crowding
    cost += values["inertia"] * np.abs(loads - x["last_asked"][..., None])
    return conditions.bits[(gain - cost).argmax(axis=-1)]
