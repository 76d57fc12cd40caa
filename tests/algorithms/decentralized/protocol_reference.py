"""The protocols written site by site and edge by edge, with no batching and no shortcuts."""

import numpy as np

from mcpgym.algorithms.decentralized.graph import communication_graph


def chain(n_sites):
    return [(site, site + 1) for site in range(n_sites - 1)]


def chain_graph(n_sites):
    return communication_graph(n_sites, None, None, chain(n_sites))


def hexagon(rings=2):
    """Site positions in the order of `channels.cellular_channel`."""
    steps = np.arange(-rings, rings + 1)
    q, r = (x.ravel() for x in np.meshgrid(steps, steps, indexing="ij"))
    return 866.0 * np.column_stack([q + r / 2, r * np.sqrt(3) / 2])[abs(q + r) <= rings]


def soft(values, threshold):
    return values * np.maximum(1 - threshold / np.maximum(abs(values), 1e-300), 0)


def table_two(H, links, edges, rho, rounds):
    """The paper's updates for one antenna and one user a site. Returns the copies W_b."""
    n = len(H)
    W, U, V = (np.zeros((n, n, n), complex) for _ in range(3))
    edge_V = {edge: np.zeros((n, n), complex) for edge in edges}
    extended, wanted = np.hstack([H, np.eye(n)]), np.eye(n, 2 * n)
    for _ in range(rounds):
        V += W - U
        for b, c in edges:
            edge_V[b, c] += (W[b] - W[c]) / 2
        sent = W.copy()
        for site in range(n):
            targets = [U[site] - V[site]]
            targets += [(sent[b] + sent[c]) / 2 - edge_V[b, c] for b, c in edges if b == site]
            targets += [(sent[b] + sent[c]) / 2 + edge_V[b, c] for b, c in edges if c == site]
            W[site] = soft(np.mean(targets, axis=0), links / (n * rho * len(targets)))
            h, e = extended[:, [site, n + site]], wanted[:, [site, n + site]]
            inverse = np.linalg.inv(h @ h.conj().T + rho / 2 * np.eye(n))
            U[site] = (e @ h.conj().T + rho / 2 * (W[site] + V[site])) @ inverse
    return W


def routed_rounds(H, links, half_rho, relaxation, rounds):
    """Relaxed ADMM with `half_rho[b, c]` (N_A,) on each edge and the penalty at a column's site."""
    n = len(H)
    W = np.zeros((n, n, n), complex)
    middle = {edge: np.zeros((n, n), complex) for edge in half_rho}
    multiplier = {edge: np.zeros((n, n), complex) for edge in half_rho}
    for _ in range(rounds):
        for site in range(n):
            mine = [edge for edge in half_rho if edge[0] == site]
            h, own = H[:, [site]], np.eye(n)[site]
            hessian = h @ h.conj().T + np.diag(own + sum(half_rho[edge] for edge in mine))
            pull = own[:, None] @ h.conj().T
            pull = pull + sum(half_rho[edge] * (middle[edge] - multiplier[edge]) for edge in mine)
            inverse = np.linalg.inv(hessian)
            free = pull @ inverse
            kept = soft(free[:, site], links[:, site] / 2 * inverse[site, site].real)
            W[site] = free + np.outer(kept - free[:, site], inverse[site] / inverse[site, site])
        for b, c in half_rho:
            middle[b, c] += relaxation * ((W[b] + W[c]) / 2 - middle[b, c])
            multiplier[b, c] += relaxation * (W[b] - W[c]) / 2
    return W


def accelerated_legs(sites, links, legs, kept, ridge):
    """Legs of ten default rounds, with Anderson's step between them by dense least squares."""
    serving, owns = sites.problem.serving, sites.owns
    stiffness = sites.neighbours.stiffness[:, :, None]
    bases = np.linalg.eigh(own_covariances(sites.problem))[1]

    def own_anchors(state):
        """In each site's eigenbasis, where ρ is diagonal, and scaled by the root of ρ."""
        shape = len(bases), len(bases[0]), -1
        _, middle, multiplier = (
            bases.conj().swapaxes(1, 2) @ x[owns].reshape(shape) for x in state
        )
        root = np.sqrt(stiffness[owns]).reshape(shape)
        return (middle * root - multiplier / root).reshape(owns.shape[1], -1)

    ends, changes = [], []
    for _ in range(legs - 1):
        start = own_anchors(sites.state())
        sites.advance(links, 10)
        ends = [*ends, np.array(sites.state())][-kept:]
        changes = [*changes, own_anchors(ends[-1]) - start][-kept:]
        state = ends[-1].copy()
        for site in set(serving):
            users = np.flatnonzero(serving == site)
            f = np.array([change[:, users].ravel() for change in changes]).view(float)
            energy = (f**2).sum(axis=1)
            matrix = np.vstack([(f - f[-1]).T, np.diag(np.sqrt(ridge * (energy + energy[-1])))])
            gamma = np.linalg.lstsq(matrix, np.append(-f[-1], 0 * energy), rcond=None)[0]
            state[..., users] += np.tensordot(gamma, (ends - ends[-1])[..., users], 1)
        sites.restore(tuple(state))
    sites.advance(links, 10)


def own_covariances(problem):
    """The diagonal blocks of HHᴴ, transposed as the copies of W are."""
    rows = problem.H.reshape(problem.n_sites, problem.antennas, -1)
    return rows.conj() @ rows.swapaxes(1, 2)
