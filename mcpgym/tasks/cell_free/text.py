"""A step of MCPCellFree-v0 in words."""

from typing import Any

import numpy as np

from mcpgym.rendering.frame import Frame
from mcpgym.rendering.text import Text, row


class CellFreeText(Text):
    history = ("load", "capacity")

    def decided(self, frame: Frame, info: dict[str, Any]) -> list[str]:
        """A row for each user: its master, its power and its links."""
        assert frame.candidates is not None
        lines = ["user master  power  sender:bits"]
        for user, (power, bits) in enumerate(zip(info["power"], info["bits"], strict=True)):
            level = f"{10 * np.log10(power):.0f} dB" if power else "off"
            links = (f"{frame.candidates[user, k]}:{bits[k]:.2g}" for k in np.flatnonzero(bits))
            lines.append(row(f"{user:4}{frame.serving[user]:7}{level:>7}  ", links))
        return lines
