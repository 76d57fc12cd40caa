"""What every cooperation algorithm returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Solution:
    """An equalizer, its clusters and the links they need.

    Attributes:
        W: (N_U, N_A) complex. `W @ y` estimates the users' symbols.
        clusters: (N_B,) each site's cluster, numbered from 0 in order of first appearance.
        inter_links: non-zero blocks of W between clusters.
        intra_links: links inside clusters: Σ|B_c|(|B_c| − 1), unless an env counts cluster heads.
        converged: whether the algorithm met its stopping rule.
        iterations: passes of the algorithm's outermost loop.
        rounds, disagreement, signalling: of a decentralized run, the message rounds, the relative
            distance between the sites' copies of W, and the real scalars sent. Otherwise 0.
        history: convergence curves by name, where they were asked for.
    """

    W: np.ndarray = field(repr=False)
    clusters: np.ndarray
    inter_links: int
    intra_links: int
    converged: bool
    iterations: int
    rounds: int = 0
    disagreement: float = 0.0
    signalling: float = 0.0
    history: dict[str, np.ndarray] | None = field(default=None, repr=False)
