"""The one name, colour, marker and dashes of each scheme and policy, for every plot."""

from typing import Any, NamedTuple

SOLID, DASHED, DASH_DOT, DOTTED = "-", "--", "-.", ":"
LONG_DASHED = (0, (7, 1.5))  # in line widths


class Look(NamedTuple):
    """How a scheme is drawn. `label` is its name in legends and in the manual."""

    label: str
    colour: str
    marker: str
    dashes: str | tuple[int, tuple[float, ...]]

    def line(self) -> dict[str, Any]:
        """Keywords for ``ax.plot``, without the label."""
        return {
            "color": self.colour,
            "linestyle": self.dashes,
            "marker": self.marker,
            "markersize": 4,
        }


# A policy's key is what `mcpgym evaluate --policy` takes, without "shipped:". Two entries that can
# share a picture differ in marker, and under each kind of colour blindness in colour. There are too
# many for colour alone, so the closer pairs also differ in dashes. Trained agents have solid lines.
SCHEMES = {
    # Rules of several tasks.
    "no-cooperation": Look("no-cooperation", "#666666", "x", DOTTED),
    "full-cooperation": Look("full-cooperation", "#5B3A1A", "+", DOTTED),
    "random": Look("random", "#C4C4C4", "d", DOTTED),
    "best-fixed": Look("best-fixed", "#8A8F9C", "h", DASHED),
    "lookahead": Look("lookahead", "#882255", "P", DASH_DOT),
    "search": Look("search", "#222222", "*", DASH_DOT),
    # MCPBackhaul-v0. The paper's figures have greedy, static and forward too.
    "greedy": Look("greedy", "#E69F00", "s", DASHED),
    "greedy:net_gain=true": Look("greedy, net gain", "#D55E00", "D", DASH_DOT),
    "static": Look("static", "#669944", "p", DOTTED),
    "tracker": Look("tracker", "#BB2299", "X", LONG_DASHED),
    "one-step": Look("one-step", "#8855EE", "<", DASHED),
    "forward": Look("forward", "#009E73", "^", LONG_DASHED),
    "forward-queue": Look("forward-queue", "#0B5D3B", ">", DASHED),
    "forward-queue:clusters=false": Look("forward-queue, no clusters", "#06331F", "1", LONG_DASHED),
    "hindsight": Look("hindsight", "#000000", "*", DOTTED),
    "ppo": Look("ppo", "#0072B2", "o", SOLID),
    "sac": Look("sac", "#56B4E9", "v", SOLID),
    "dqn": Look("dqn", "#1B1464", "H", SOLID),
    # MCPSites-v0.
    "scaled": Look("scaled", "#DDAA33", "s", DASHED),
    "sites": Look("sites", "#0072B2", "o", SOLID),
    # MCPLinks-v0.
    "strongest": Look("strongest", "#1B7F1B", "p", LONG_DASHED),
    "posted-price": Look("posted-price", "#DDAA33", "s", DASHED),
    "auction": Look("auction", "#CC3311", "D", DASH_DOT),
    "links-local": Look("links-local", "#0072B2", "o", SOLID),
    "links-global": Look("links-global", "#56B4E9", "v", SOLID),
    # Only in the paper's figures.
    "distributed": Look("distributed", "#332288", "o", SOLID),
    "distributed, refitted": Look("distributed, refitted", "#7F9FF0", "v", DASHED),
    "dynamic": Look("dynamic", "#C23B8E", "P", SOLID),
    "dcc": Look("dcc", "#AA3300", "X", SOLID),
    "greedy, blind choice": Look("greedy, blind choice", "#6B3E0E", "<", DOTTED),
    "greedy, blind equalizer": Look("greedy, blind equalizer", "#CDBB8E", ">", DASH_DOT),
}
