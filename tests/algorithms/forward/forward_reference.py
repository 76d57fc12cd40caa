"""Plain NumPy versions of the rate-driven searches, which solve every candidate from scratch."""

import numpy as np

LEAST_GAIN = 1.5e-7


def cellular(seed, sites=7, antennas=1, snr_db=11.8, serving=None):
    """A channel with path loss, shadowing and fading, and each user's site."""
    rng = np.random.default_rng(seed)
    serving = np.repeat(np.arange(sites), antennas) if serving is None else np.asarray(serving)
    places = 0.8 * np.sqrt(sites) * rng.random((sites, 2))
    users = places[serving] + rng.uniform(-0.4, 0.4, (len(serving), 2))
    km = np.maximum(np.linalg.norm(places[:, None] - users, axis=2), 0.035)
    gain_db = snr_db - 37.6 * np.log10(km / 0.5) + 8 * rng.standard_normal(km.shape)
    amplitude = np.repeat(10 ** (gain_db / 20), antennas, axis=0)
    return amplitude * (rng.standard_normal((*amplitude.shape, 2)) @ [1, 1j]) / np.sqrt(2), serving


def rate_from(H, antennas, sites, users):
    """Sum rate of `users` under the LMMSE on `sites`, by QR, which never squares the gains."""
    rows = np.concatenate([np.arange(antennas) + antennas * site for site in sites])
    factor = np.linalg.qr(np.vstack([H[rows], np.eye(H.shape[1])]), mode="r")
    return -np.log2((np.abs(np.linalg.inv(factor)) ** 2).sum(axis=1)[users]).sum()


def achieved_rate(W, H):
    received = np.abs(W @ H) ** 2
    signal = received.diagonal()
    rest = (received - np.diag(signal)).sum(axis=1) + (np.abs(W) ** 2).sum(axis=1)
    return np.log2(1 + signal / np.maximum(rest, 1e-300)).sum()


def cluster_rate(H, antennas, serving, members, outside=True):
    users = np.isin(serving, members)
    return rate_from(H if outside else H * users, antennas, members, users)


def partition_rate(H, antennas, serving, clusters):
    groups = [np.flatnonzero(clusters == label) for label in set(clusters)]
    return sum(cluster_rate(H, antennas, serving, members) for members in groups)


def greedy(H, antennas, serving, size, starts, outside):
    free, groups = list(starts), []
    while free:
        members = [free.pop(0)]
        while free and len(members) < size:
            rates = [cluster_rate(H, antennas, serving, [*members, j], outside) for j in free]
            members.append(free.pop(int(np.argmax(rates))))
        groups.append(frozenset(members))
    return set(groups)


def best_move(H, antennas, serving, clusters, sources, links=np.inf, price=0.0):
    """The gain and the toggled links of the best addition if one pays, else best drop or swap."""
    sites = range(len(clusters))

    def gain(b, toggled):
        rates = [
            rate_from(H, antennas, s, serving == b) for s in (sources[b] ^ toggled, sources[b])
        ]
        return rates[0] - rates[1]

    used = [(b, j) for b in sites for j in sources[b] if clusters[j] != clusters[b]]
    adds = {(b, j): gain(b, {j}) for b in sites for j in sites if j not in sources[b]}
    moves = [(value - price, [link]) for link, value in adds.items() if len(used) < links]
    if max(moves, default=(0,))[0] < LEAST_GAIN:
        for b, i in used:
            drop = gain(b, {i})
            moves.append((drop + price, [(b, i)]))
            for c, j in adds:
                moves.append((gain(b, {i, j}) if b == c else drop + adds[c, j], [(b, i), (c, j)]))
    return max(moves, default=(0, []))


def forward(H, antennas, serving, clusters, **limits):
    """Each site's set of sources, after making the best move for as long as it gains."""
    sources = [set(np.flatnonzero(clusters == label)) for label in clusters]
    while (move := best_move(H, antennas, serving, clusters, sources, **limits))[0] > LEAST_GAIN:
        for b, j in move[1]:
            sources[b] ^= {j}
    return sources
