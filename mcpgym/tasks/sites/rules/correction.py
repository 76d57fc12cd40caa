"""What a site's links will bring on the true channel, predicted from what they promise.

An equalizer looks better on the estimate that it was made for than it is, and the more so the more
links it has. A search that believed the estimate would pick the most flattered ones.
"""

import numpy as np

from mcpgym.tasks.sites.rules.samples import SiteTable

# A value of λ that few sites use leans on the fit over all values, as on this many samples of it.
_POOLED_SAMPLES = 30


def fit_correction(samples: SiteTable) -> np.ndarray:
    """(L, features): for each λ, the least-squares weights that predict a site's true gain."""
    features = np.moveaxis(_features(samples), -3, 0)
    x = features.reshape(len(features), -1, features.shape[-1])
    y = np.moveaxis(_gain(samples.true_utility), -2, 0).reshape(len(x), -1, 1)
    gram, moment = x.mT @ x, x.mT @ y
    weight = _POOLED_SAMPLES / max(int(np.count_nonzero(samples.links)), 1)
    gram, moment = (part + weight * part.sum(axis=0) for part in (gram, moment))
    return (np.linalg.pinv(gram, rcond=1e-10, hermitian=True) @ moment)[..., 0]


def corrected(table: SiteTable, weights: np.ndarray) -> SiteTable:
    """`table` with the predicted gains in place of the promised ones."""
    gain = np.einsum("...lbf,lf->...lb", _features(table), weights)
    return table._replace(utility=table.utility[..., -1:, :] + gain)


def _gain(utility: np.ndarray) -> np.ndarray:
    """What each λ adds to a site's utility without cooperation."""
    return utility - utility[..., -1:, :]


def _features(table: SiteTable) -> np.ndarray:
    """(..., L, N_B, features): polynomial terms, all 0 for a site without links."""
    gain, alone, full = _gain(table.utility), table.rate[..., -1:, :], table.rate[..., :1, :]
    terms = np.broadcast_arrays(1.0, gain, np.sqrt(table.links), alone, full)
    products = [a * b for k, a in enumerate(terms) for b in terms[k:]]
    return np.stack(products, axis=-1) * (table.links > 0)[..., None]
