"""A step of MCPBackhaul-v0 in words."""

from typing import Any

import numpy as np

from mcpgym.rendering.frame import Frame
from mcpgym.rendering.text import Text, links_row, outcome_phrases, row


class BackhaulText(Text):
    history = ("load", "capacity", "backlog")

    def phrases(self, info: dict[str, Any], lam_name: str) -> list[str]:
        # A step that was given an equalizer has no λ.
        lam = [] if np.isnan(info["lam"]) else [f"{lam_name} = {info['lam']:.3g}"]
        return [*lam, f"N_C = {int(info['n_clusters'])}", *outcome_phrases(info)]

    def decided(self, frame: Frame, info: dict[str, Any]) -> list[str]:
        clusters = info["clusters"]
        members = (np.flatnonzero(clusters == label) for label in np.unique(clusters))
        sets = ("{" + ",".join(map(str, sites)) + "}" for sites in members)
        return [row("clusters", sets), links_row(self.setup, frame, clusters)]
