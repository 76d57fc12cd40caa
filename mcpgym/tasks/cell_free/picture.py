"""The picture of MCPCellFree-v0."""

from mcpgym.rendering import style
from mcpgym.rendering.frame import Frame
from mcpgym.rendering.picture import Picture


class CellFreePicture(Picture):
    """The sites and the users."""

    def add_parts(self) -> None:
        style.add_legend(self.map)

    def draw_step(self, frame: Frame) -> None:
        style.draw_clusters(self.map, self.cells, None)
