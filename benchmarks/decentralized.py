"""The decentralized solver against the central one: rounds, accuracy, reward and time.

Name sections to run only those: admm, warm, eigenvectors, partitions, budget.
"""

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import mcpgym
from mcpgym.algorithms.decentralized.interval import DEFAULT_ROUNDS
from mcpgym.algorithms.links import block_norms
from mcpgym.scenario import Channel, Network, Radio

DROPS = 50
EPISODES = 20
RADIO = Radio(Network(), Channel())
SITES = np.arange(RADIO.n_sites)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def drops(radio: Radio = RADIO, count: int = DROPS) -> Iterator[np.ndarray]:
    for seed in range(count):
        yield radio.start(np.random.SeedSequence(seed), 1).next_block().H[0]


def static_run(H: np.ndarray, radio: Radio, **options: Any) -> tuple[mcpgym.Solution, Any, bool]:
    """ADMM at 0.4 λ_max on the static clusters, its relative gaps, and if its links are right."""
    clusters = radio.layout.static_clusters()
    layout: dict[str, Any] = {"antennas": radio.antennas, "clusters": clusters}
    lam = 0.4 * mcpgym.lambda_max(H, **layout)
    W = mcpgym.sparse_lmmse(H, lam, **layout).W
    norms = block_norms(W, radio.antennas, np.repeat(SITES, radio.antennas))
    optimum = mcpgym.user_mse(W, H).sum() + lam * norms[clusters[:, None] != clusters].sum()
    found = mcpgym.admm_lmmse(
        H, lam, sites_m=radio.layout.sites_m, history=True, **layout, **options
    )
    assert found.history is not None
    return found, found.history["objective"] / optimum - 1, np.array_equal(found.W != 0, W != 0)


def admm() -> None:
    """Cold rounds after which the objective stays within 1e-4 of the central one."""
    header("Iteration", "Network", "Median rounds", "Most", "Converged", "Same links")

    def report(name: str, network: str, radio: Radio, rho: Callable[[np.ndarray], Any]) -> None:
        needed, converged, same = [], 0, 0
        for H in drops(radio):
            found, gaps, same_links = static_run(H, radio, rho=rho(H))
            needed.append(np.flatnonzero(gaps > 1e-4).max(initial=-1) + 2)
            converged += found.converged and gaps[-1] < 1e-4
            same += same_links
        counts = f"{converged} of {DROPS}", f"{same} of {DROPS}"
        row(name, network, f"{np.median(needed):.0f}", max(needed), *counts)

    for antennas, snr_db in (1, 11.8), (2, 11.8), (1, 0), (1, 30):
        radio = Radio(Network(antennas=antennas), Channel(snr_db=snr_db))
        report("default", f"A = {antennas}, {snr_db} dB", radio, lambda H: None)
    name = "Table II, ρ_a = 3 R_aa / N_B"
    report(name, "A = 1, 11.8 dB", RADIO, lambda H: 3 * (1 + (abs(H) ** 2).sum(axis=1)) / len(H))
    gaps = [static_run(H, RADIO, rho=0.1, rounds=3000)[1][-1] for H in drops(count=10)]
    print(f"\nTable II, ρ = 0.1, 3,000 rounds: {np.median(gaps):.0%} above (median of 10 drops)")


def play(
    action: tuple[float, int] | None, episodes: int, steps: int, **scenario: Any
) -> dict[str, np.ndarray]:
    """Each step's reward, CPU time and info, (episodes, steps). None plays random actions."""
    env = mcpgym.MCPBackhaulEnv(episode_steps=steps, **scenario)
    env.reset(seed=0)
    env.step(np.zeros(2, np.float32))
    records = []
    for seed in range(episodes):
        env.reset(seed=seed)
        actions = np.random.default_rng(seed).uniform(-1, 1, (steps, 2)).astype(np.float32)
        if action is not None:
            actions[:] = env.encode_action(*action)
        for chosen in actions:
            started = time.process_time()
            _, reward, _, _, info = env.step(chosen)
            records.append({"seconds": time.process_time() - started, "reward": reward, **info})
    columns = {name: np.array([record[name] for record in records]) for name in records[0]}
    return {name: x.reshape(episodes, steps, *x.shape[1:]) for name, x in columns.items()}


def warm() -> None:
    """Rounds a step at λ = 6 and N_C = 12, the first step of an episode left out."""
    header("Speed (km/h)", "Cold rounds", "Warm rounds", "Saved")
    for speed_kmh in 0, 0.3, 1, 3, 30:
        cold, warmed = (
            play(
                (6, 12),
                EPISODES,
                11,
                channel={"speed_kmh": speed_kmh},
                cooperation={"solver": "admm", "warm_start": warm_start},
            )["rounds"][:, 1:].mean()
            for warm_start in (False, True)
        )
        row(speed_kmh, f"{cold:.0f}", f"{warmed:.0f}", f"{1 - warmed / cold:.0%}")


