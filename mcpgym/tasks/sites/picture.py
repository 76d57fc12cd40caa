"""The picture of MCPSites-v0: each site's λ, and the links that follow from it."""

import dataclasses

import numpy as np
from matplotlib import cm, colors

from mcpgym.rendering import style
from mcpgym.rendering.frame import Frame, has_users, links_between
from mcpgym.rendering.picture import Picture, Placement
from mcpgym.rendering.site_marks import (
    add_colour_key,
    add_legend,
    arrow_weight,
    blends,
    draw_sites,
    sampled_shades,
    shades,
)
from mcpgym.scenario.cooperation import Cooperation
from mcpgym.tasks.sites.text import lam_label, site_lams

_LAM_KEY = (0.1, 0.085, 0.34, 0.022)
# On the colour scale λ = 0 is at 0 and λ = ∞ at 1. The logarithmic range lies between these.
_LOG_RANGE = (0.12, 0.88)


class SitesPicture(Picture):
    """Cells are shaded and labelled by their site's λ: the darker, the more it cooperates."""

    placement = Placement(
        size_px=(880, 512),
        network=(0.08, 0.26, 0.38, 0.655),
        rate_bar=(0.47, 0.335, 0.013, 0.5),
        traffic=(0.65, 0.5, 0.325, 0.32),
        queue=(0.65, 0.12, 0.325, 0.32),
        headline=(0.07, 0.952),
    )
    queue_lines = ("overflow", "backlog", "buffer")

    @staticmethod
    def own_colours() -> list[np.ndarray]:
        fills = sampled_shades(style.LAM_SHADES, 32)
        return [fills, fills[::2] * 0.7, fills[::2] * 0.4, blends(style.PURPLE, "white", 4)]

    def add_parts(self) -> None:
        add_legend(self.figure, self.cells, self.placement.network)
        options: Cooperation = self.setup.scenario.cooperation
        if options.lam_relative:  # `info` has λ itself, which the actions' range does not bound
            options = dataclasses.replace(options, lam_relative=False, lam_range=None)
        self._lam_bounds = options.lam_bounds
        self._shades = cm.ScalarMappable(colors.Normalize(0, 1), shades(style.LAM_SHADES))
        label = "cell: the site's λ (a smaller one takes more links)"
        bar = add_colour_key(self.figure, _LAM_KEY, self._shades, label)
        ticks = np.array([0, *np.geomspace(*self._lam_bounds, 4), np.inf])
        bar.set_ticks(self._places(ticks).tolist(), labels=[_label(lam) for lam in ticks])

    def _places(self, lams: np.ndarray) -> np.ndarray:
        """Where these values of λ lie on the colour scale."""
        low, high = self._lam_bounds
        places = np.interp(np.log(lams.clip(low, high)), np.log([low, high]), _LOG_RANGE)
        return np.select([lams == 0, lams == np.inf], [0.0, 1.0], places)

    def draw_step(self, frame: Frame) -> None:
        lams = site_lams(self.setup, frame)
        fills = self._shades.to_rgba(self._places(lams))  # NaN has no colour
        draw_sites(self.map, self.cells, fills, has_users(self.setup, frame), map(_label, lams))
        if frame.W is not None:
            links = links_between(frame.W, frame.serving, np.arange(len(lams)), self.setup.antennas)
            # Grey, so that the sites' black labels stand out from a crowd of arrows.
            weight = 0.8 * arrow_weight(len(links), self.cells)
            style.draw_links(self.map, self.cells, links, weight, style.GREY)


def _label(lam: float) -> str:
    return "" if np.isnan(lam) else lam_label(lam).replace("inf", "∞")
