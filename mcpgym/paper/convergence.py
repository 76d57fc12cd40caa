"""The paper's convergence plots of the decentralized algorithms."""

from typing import Any

import numpy as np

from mcpgym.algorithms.decentralized.functions import admm_lmmse, decentralized_eigenvectors
from mcpgym.algorithms.functions import lambda_max, sparse_lmmse, user_mse
from mcpgym.algorithms.links import block_norms
from mcpgym.paper import claims
from mcpgym.paper.charts import Curve, Findings, Panel, chart
from mcpgym.paper.drops import N_SITES, Drop, Sampler, network
from mcpgym.rendering.schemes import Look
from mcpgym.rendering.style import BLACK, GREY, LINE_STYLES

STEPS = 1000
N_VECTORS = 9
# The paper only says "quickly". We ask for this relative error within STEPS, in every drop.
CLOSE = 0.01
_ROUNDING = 1e-15


def _central_optimum(drop: Drop, clusters: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """λ = 0.4 λ_max, the optimal W for it, and that W's block norms."""
    lam = 0.4 * lambda_max(drop.H, clusters=clusters)
    W = sparse_lmmse(drop.H, lam, clusters=clusters).W
    return lam, W, block_norms(W, 1, np.arange(N_SITES))


def _relative_error(iterates: np.ndarray, exact: Any) -> np.ndarray:
    """For each of STEPS steps; an iteration that came to rest stays where it is."""
    errors = np.linalg.norm((iterates - exact).reshape(len(iterates), -1), axis=1)
    errors = np.maximum(errors / np.linalg.norm(exact), _ROUNDING)
    return np.pad(errors, (0, STEPS - len(errors)), mode="edge")


def _quantile_curve(name: str, index: int, errors: np.ndarray, quantile: float = 0.5) -> Curve:
    """Colours stand for schemes, and these curves are none: the first is black, the rest grey."""
    shown = np.unique(np.geomspace(1, STEPS, 60).round().astype(int))
    values = np.quantile(errors[:, shown - 1], quantile, axis=0)
    look = Look(name.replace("rho", "ρ"), GREY if index else BLACK, "", LINE_STYLES[index])
    return Curve(name, look, shown, values)


def _log_panel(title: str, steps: str, curves: list[Curve]) -> Panel:
    return Panel(title, steps, "relative error", curves, {"xscale": "log", "yscale": "log"})


def _convergence_claims(what: str, errors: np.ndarray, reading: str = "") -> list[claims.Claim]:
    quantity = f"drops with {what} within 1 % at step {STEPS}"
    found = [claims.always(quantity, errors[:, -1] < CLOSE, reading)]
    for step in (100, STEPS):
        quantity = f"log10 error of {what} at step {step}"
        found.append(claims.measured(quantity, np.log10(errors[:, step - 1]), reading))
    return found


def admm_convergence(sampler: Sampler) -> Findings:
    """Table II on the static clusters at 0.4 λ_max, with the paper's ρ and with better ones."""
    radio = network()
    clusters = radio.layout.static_clusters()

    def measure(drop: Drop) -> dict[Any, Any]:
        lam, W, norms = _central_optimum(drop, clusters)
        optimum = user_mse(W, drop.H).sum() + lam * norms[clusters[:, None] != clusters].sum()
        rhos = {
            "Table II, rho = 0.1": 0.1,
            "Table II, rho = 10": 10.0,
            "Table II, rho for each antenna": 3 * (1 + (np.abs(drop.H) ** 2).sum(axis=1)) / N_SITES,
            "mcpgym's default": None,
        }
        row = {}
        for name, rho in rhos.items():
            history = admm_lmmse(
                drop.H,
                lam,
                clusters=clusters,
                sites_m=radio.layout.sites_m,
                rho=rho,
                rounds=STEPS,
                tolerance=0,
                history=True,
            ).history
            assert history is not None
            row["the objective", name] = _relative_error(history["local_objective"], optimum)
            row["W", name] = _relative_error(history["W"], W)
        return row

    data = sampler.measure(radio, measure)
    found, panels = [], []
    for what, title in (("the objective", "Sum of the sites' objectives"), ("W", "Equalizer")):
        errors = {name: values for (kind, name), values in data.items() if kind == what}
        curves = [_quantile_curve(name, index, errors[name]) for index, name in enumerate(errors)]
        panels.append(_log_panel(f"{title}, median of {sampler.count} drops", "round", curves))
        for name, values in errors.items():
            found += _convergence_claims(what, values, name)
    return chart(panels, found)


def eigenvector_convergence(sampler: Sampler) -> Findings:
    """Table III on the Laplacian of that equalizer: the largest eigenvalue, then nine vectors."""
    radio = network()
    clusters = radio.layout.static_clusters()

    def measure(drop: Drop) -> dict[Any, Any]:
        norms = _central_optimum(drop, clusters)[2]
        L = np.diag(norms.sum(axis=1)) - (norms + norms.T) / 2
        result = decentralized_eigenvectors(
            L,
            N_VECTORS,
            sites_m=radio.layout.sites_m,
            method="paper",
            epsilon=0.1,
            iterations=STEPS,
            tolerance=0,
            seed=drop.seed,
            history=True,
        )
        assert result.history is not None
        values, vectors = np.linalg.eigh(L)
        wanted, found = vectors[:, :N_VECTORS], result.history["vectors"]
        exact = wanted * (result.shift - values[:N_VECTORS]) @ wanted.T
        rebuilt = found * (result.shift - result.history["values"])[:, None] @ found.swapaxes(1, 2)
        return {
            "the largest eigenvalue": _relative_error(result.history["largest"], abs(values).max()),
            "the rank-9 matrix": _relative_error(rebuilt, exact),
        }

    data = sampler.measure(radio, measure)
    titles = "Largest eigenvalue, at the first site", "Matrix rebuilt from 9 eigenpairs"
    quantiles = {f"median of {sampler.count} drops": 0.5, "90th percentile": 0.9}
    found, panels = [], []
    for title, (what, errors) in zip(titles, data.items(), strict=True):
        curves = [
            _quantile_curve(name, index, errors, quantiles[name])
            for index, name in enumerate(quantiles)
        ]
        panels.append(_log_panel(title, "iteration", curves))
        found += _convergence_claims(what, errors)
    return chart(panels, found)
