"""What every cooperation algorithm returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Solution:
    """An equalizer, its clusters and the links that they need.

    The algorithms return one, `make_solution` makes one from your own equalizer, and an env's
    `step` takes one as an action.

    Attributes:
        W: (N_U, N_A) complex. `W @ y` estimates the users' symbols.
        clusters: (N_B,) each site's cluster, numbered from 0 in order of first appearance.
        inter_links: the links between clusters, that is, the non-zero blocks of W between them.
        intra_links: the links inside clusters: n (n − 1) for each cluster of n sites, or n − 1 in
            an env with `intra_model="head"`.
        converged: whether the algorithm met its stopping rule.
        iterations: passes of the algorithm's outermost loop.
        rounds: the message rounds of a decentralized run; otherwise 0.
        disagreement: the relative distance between the sites' copies of W after such a run.
        signalling: the real numbers that such a run sent.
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
