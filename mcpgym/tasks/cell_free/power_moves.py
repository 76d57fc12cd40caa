"""What all users together would gain if one of them alone changed its power.

Trying that would take N_U² decodings for each power. This estimate takes one for each user. It is
exact where estimates have no error and links are exact, since a user's power then changes the
covariance of the samples by a matrix of rank one. `MCPCellFreeEnv` gives the formulas.
"""

from typing import NamedTuple

import numpy as np

from mcpgym._numba import inlined, kernel, row_product
from mcpgym.algorithms.linear import back_substitute
from mcpgym.algorithms.linear import power as squared
from mcpgym.algorithms.quantised.kernels import Site, factored, heard_first
from mcpgym.algorithms.utility import LEAST_MSE
from mcpgym.tasks.cell_free.beliefs import Beliefs
from mcpgym.tasks.cell_free.decoding import leaks

# Off, −20, −10 and −5 dB, and full power.
TRIED_POWERS = np.array([0.0, 0.01, 0.1, 10**-0.5, 1.0])
_OFF_LESS_FULL = np.array([1.0, 0.0, 0.0, 0.0, -1.0])
_TINY = 1e-300


class Moves(NamedTuple):
    """In one env. `add_listener` fills it in."""

    power: np.ndarray  # (N_U,) from which the users move; none is 0
    is_on: np.ndarray  # (N_U,) False for a user that is off, and only taken to send
    worth: np.ndarray  # (N_U, tried) the mover's own worth, plus the change in that of the others
    present: np.ndarray  # (N_U,) the mover's own worth if it does not move
    swing: np.ndarray  # (N_U, N_U) what the second user loses as the first goes from off to full


class _Combiner(NamedTuple):
    """One user's combiner v = R⁻¹ h, and what it makes of each user x at full power."""

    coherent: np.ndarray  # |vᴴ h_x|²
    diffuse: np.ndarray  # what x adds to the output through its error, and through quantisation
    strength: np.ndarray  # h_xᴴ R⁻¹ h_x


@kernel
def new_moves(power: np.ndarray, is_on: np.ndarray) -> Moves:
    n = len(power)
    return Moves(power, is_on, np.zeros((n, len(TRIED_POWERS))), np.zeros(n), np.zeros((n, n)))


@kernel
def add_listener(
    beliefs: Beliefs, env: int, site: Site, distortions: np.ndarray, worth: float, moves: Moves
) -> None:
    """Add to `moves` how the user of `site` fares under its own moves, and under the others'.

    `worth` is the utility of one more bit in its log2(1 + SINR).
    """
    user, combiner = site.users[0], _combiner(beliefs, env, site, distortions)
    power, strength = moves.power[user], combiner.strength[user]
    mse = max(1 - power * strength, LEAST_MSE)
    # Of all that disturbs the user, this share grows with its own power.
    own_share = min(power * combiner.diffuse[user] / (strength * mse + _TINY), 1.0)
    for level, tried in enumerate(TRIED_POWERS):
        sinr = tried * strength / mse / (1 - own_share + own_share * tried / power + _TINY)
        moves.worth[user, level] += worth * np.log2(1 + sinr)
    if not moves.is_on[user]:
        return
    moves.present[user] = -worth * np.log2(mse)
    for mover in range(len(moves.power)):
        if mover == user:
            continue
        for level, tried in enumerate(TRIED_POWERS):
            moved = _mse_after(combiner, mover, tried - moves.power[mover], power, mse)
            gain = worth * np.log2(mse / moved)
            moves.worth[mover, level] += gain
            moves.swing[mover, user] += gain * _OFF_LESS_FULL[level]


@kernel
def _combiner(beliefs: Beliefs, env: int, site: Site, distortions: np.ndarray) -> _Combiner:
    m, n_users, user = len(site.rows), beliefs.H.shape[2], site.users[0]
    H = np.empty((m, n_users), np.complex128)
    for place, row in enumerate(site.rows):
        for other in range(n_users):
            H[place, other] = beliefs.H[env, row, other]
    order, heard = heard_first(distortions, site.antennas)
    L = factored(Site(site.R, H, site.rows, site.users, site.antennas), distortions, order, heard)
    coherent, strength = np.empty(n_users), np.empty(n_users)
    for other in range(n_users):
        coherent[other] = squared(row_product(L, m + user, L, m + other, 0, heard))
        strength[other] = row_product(L, m + other, L, m + other, 0, heard).real
    back_substitute(L, heard, m + user)
    w = np.zeros(m, np.complex128)
    for place in range(heard):
        w[order[place]] = L[m + user, place]
    diffuse = leaks(beliefs, env, site, w, distortions)
    for other in range(n_users):
        diffuse[other] = max(diffuse[other] - coherent[other], 0.0)
    return _Combiner(coherent, diffuse, strength)


@inlined
def _mse_after(combiner: _Combiner, mover: int, change: float, power: float, mse: float) -> float:
    """Of a user with this `power` and `mse`, once the power of `mover` has risen by `change`."""
    coherent = combiner.coherent[mover] / max(1 + change * combiner.strength[mover], LEAST_MSE)
    diffuse = power * change * combiner.diffuse[mover]
    if change > 0:  # more noise cannot take more than all that was known of the symbol
        diffuse /= 1 + diffuse / (1 - mse + _TINY)
    return min(max((mse + power * change * coherent) * (1 + diffuse / mse), LEAST_MSE), 1.0)
