"""The baselines of MCPCellFree-v0 that do not look at the fading."""

from collections.abc import Sequence

import numpy as np

from mcpgym.backhaul import link_load
from mcpgym.baselines.base import Knowledge
from mcpgym.baselines.parameters import Parameter
from mcpgym.scenario import Scenario
from mcpgym.tasks.cell_free.receivers import DCC_BITS
from mcpgym.tasks.cell_free.rules.base import BITS, CellFreeBaseline


class NoCooperation(CellFreeBaseline):
    """Each user sends at full power, and is decoded by its master alone."""

    name = "no-cooperation"
    knows = Knowledge.NOTHING

    def decide(self) -> np.ndarray:
        return self.env.encode_action(1.0, 0)


class AskAll(CellFreeBaseline):
    """Each user sends at full power, and asks the same bits of all its candidates."""

    name = "ask-all"
    knows = Knowledge.NOTHING
    parameter_types = {"bits": BITS}
    start = {"bits": DCC_BITS}
    of_links = ("bits",)

    def decide(self) -> np.ndarray:
        return self.env.encode_action(1.0, self.parameters["bits"])


class Dcc(CellFreeBaseline):
    """Each user sends at full power, and asks the DCC sites among its candidates."""

    name = "dcc"
    knows = Knowledge.LONG_TERM_GAINS
    parameter_types = {"bits": BITS}
    start = {"bits": DCC_BITS}
    of_links = ("bits",)

    @classmethod
    def grid(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        """As the field poses it: 8 bits, or else the level of the nearest load."""
        levels = super().grid(scenario)["bits"]
        return {"bits": (min(levels, key=lambda bits: abs(float(link_load(bits)) - 1)),)}

    def decide(self) -> np.ndarray:
        return self.env.encode_action(1.0, self.dcc_links(self.parameters["bits"]))


class DccFractional(CellFreeBaseline):
    """The links of `dcc`, and the less power the better a user's DCC sites hear it."""

    name = "dcc-fractional"
    knows = Knowledge.LONG_TERM_GAINS
    parameter_types = {
        "exponent": Parameter(float, tried=tuple(k / 10 for k in range(21))),
        "margin_db": Parameter(float, tried=(0, 2.5, 5, 7.5, 10, 15, 20, 30)),
        "bits": BITS,
    }
    start = {"exponent": 0.5, "margin_db": 0, "bits": DCC_BITS}
    of_power, of_links = ("exponent", "margin_db"), ("bits",)

    def decide(self) -> np.ndarray:
        env, values = self.env, self.parameters
        summed = (env.gains * env.dcc).sum(axis=0)
        heard, power = summed > 0, np.ones(env.n_users)
        if heard.any():
            above_weakest_db = 10 * np.log10(summed[heard] / summed[heard].min())
            excess_db = np.maximum(above_weakest_db - values["margin_db"], 0.0)
            power[heard] = 10 ** (-values["exponent"] * excess_db / 10)
        return env.encode_action(power, self.dcc_links(values["bits"]))
