"""A step of MCPCellFree-v0 in words."""

from typing import Any

import numpy as np

from mcpgym.rendering.frame import Frame, Setup, links_with_bits
from mcpgym.rendering.text import Text, row


class CellFreeText(Text):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.history = ("load", "capacity", *queue_names(setup))

    def decided(self, frame: Frame, info: dict[str, Any]) -> list[str]:
        """A row for each user, and then each sender that was asked for anything."""
        lines = ["user master  power average  sender:bits"]
        for user, (senders, bits) in enumerate(zip(*links_with_bits(frame), strict=True)):
            power, average = info["power"][user], frame.average_rates[user]
            level = f"{round(10 * np.log10(power))} dB" if power else "off"
            links = (f"{senders[k]}:{bits[k]:.2g}" for k in np.flatnonzero(bits))
            lines.append(row(f"{user:4}{frame.serving[user]:7}{level:>7}{average:8.2f}  ", links))

        names, demand = (
            [str(site) for site in range(len(self.setup.layout_m))],
            info["sender_demand"],
        )
        if self.setup.shared_queue:
            names, demand = ["all"], demand.sum(keepdims=True)
        capacity = frame.queues.capacity
        asked = (f"{names[q]}:{demand[q]:.2f}/{capacity[q]:.2f}" for q in np.flatnonzero(demand))
        return [*lines, f"{'senders':<10}site:demand/capacity, in streams", row("", asked)]


def queue_names(setup: Setup) -> tuple[str, ...]:
    """Those of overflow and backlog that can occur. By default neither can."""
    return ("overflow",) * (setup.excess_name == "overflow") + ("backlog",) * (setup.buffer > 0)
