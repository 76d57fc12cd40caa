import itertools

import pytest
from colorspacious import cspace_convert, deltaE
from matplotlib import colors

from mcpgym.rendering import style

EVERY_TASK = ["no-cooperation", "full-cooperation", "random", "best-fixed"]
GREEDY = ["greedy", "greedy:net_gain=true"]
PICTURES = {
    "backhaul": [
        *EVERY_TASK,
        *GREEDY,
        *("static", "tracker", "one-step", "lookahead", "forward", "forward-queue", "hindsight"),
        *("forward-queue:clusters=false", "ppo", "sac", "dqn"),
    ],
    "sites": [*EVERY_TASK, "lookahead", "scaled", "search", "sites"],
    "links": [
        *EVERY_TASK,
        *("strongest", "posted-price", "auction", "search", "links-local", "links-global"),
    ],
    "paper": [
        *GREEDY,
        *("greedy, blind choice", "greedy, blind equalizer", "static", "dynamic", "forward"),
        *("distributed", "distributed, refitted"),
    ],
    "book": ["full-cooperation", "dcc", "forward", "distributed", "distributed, refitted"],
}
VISIONS = [("protanomaly", 0), ("protanomaly", 100), ("deuteranomaly", 100), ("tritanomaly", 100)]


def distance(first, second):
    """The least difference in CAM02-UCS that any kind of vision sees. About 1 is just visible."""
    pair = [colors.to_rgb(first), colors.to_rgb(second)]
    spaces = [{"name": "sRGB1+CVD", "cvd_type": kind, "severity": level} for kind, level in VISIONS]
    return min(deltaE(*cspace_convert(pair, space, "sRGB1").clip(0, 1)) for space in spaces)


@pytest.mark.parametrize("picture", PICTURES)
def test_schemes_of_one_picture_stay_apart_under_colour_blindness(picture):
    for first, second in itertools.combinations(map(style.SCHEMES.get, PICTURES[picture]), 2):
        assert first.label != second.label and first.marker != second.marker, (first, second)
        least = 15 if first.dashes == second.dashes else 7
        assert distance(first.colour, second.colour) > least, (first, second)


def test_every_scheme_belongs_to_a_picture_and_can_be_drawn():
    assert set(style.SCHEMES) == set(itertools.chain(*PICTURES.values()))
    figure, ax = style.new_figure()
    lines = [ax.plot([0, 1], **look.line())[0] for look in style.SCHEMES.values()]
    figure.canvas.draw()
    assert [line.get_color() for line in lines] == [look.colour for look in style.SCHEMES.values()]
