"""What the modes "global" and "channel" add to each row, from the whole present estimate."""

from typing import Any

import numpy as np

from mcpgym._numba import inlined, kernel, next_job
from mcpgym.algorithms.quantised.kernels import decode
from mcpgym.envs.link_features import GLOBAL, gain_feature, observe_links
from mcpgym.envs.observations import clip_features, feature_record
from mcpgym.envs.sender_queues import distortions_of
from mcpgym.tasks.cell_free.beliefs import Beliefs
from mcpgym.tasks.cell_free.decoding import air_of, gather_user
from mcpgym.tasks.cell_free.local_features import (
    LEAST_POWER,
    N_LOCAL,
    TINY,
    Situation,
    best_power_feature,
    harm_feature,
    last_powers,
)
from mcpgym.tasks.cell_free.power_moves import Moves, add_listener, new_moves
from mcpgym.tasks.cell_free.receivers import USER, Notes, note_user

# These follow GLOBAL, in this order.
PRESENT = feature_record(
    "present_sinr",
    "present_harm",
    "present_best_power",
    "regret_off",
    "regret_20_db",
    "regret_10_db",
    "regret_5_db",
    "regret_full",
    "regret_last",
    "neighbours_regret",
)
CONTEST = feature_record(
    "rival_gain_given_last", "gain_share_given_last", "rival_gain_given_all", "gain_share_given_all"
)
_FIRST_PRESENT = N_LOCAL + GLOBAL.itemsize // 4
_FIRST_CONTEST = _FIRST_PRESENT + PRESENT.itemsize // 4
# A user that was off had no links. To judge its return, it is given so many bits of each candidate.
_RETURNING_BITS = 2.0


@kernel
def observe_globally(
    counter: np.ndarray,
    rows: np.ndarray,
    beliefs: Beliefs,
    known: Situation,
    last: Notes,
    features: np.ndarray,
) -> None:
    """What the last powers and links would do on the present estimate, at −30 dB or more."""
    n_users, n_links = features.shape[1:3]
    bits, returning = np.empty(n_links), distortions_of(np.full(n_links, _RETURNING_BITS))
    while True:
        job = next_job(counter)
        if job >= len(rows):
            return
        env = rows[job]
        power, valuations = last_powers(last.users[env], LEAST_POWER), known.valuations[env]
        air, users, worths = air_of(beliefs, env, power), np.zeros(n_users, USER), np.empty(n_users)
        moves = new_moves(power, last_powers(last.users[env], 0.0) > 0)
        for user in range(n_users):
            for k in range(n_links):
                bits[k] = last.links[env, user, k].bits
            site = gather_user(air, beliefs.sources[env, user], user)
            distortions = distortions_of(bits)
            observe_links(site, distortions, valuations, features[env, user], N_LOCAL)
            worths[user] = known.weights[env, user] * valuations[user].data_share
            found = decode(site, distortions)
            note_user(beliefs, env, site, found, distortions, power[user], worths[user], users)
            links = distortions if moves.is_on[user] else returning
            add_listener(beliefs, env, site, links, worths[user], moves)
        _show_powers(users, worths, moves, features[env])
        _show_contests(beliefs.sources[env], len(beliefs.gains[env]), features[env])


@kernel
def _show_powers(users: np.ndarray, worths: np.ndarray, moves: Moves, features: np.ndarray) -> None:
    """Set the PRESENT features of one env."""
    best, regrets = np.empty(len(users)), np.empty(len(users))
    for user in range(len(users)):
        staying = moves.present[user] if moves.is_on[user] else moves.worth[user, 0]
        best[user] = staying
        for worth in moves.worth[user]:
            best[user] = max(best[user], worth)
        regrets[user] = best[user] - staying
    for user in range(len(users)):
        sinr, harm = users[user]["sinr_at_full_power"], users[user]["harm"]
        tried, of_neighbours = moves.worth[user], _of_neighbours(moves.swing, regrets, user)
        for k in range(features.shape[1]):
            row = features[user, k, _FIRST_PRESENT:_FIRST_CONTEST]
            x = row.view(PRESENT)[0]
            x.present_sinr = np.log10(sinr) - 1
            x.present_harm = harm_feature(harm, worths[user])
            x.present_best_power = best_power_feature(sinr, harm, worths[user])
            x.regret_off = gain_feature(best[user] - tried[0])
            x.regret_20_db = gain_feature(best[user] - tried[1])
            x.regret_10_db = gain_feature(best[user] - tried[2])
            x.regret_5_db = gain_feature(best[user] - tried[3])
            x.regret_full = gain_feature(best[user] - tried[4])
            x.regret_last = gain_feature(regrets[user])
            x.neighbours_regret = gain_feature(of_neighbours)
            clip_features(row)


@inlined
def _of_neighbours(swing: np.ndarray, values: np.ndarray, user: int) -> float:
    """The mean of the other users' `values`, weighted by how much they and `user` interfere."""
    weighted = weights = 0.0
    for other in range(len(values)):
        weight = (swing[user, other] + swing[other, user]) ** 2
        weighted, weights = weighted + weight * values[other], weights + weight
    return weighted / (weights + TINY)


@kernel
def _show_contests(sources: np.ndarray, n_sites: int, features: np.ndarray) -> None:
    """Set the CONTEST features of one env, from the GLOBAL ones."""
    n_users, n_links = features.shape[:2]
    # By sender: the largest gain, the second largest, and the sum of the squares.
    given_last, given_all = np.zeros((n_sites, 3)), np.zeros((n_sites, 3))
    for user in range(n_users):
        for k in range(n_links):
            gains = features[user, k, N_LOCAL:_FIRST_PRESENT].view(GLOBAL)[0]
            _enter(given_last[sources[user, k + 1]], gains.gain_given_last)
            _enter(given_all[sources[user, k + 1]], gains.gain_given_all)
    for user in range(n_users):
        for k in range(n_links):
            gains = features[user, k, N_LOCAL:_FIRST_PRESENT].view(GLOBAL)[0]
            x, sender = features[user, k, _FIRST_CONTEST:].view(CONTEST)[0], sources[user, k + 1]
            standing = _standing(given_last[sender], gains.gain_given_last)
            x.rival_gain_given_last, x.gain_share_given_last = standing
            standing = _standing(given_all[sender], gains.gain_given_all)
            x.rival_gain_given_all, x.gain_share_given_all = standing


@inlined
def _enter(contest: np.ndarray, gain: Any) -> None:
    contest[1] = max(contest[1], min(contest[0], gain))
    contest[0] = max(contest[0], gain)
    contest[2] += float(gain) ** 2


@inlined
def _standing(contest: np.ndarray, gain: Any) -> tuple[float, float]:
    """The largest gain of another user, and this one's share of the squares."""
    return contest[1] if gain == contest[0] else contest[0], float(gain) ** 2 / (contest[2] + 1e-9)
