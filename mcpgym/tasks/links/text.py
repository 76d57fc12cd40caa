"""A step of MCPLinks-v0 in words."""

from typing import Any

import numpy as np

from mcpgym.rendering.frame import Frame, Setup
from mcpgym.rendering.text import Text, gauge, row, shared_queue_row


class LinksText(Text):
    def decided(self, frame: Frame, info: dict[str, Any]) -> list[str]:
        """A row for each sender: its load, its own queue if it has one, and its links."""
        setup = self.setup
        queue_heading = "" if setup.shared_queue else f"{'capacity':>9}{'backlog':>8}{'':14}"
        lines = [f"site  load{queue_heading}  receiver:bits"]
        for sender, sent in enumerate(bits_between(setup, frame).T):
            cells = f"{sender:4}{info['sender_load'][sender]:6.1f}"
            if not setup.shared_queue:
                _, capacity, backlog, overflow = (column[sender] for column in frame.queues)
                cells += f"{capacity:9.1f}{backlog:8.1f} {gauge(backlog, overflow, setup.buffer)}"
            links = (f"{receiver}:{sent[receiver]:g}" for receiver in np.flatnonzero(sent > 0))
            lines.append(row(cells + "  ", links))
        return lines + [shared_queue_row(setup, info)] * setup.shared_queue


def bits_between(setup: Setup, frame: Frame) -> np.ndarray:
    """(N_B, N_B): the bits that the site of a row receives from the site of a column.

    0 is no link, and NaN a sender that is not among the receiver's candidates.
    """
    assert frame.candidates is not None
    bits = np.full((len(setup.layout_m),) * 2, np.nan)
    np.put_along_axis(bits, frame.candidates, frame.info["bits"] if frame.info else 0.0, axis=1)
    return bits
