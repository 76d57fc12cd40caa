"""The check of an error covariance that a user supplies."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcpgym.radio.geometry import Complexes

# Relative to a matrix's largest entry. It admits one that was stored in single precision.
_TOLERANCE = 1e-5
_REMEDY = "give E[e eᴴ] for the error e of each site and user, in units of the noise power"


def checked_covariance(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Complexes:
    """`value` as Hermitian, positive semidefinite matrices of `shape` (..., N_B, N_U, A, A)."""
    try:
        matrices = np.asarray(value, dtype=np.complex128)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a numeric array of shape {shape}: {error}") from None
    if matrices.shape != shape:
        raise ValueError(
            f"{name} has shape {matrices.shape}; give the shape {shape}, which ends in "
            "(sites, users, antennas, antennas)"
        )
    if (bad := ~np.isfinite(matrices)).any():
        raise ValueError(f"{name}{_first(bad)} is {matrices[bad][0]}; give finite values")
    adjoint = matrices.conj().swapaxes(-1, -2)
    tolerance = _TOLERANCE * np.abs(matrices).max(axis=(-1, -2))
    if (bad := np.abs(matrices - adjoint).max(axis=(-1, -2)) > tolerance).any():
        raise ValueError(f"{name}{_first(bad)} is not Hermitian; {_REMEDY}")
    matrices = np.ascontiguousarray((matrices + adjoint) / 2)
    least = np.linalg.eigvalsh(matrices)[..., 0]
    if (bad := least < -tolerance).any():
        raise ValueError(
            f"{name}{_first(bad)} is not positive semidefinite: it has the eigenvalue "
            f"{least[bad][0]:.3g}; {_REMEDY}"
        )
    return matrices


def _first(bad: NDArray[np.bool_]) -> list[int]:
    return [int(index) for index in np.unravel_index(bad.argmax(), bad.shape)]
