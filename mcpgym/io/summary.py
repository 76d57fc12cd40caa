"""What a reader tells of a file that it has read."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

# Each file that is loaded logs one line here, at level INFO. The command line shows those lines.
LOG = logging.getLogger("mcpgym.files")


class Summary(NamedTuple):
    """One line, and the labelled details that `mcpgym inspect` prints."""

    line: str
    details: Mapping[str, str]


def counted(number: int, noun: str) -> str:
    """Such as "1 site" or "2,000 sites"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def distance(metres: float) -> str:
    """A distance in metres, or in kilometres if it is long."""
    if metres < 10_000:
        return f"{metres:.2g} m" if metres < 10 else f"{metres:,.0f} m"
    return f"{metres / 1000:,.0f} km"


def spacings_m(points_m: np.ndarray, rank: int = 1) -> np.ndarray:
    """Each point's distance to its nearest neighbour, or to that of this `rank`."""
    from scipy.spatial import KDTree

    return KDTree(points_m).query(points_m, k=[rank + 1])[0][:, 0]
