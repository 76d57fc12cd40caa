"""Options of the algorithm that a step runs."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from mcpgym._checks import check_options, choice, flag, integer, number, option
from mcpgym.algorithms.problem import SOLVERS
from mcpgym.algorithms.schemes import SCHEMES, Algorithm, Scheme, solvers_of

RELATIVE_LAM_RANGE = (0.001, 1.0)


def _range(name: str, value: object) -> tuple[float, float]:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError(f"{name}={value!r} must be a pair (smallest, largest)")
    low = number(f"{name}[0]", value[0], 0, strict=True)
    return low, number(f"{name}[1]", value[1], low, strict=True)


def _pairs(name: str, value: Any) -> tuple[tuple[int, int], ...]:
    site = f"a site of {name}"
    try:
        pairs = [(first, second) for first, second in value]
    except (TypeError, ValueError):
        raise ValueError(
            f"{name}={value!r} must list pairs of sites, such as [(0, 1), (1, 2)]"
        ) from None
    return tuple((integer(site, a, 0), integer(site, b, 0)) for a, b in pairs)


@dataclass(frozen=True, kw_only=True)
class Cooperation:
    """Options of the algorithm that turns an action into an equalizer.

    An option that has no effect with the chosen scheme and solver is refused.

    Attributes:
        solver: "native" (compiled), "cvxpy" (the readable reference) or "admm" (decentralized).
        scheme: "sparse" is the paper's `dynamic_clustering`. "forward" is `forward_selection`,
            where λ is the price of a link in bit/s/Hz. Or give a `Scheme` of your own.
        refit: keep the links that the penalty chose, but use the exact LMMSE equalizer on them.
            It needs the sparse scheme and a central solver.
        lam_range: the smallest and the largest λ of an action, apart from 0 and ∞. None stands for
            (0.1, 100), or (0.02, 2) with the forward scheme, or (0.001, 1) with `lam_relative`.
        lam_relative: actions give λ / λ_max as in the paper, with λ_max taken on the first
            partition. It needs the sparse scheme and a central solver.
        lam_levels: the number of values of λ in the discrete action modes, 0 and ∞ included.
        rounds: only with "admm". The budget of ADMM rounds in an interval; None stands for 2,000.
            A step stops earlier once it has converged.
        rho: only with "admm". A number runs the paper's Table II as printed, with that penalty
            parameter ρ. None scales ρ for each antenna and edge.
        graph: only with "admm". The pairs of sites that exchange messages; None joins nearest
            neighbours. A graph that is not connected is refused.
        warm_start: only with "admm". Start from the last interval's iterates. A reset clears them.
        candidates: K, the number of sites that an agent may ask for samples. In `MCPLinks-v0` they
            are a site's 18 nearest, and in `MCPCellFree-v0` a user's 8 strongest after its master.
        control: only in `MCPCellFree-v0`. What an action decides: "both", or only "power", with
            the links of the rule `dcc`, or only "links", at full power.
    """

    solver: str = option("native", choice, SOLVERS)
    scheme: str | Scheme = field(default="sparse", hash=False)
    refit: bool = option(False, flag)
    lam_range: tuple[float, float] | None = option(None, _range)
    lam_relative: bool = option(False, flag)
    lam_levels: int = option(12, integer, 4, 1000)
    rounds: int | None = option(None, integer, 1, 1e9)
    rho: float | None = option(None, number, 0, strict=True)
    graph: tuple[tuple[int, int], ...] | None = option(None, _pairs)
    warm_start: bool = option(True, flag)
    candidates: int = option(18, integer, 1)
    control: str = option("both", choice, ("both", "power", "links"))

    def __post_init__(self) -> None:
        check_options(self, "cooperation.")
        if not callable(self.scheme):
            choice("cooperation.scheme", self.scheme, SCHEMES)
        elif isinstance(self.scheme, type):
            raise TypeError(f"cooperation.scheme={self.scheme!r} is a class; give an object of it")
        self._refuse_contradictions()

    def _refuse_contradictions(self) -> None:
        solvers = solvers_of(self.scheme)
        if self.solver not in solvers:
            raise ValueError(
                f"cooperation.scheme={self.scheme!r} has no solver {self.solver!r}; "
                f"use {' or '.join(map(repr, solvers))}"
            )
        for name, users in _algorithms_by_option().items():
            unused = solvers[self.solver] not in users
            if unused and getattr(self, name) != getattr(Cooperation, name):
                raise ValueError(
                    f"cooperation.{name} has no effect with scheme={self.scheme!r} and "
                    f"solver={self.solver!r}; set {' or '.join(users.values())}, or leave it out"
                )

    @property
    def lam_bounds(self) -> tuple[float, float]:
        """`lam_range`, or its default for this scheme."""
        algorithm = solvers_of(self.scheme)[self.solver]
        default = RELATIVE_LAM_RANGE if self.lam_relative else algorithm.lam_range
        return self.lam_range or default

    @property
    def lam_grid(self) -> np.ndarray:
        """The `lam_levels` values of λ in the discrete action modes: 0, a log scale, and ∞."""
        return np.array([0, *np.geomspace(*self.lam_bounds, self.lam_levels - 2), math.inf])


def _algorithms_by_option() -> dict[str, dict[type[Algorithm], str]]:
    """For each option that only some algorithms obey: those, and how a user selects them."""
    users: dict[str, dict[type[Algorithm], str]] = {}
    for scheme, solvers in SCHEMES.items():
        for solver, algorithm in solvers.items():
            for obeyed in fields(algorithm):
                users.setdefault(obeyed.name, {})[algorithm] = f"{solver=} with {scheme=}"
    return users


# The options of a task whose step runs a scheme.
SCHEME_OPTIONS = (
    "backhaul.signalling_price",
    *(f"cooperation.{name}" for name in ("solver", "scheme", "lam_range", "lam_levels")),
    *(f"cooperation.{name}" for name in _algorithms_by_option()),
)
