"""The noise that a site's samples truly have, which follows the power that is truly received."""

import numpy as np

from mcpgym._numba import kernel, row_product
from mcpgym.algorithms.quantised.kernels import Site


@kernel
def sample_noise(local: Site, power: np.ndarray, distortions: np.ndarray) -> np.ndarray:
    """The variance of the thermal and quantisation noise in each of a site's samples."""
    noise = np.ones(len(local.rows))
    for i in range(local.antennas, len(noise)):
        noise[i] += power[local.rows[i]] * distortions[i // local.antennas - 1]
    return noise


@kernel
def received_power(H: np.ndarray) -> np.ndarray:
    """(N_A,): the diagonal of H Hᴴ + I."""
    power = np.ones(len(H))
    for a in range(len(H)):
        power[a] += row_product(H, a, H, a, 0, H.shape[1]).real
    return power
