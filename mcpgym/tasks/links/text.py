"""A step of MCPLinks-v0 in words."""

from typing import Any

import numpy as np

from mcpgym.rendering.frame import Frame, excess_load, links_with_bits
from mcpgym.rendering.text import Text, gauge, row, shared_queue_row


class LinksText(Text):
    def decided(self, frame: Frame, info: dict[str, Any]) -> list[str]:
        """A row for each sender: its load, its own queue if it has one, and its links."""
        setup = self.setup
        queue_heading = "" if setup.shared_queue else f"{'capacity':>9}{'backlog':>8}{'':14}"
        lines = [f"site  load{queue_heading}  receiver:bits"]
        received, excess = np.zeros((len(setup.layout_m),) * 2), excess_load(setup, frame)
        np.put_along_axis(received, *links_with_bits(frame), axis=1)
        for sender, sent in enumerate(received.T):
            cells = f"{sender:4}{info['sender_load'][sender]:6.1f}"
            if not setup.shared_queue:
                capacity, backlog = frame.queues.capacity[sender], frame.queues.backlog[sender]
                filled = gauge(backlog, excess[sender], setup.buffer)
                cells += f"{capacity:9.1f}{backlog:8.1f} {filled}"
            links = (f"{receiver}:{sent[receiver]:.3g}" for receiver in np.flatnonzero(sent > 0))
            lines.append(row(cells + "  ", links))
        return lines + [shared_queue_row(setup, info)] * setup.shared_queue
