"""The algorithms that a step can run to turn λ and N_C into an equalizer."""

from mcpgym.algorithms.schemes.forward import Forward
from mcpgym.algorithms.schemes.interface import Algorithm
from mcpgym.algorithms.schemes.own import OwnScheme, Scheme
from mcpgym.algorithms.schemes.sparse import DecentralizedSparse, NativeSparse, ReferenceSparse

# By scheme and solver. Every scheme has the solver "native", which sweeps use.
SCHEMES: dict[str, dict[str, type[Algorithm]]] = {
    "sparse": {"native": NativeSparse, "cvxpy": ReferenceSparse, "admm": DecentralizedSparse},
    "forward": {"native": Forward},
}


def solvers_of(scheme: str | Scheme) -> dict[str, type[Algorithm]]:
    """The algorithms of a registered scheme or of a user's, by solver."""
    return SCHEMES[scheme] if isinstance(scheme, str) else {"native": OwnScheme}
