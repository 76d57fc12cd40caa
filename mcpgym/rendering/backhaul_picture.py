"""The picture of MCPBackhaul-v0: clusters, and the links between them."""

from mcpgym.rendering import style
from mcpgym.rendering.frame import Frame, links_between
from mcpgym.rendering.picture import Layout, Picture


class BackhaulPicture(Picture):
    """Cells take the colour of their cluster."""

    layout = Layout(
        size_px=(880, 448),
        network=(0.08, 0.17, 0.38, 0.73),
        rate_bar=(0.47, 0.25, 0.013, 0.57),
        traffic=(0.65, 0.5, 0.325, 0.35),
        queue=(0.65, 0.17, 0.325, 0.25),
        headline=(0.07, 0.945),
    )
    queue_lines = ("backlog",)

    def add_parts(self) -> None:
        style.add_legend(self.map)

    def draw_step(self, frame: Frame) -> None:
        info = frame.info or {}
        style.draw_clusters(self.map, self.cells, info.get("clusters"))
        if frame.W is not None:
            links = links_between(frame.W, frame.serving, info["clusters"], self.setup.antennas)
            style.draw_links(self.map, self.cells, links)
