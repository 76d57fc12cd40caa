"""The paper's algorithms as protocols in which sites exchange messages with neighbours only."""

from mcpgym.algorithms.decentralized.eigenvectors import Eigenvectors
from mcpgym.algorithms.decentralized.functions import (
    admm_lmmse,
    decentralized_clustering,
    decentralized_eigenvectors,
)

__all__ = ["Eigenvectors", "admm_lmmse", "decentralized_clustering", "decentralized_eigenvectors"]
