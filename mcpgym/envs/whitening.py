"""Counting an estimate's error as noise, for algorithms that assume white noise of unit power.

A site's noise plus error has the covariance I + Σ_u E_u = L Lᴴ. Its whitened samples L⁻¹ y have
unit noise and the channel L⁻¹ Ĥ. No site's samples are mixed with another's, so an equalizer needs
the same links before and after.
"""

import numpy as np


class Whitening:
    """That of one interval, from each site's summed error covariance (N_B, A, A)."""

    def __init__(self, site_errors: np.ndarray) -> None:
        self._factors = np.linalg.cholesky(site_errors + np.eye(site_errors.shape[1]))
        self._inverses = np.linalg.inv(self._factors)

    def channel(self, H: np.ndarray) -> np.ndarray:
        """(N_A, N_U): the channel of the whitened samples."""
        return _by_site(self._inverses, H)

    def for_raw_samples(self, W: np.ndarray) -> np.ndarray:
        """(N_U, N_A): the equalizer that does to raw samples what W does to whitened ones."""
        return _by_site(self._inverses.mT, W.T).T

    def for_whitened_samples(self, W: np.ndarray) -> np.ndarray:
        """The reverse of `for_raw_samples`."""
        return _by_site(self._factors.mT, W.T).T


def _by_site(blocks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """blockdiag(blocks) @ matrix."""
    return (blocks @ matrix.reshape(*blocks.shape[:2], -1)).reshape(matrix.shape)
