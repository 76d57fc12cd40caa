from mcpgym.rendering import style
from mcpgym.rendering.picture import Picture


class ToyPicture(Picture):
    def add_parts(self):
        style.add_legend(self.map)

    def draw_step(self, frame):
        style.draw_clusters(self.map, self.cells, None)
