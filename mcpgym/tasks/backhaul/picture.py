"""The picture of MCPBackhaul-v0: clusters, and the links between them."""

import numpy as np

from mcpgym.rendering import style
from mcpgym.rendering.frame import Frame, has_users, links_between
from mcpgym.rendering.picture import Picture
from mcpgym.rendering.site_marks import blends
from mcpgym.tasks.backhaul.cluster_numbers import number_clusters

_CAPTION = (0.07, 0.948)


class BackhaulPicture(Picture):
    """Cells take the colour of their cluster, and a caption says who cooperates."""

    @staticmethod
    def own_colours() -> list[np.ndarray]:
        return [blends(fill, "black", 4)[:-1] for fill in style.CLUSTER_COLOURS]

    def add_parts(self) -> None:
        style.add_legend(self.map, on_square=self.setup.square is not None)
        self._caption = self.figure.text(*_CAPTION, "", size=13, weight="bold", animated=True)

    def draw_step(self, frame: Frame) -> None:
        info = frame.info or {}
        masters = has_users(self.setup, frame) if self.setup.square else True
        style.draw_clusters(self.map, self.cells, info.get("clusters"), masters)
        if frame.W is not None:
            links = links_between(frame.W, frame.serving, info["clusters"], self.setup.antennas)
            style.draw_links(self.map, self.cells, links)
            users_m = style.user_places(self.cells, frame.users_m, frame.serving)
            number_clusters(self.map, self.cells, info["clusters"], links, users_m, frame.serving)
            self._caption.set_text(caption(info["clusters"], len(links)))
            self.figure.draw_artist(self._caption)


def caption(clusters: np.ndarray, n_links: int) -> str:
    """Who cooperates, in words. `n_links` counts the links between clusters."""
    sizes = np.unique(clusters, return_counts=True)[1]
    joined, links = sizes[sizes > 1], f"{n_links} link{'s' * (n_links != 1)}"
    if not len(joined):
        return f"The sites share samples over {links}" if n_links else "No site shares its samples"
    groups = "one cluster" if len(joined) == 1 else f"{len(joined)} clusters"
    who = "All" if joined.sum() == len(clusters) else f"{joined.sum()} of"
    sentence = f"{who} {len(clusters)} sites share their samples in {groups}"
    return f"{sentence}, plus {links}" if n_links else sentence