def laplacian(affinity: np.ndarray) -> np.ndarray:
    return np.diag(affinity.sum(axis=1)) - (affinity + affinity.T) / 2


def eigenvectors() -> None:
    """Seven eigenpairs of the LMMSE equalizer's L̃, and six of a matrix that has each twice."""
    header("Matrix", "Method", "Eigenvalue error", "Subspace angle", "Median steps", "Converged")
    plain = [laplacian(block_norms(mcpgym.lmmse(H), 1, SITES)) for H in drops()]
    twice = [scipy.linalg.block_diag(L[:9, :9], L[:9, :9], abs(L).sum(axis=1).max()) for L in plain]
    for name, matrices, k in ("L̃", plain, 7), ("repeated eigenvalues", twice, 6):
        for method, count in ("accelerated", DROPS), ("paper", 5):
            results = []
            for seed, L in enumerate(matrices[:count]):
                found = mcpgym.decentralized_eigenvectors(
                    L, k, sites_m=RADIO.layout.sites_m, method=method, seed=seed
                )
                values, vectors = scipy.linalg.eigh(L)
                error = abs(found.values - values[:k]).max() / abs(values).max()
                angle = scipy.linalg.subspace_angles(found.vectors, vectors[:, :k]).max()
                results.append((error, angle, found.iterations, found.converged))
            errors, angles, steps, converged = np.transpose(results)
            worst = f"{errors.max():.0e}", f"{angles.max():.0e}"
            row(
                name, method, *worst, f"{np.median(steps):.0f}", f"{converged.sum():.0f} of {count}"
            )


def ratio_cut(solution: mcpgym.Solution) -> float:
    clusters = solution.clusters
    cut = block_norms(solution.W, 1, SITES) * (clusters[:, None] != clusters)
    return float((cut.sum(axis=1) / np.bincount(clusters)[clusters]).sum())


def partitions() -> None:
    """Table I at λ = 1, decentralized and central, from the same k-means seed."""
    header("N_C", "Same partition", "Mean ratio cut", "Central")
    for n_clusters in 3, 7, 12:
        results = []
        for seed, H in enumerate(drops()):
            central = mcpgym.dynamic_clustering(H, 1.0, n_clusters, seed=seed)
            found = mcpgym.decentralized_clustering(
                H, 1.0, n_clusters, sites_m=RADIO.layout.sites_m, seed=seed
            )
            same = np.array_equal(found.clusters, central.clusters)
            results.append((same, ratio_cut(found), ratio_cut(central)))
        share, ours, theirs = np.mean(results, axis=0)
        row(n_clusters, f"{share * DROPS:.0f} of {DROPS}", f"{ours:.4f}", f"{theirs:.4f}")


def budget() -> None:
    """Reward under the same actions; the interval is 95 % over episodes, paired."""
    from scipy import stats

    columns = "Reward", "Less native", "Sum rate", "Same partition", "Converged", "Rounds used"
    header("Actions", "Budget", *columns, "Scalars (millions)", "Step (ms)", "Times native")
    cases = [
        ("random", None, 50, (10, 30, 100, 200, 400, 800, DEFAULT_ROUNDS)),
        ("λ = 6, N_C = 19", (6.0, 19), 20, (30, DEFAULT_ROUNDS)),
        ("λ = 20, N_C = 14", (20.0, 14), 20, (30, DEFAULT_ROUNDS)),
    ]
    for name, action, steps, budgets in cases:
        native = play(action, EPISODES, steps)
        for rounds in (None, *budgets):
            cooperation = {"solver": "admm", "rounds": rounds}
            run = play(action, EPISODES, steps, cooperation=cooperation) if rounds else native
            gaps = (run["reward"] - native["reward"]).mean(axis=1)
            relative = gaps.mean() / abs(native["reward"].mean())
            margin = stats.t.ppf(0.975, EPISODES - 1) * stats.sem(gaps)
            row(
                name,
                rounds or "native",
                f"{run['reward'].mean():.2f}",
                f"{gaps.mean():+.2f} ± {margin:.2f} ({relative:+.1%})",
                f"{run['sum_rate'].mean():.2f}",
                f"{(run['clusters'] == native['clusters']).all(axis=2).mean():.0%}",
                f"{run['converged'].mean():.0%}",
                f"{run['rounds'].mean():.0f}",
                f"{run['signalling'].mean() / 1e6:.1f}",
                f"{run['seconds'].mean() * 1e3:.2f}",
                f"{run['seconds'].mean() / native['seconds'].mean():.0f}",
            )


if __name__ == "__main__":
    sections = {f.__name__: f for f in (admm, warm, eigenvectors, partitions, budget)}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"unknown section {min(unknown)!r}; choose from: {', '.join(sections)}")
    with threadpool_limits(1):
        for section in sys.argv[1:] or sections:
            print(f"\n## {section}: {sections[section].__doc__}")
            sections[section]()
