"""Options of the algorithm that a step runs."""

import math
from dataclasses import dataclass, field, fields

import numpy as np

from mcpgym import _checks
from mcpgym.algorithms.problem import SOLVERS
from mcpgym.algorithms.schemes import SCHEMES, Algorithm, Scheme, solvers_of

RELATIVE_LAM_RANGE = (0.001, 1.0)


@dataclass(frozen=True, kw_only=True)
class Cooperation:
    """How a step turns λ and N_C into an equalizer.

    Attributes:
        solver: "native" (compiled), "cvxpy" (the readable reference) or "admm" (decentralized).
        scheme: "sparse" (the paper's Table I), "forward" (λ is a price per link, in bit/s/Hz)
            or a `Scheme` of your own.
        refit: replace the shrunken weights by the exact LMMSE equalizer on the chosen links.
        lam_range: the smallest and largest finite, non-zero λ of an action. None suits the scheme.
        lam_relative: actions give λ / λ_max, with λ_max taken on the first partition.
        lam_levels: values of λ in the discrete action modes, 0 and ∞ included.
        rounds: "admm" only: the budget of message rounds in an interval. None is the default.
        rho: "admm" only: one ρ for all antennas, as in the paper. None scales ρ per antenna.
        graph: "admm" only: pairs of sites that exchange messages. None is nearest neighbours.
        warm_start: "admm" only: start from the last interval's iterates.
    """

    solver: str = "native"
    scheme: str | Scheme = field(default="sparse", hash=False)
    refit: bool = False
    lam_range: tuple[float, float] | None = None
    lam_relative: bool = False
    lam_levels: int = 12
    rounds: int | None = None
    rho: float | None = None
    graph: tuple[tuple[int, int], ...] | None = None
    warm_start: bool = True

    def __post_init__(self) -> None:
        _checks.choice("cooperation.solver", self.solver, SOLVERS)
        if not callable(self.scheme):
            _checks.choice("cooperation.scheme", self.scheme, SCHEMES)
        elif isinstance(self.scheme, type):
            raise TypeError(f"cooperation.scheme={self.scheme!r} is a class; give an object of it")
        for name in ("refit", "lam_relative", "warm_start"):
            _checks.store(self, **{name: _checks.flag(f"cooperation.{name}", getattr(self, name))})
        levels = _checks.integer("cooperation.lam_levels", self.lam_levels, 4, 1000)
        _checks.store(self, lam_levels=levels)
        if self.lam_range is not None:
            _checks.store(self, lam_range=_checked_range(self.lam_range))
        if self.rounds is not None:
            _checks.store(self, rounds=_checks.integer("cooperation.rounds", self.rounds, 1, 1e9))
        if self.rho is not None:
            _checks.store(self, rho=_checks.number("cooperation.rho", self.rho, 0, strict=True))
        if self.graph is not None:
            _checks.store(self, graph=_checked_pairs(self.graph))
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
    def _algorithm(self) -> type[Algorithm]:
        return solvers_of(self.scheme)[self.solver]

    @property
    def lam_bounds(self) -> tuple[float, float]:
        """`lam_range`, or its default for this scheme."""
        default = RELATIVE_LAM_RANGE if self.lam_relative else self._algorithm.lam_range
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
            for option in fields(algorithm):
                users.setdefault(option.name, {})[algorithm] = f"{solver=} with {scheme=}"
    return users


def _checked_range(value: object) -> tuple[float, float]:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError(f"cooperation.lam_range={value!r} must be a pair (smallest, largest)")
    low = _checks.number("cooperation.lam_range[0]", value[0], 0, strict=True)
    return low, _checks.number("cooperation.lam_range[1]", value[1], low, strict=True)


def _checked_pairs(value: object) -> tuple[tuple[int, int], ...]:
    name = "a site of cooperation.graph"
    try:
        pairs = [(first, second) for first, second in value]  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        raise ValueError(
            f"cooperation.graph={value!r} must list pairs of sites, such as [(0, 1), (1, 2)]"
        ) from None
    return tuple((_checks.integer(name, a, 0), _checks.integer(name, b, 0)) for a, b in pairs)
