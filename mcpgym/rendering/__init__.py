"""Pictures and text of the network and its backhaul. matplotlib loads with the first picture."""

from mcpgym.rendering.frame import Frame, QueueStep, Setup
from mcpgym.rendering.renderer import FPS, MODES, Renderer

__all__ = ["FPS", "MODES", "Frame", "QueueStep", "Renderer", "Setup"]
