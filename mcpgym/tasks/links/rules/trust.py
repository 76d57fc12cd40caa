"""How much of what a link promises is paid, where the estimate has an error or a delay.

An equalizer counts the error in its own user's channel as noise, but the rate that is paid does
not. Suppose that this error is the share φ of the disturbance, and that a link promises to remove
a small share γ of the disturbance. If it does so with a second copy of the signal, the site's own
samples get the weight 1 − γ. The rest of the disturbance, which alone counts, then falls by the
share γ (1 − 2φ) / (1 − φ). So from φ = ½ on, such a link does harm. A link that cancels an
interferer does better, so the rules multiply φ by a tuned number, `caution`.
"""

from collections.abc import Sequence

import numpy as np

from mcpgym.baselines.parameters import Parameter
from mcpgym.scenario import Scenario
from mcpgym.scenario.channel import imperfectly_known
from mcpgym.tasks.links.receivers import LinksReceivers

CAUTION = Parameter(float, tried=(0, 0.25, 0.5, 1, 2, 4, 8))


def caution_grid(scenario: Scenario) -> dict[str, Sequence[float]]:
    """What replaces the values of `CAUTION` where promises are kept, and it has no effect."""
    return {} if imperfectly_known(scenario.channel) else {"caution": (1,)}


def trusted_valuations(receivers: LinksReceivers, caution: float) -> np.ndarray:
    """(N_U,): the valuations of env 0, each weight times the share of a promise that is paid."""
    beliefs, valuations = receivers.beliefs, receivers.state.utility.valuations[0]
    if beliefs.achievable[0] or not beliefs.error_power[0].any():
        return valuations
    serving, antennas = receivers.state.serving[0], receivers.state.truth.antennas
    users, own = np.arange(len(serving)), serving[:, None] * antennas + np.arange(antennas)
    h, R = beliefs.H[0][own, users[:, None]], beliefs.R[0][own[:, :, None], own[:, None]]
    w = np.linalg.solve(R, h[..., None])[..., 0]  # each user's equalizer without links
    response = (w.conj() * h).real.sum(axis=1)
    error = (beliefs.gains[0] - beliefs.explained_gains[0])[serving, users]
    from_error, disturbance = error * (abs(w) ** 2).sum(axis=1), response * (1 - response)
    share = np.minimum(caution * from_error / np.maximum(disturbance, 1e-300), 0.5)
    trusted = valuations.copy()
    trusted["weight"] *= (1 - 2 * share) / (1 - share)
    return trusted


def gains_from_links(receivers: LinksReceivers, caution: float) -> np.ndarray:
    """(N_U,): whether φ is below ½ for each user of env 0, judged by long-term gains alone."""
    beliefs, serving = receivers.beliefs, receivers.state.serving[0]
    own = (0, serving, np.arange(len(serving)))
    explained = beliefs.explained_gains[own]
    share = (beliefs.gains[own] - explained) / (beliefs.powers[0, serving] - explained)
    return beliefs.achievable[0] | (caution * share < 0.5)
