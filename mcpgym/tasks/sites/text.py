"""A step of MCPSites-v0 in words."""

from typing import Any

import numpy as np

from mcpgym.rendering.frame import Frame, Setup, has_users
from mcpgym.rendering.text import Text, links_row, row, shared_queue_row


class SitesText(Text):
    def decided(self, frame: Frame, info: dict[str, Any]) -> list[str]:
        setup, lams = self.setup, enumerate(site_lams(self.setup, frame))
        words = (f"{site}:{lam_label(lam)}" for site, lam in lams if not np.isnan(lam))
        links = links_row(setup, frame, info["clusters"])
        return [row("lam", words), links, shared_queue_row(setup, info)]


def site_lams(setup: Setup, frame: Frame) -> np.ndarray:
    """(N_B,): each site's λ, and NaN where none had an effect."""
    return np.where(
        has_users(setup, frame), frame.info["site_lam"] if frame.info else np.nan, np.nan
    )


def lam_label(lam: float) -> str:
    """λ in two digits, or more where that avoids an exponent."""
    return f"{lam:.0f}" if 10 <= lam < 1e5 else f"{lam:.2g}"
