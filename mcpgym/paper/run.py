"""Running the experiments and writing their files."""

import dataclasses
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image
from threadpoolctl import threadpool_limits

from mcpgym import _checks, _files
from mcpgym._files import PathLike, atomic_writer, write_text
from mcpgym._progress import progress_bar
from mcpgym._version import __version__
from mcpgym.evaluation.formats import csv_text, json_text
from mcpgym.paper import beyond, cell_free, clustered, convergence, distributed, maps
from mcpgym.paper.charts import Findings
from mcpgym.paper.drops import Sampler

FORMAT_VERSION = 1
_KINDS = {
    ".png": _files.PICTURES[".png"],
    ".csv": _files.starting_with("the points of an experiment", b"panel,"),
    ".json": _files.json_with("the claims of an experiment", "claims"),
}


class Experiment(NamedTuple):
    run: Callable[[Sampler], Findings]
    networks: int = 1
    drops: int = 500
    quick_drops: int = 20


EXPERIMENTS = {
    "mse": Experiment(distributed.mse_against_links),
    "rate-distributed": Experiment(distributed.rate_against_links, networks=2),
    "cdf-distributed": Experiment(distributed.distributed_cdf),
    "cdf-static": Experiment(clustered.static_cdf),
    "rate-dynamic": Experiment(clustered.dynamic_rates),
    "cdf-dynamic": Experiment(clustered.dynamic_cdf),
    "maps": Experiment(maps.cluster_maps, networks=2),
    "admm": Experiment(convergence.admm_convergence, drops=20, quick_drops=2),
    "eigenvectors": Experiment(convergence.eigenvector_convergence, drops=50, quick_drops=3),
    "frontiers": Experiment(beyond.frontiers),
    "optimum": Experiment(beyond.distance_from_optimum, networks=2, drops=200),
    "book-rates": Experiment(cell_free.book_rates, networks=2, drops=150, quick_drops=5),
    "book-links": Experiment(cell_free.links_against_dcc, drops=40, quick_drops=2),
}


def reproduce(
    out: PathLike,
    *,
    quick: bool = False,
    only: str | Iterable[str] | None = None,
    drops: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = True,
) -> dict[str, list[dict[str, Any]]]:
    """Redraw the paper's experiments, and compare refitting and forward selection with them.

    The experiments "book-rates" and "book-links" run on the networks of the cell-free book.
    As each experiment ends, it writes NAME.png, the plotted points as NAME.csv, and the paper's
    claims beside our measurements as NAME.json.

    Args:
        out: the folder to write to.
        quick: use only the first few drops.
        only: one or more of "mse", "rate-distributed", "cdf-distributed", "cdf-static",
            "rate-dynamic", "cdf-dynamic", "maps", "admm", "eigenvectors", "frontiers", "optimum",
            "book-rates", "book-links".
        drops: the number of drops in every experiment, in place of its own.
        seed: of the drops and of the algorithms' random choices.
        overwrite: replace the files of an earlier run.
        progress: show progress bars on standard error.

    Returns:
        Each experiment's claims, as in its JSON file: dicts of "quantity", "reading", "claimed",
        "mean", "sd", "ci95", "low", "high" and "verdict".
    """
    names = _experiment_names(only)
    seed = _checks.integer("seed", seed, 0)
    _checks.flag("quick", quick)
    _checks.flag("progress", progress)
    if drops is not None:
        drops = _checks.integer("drops", drops, 2)
        if quick:
            raise ValueError(f"quick and drops={drops} both set the number of drops; give one")
    folder = _files.check_output_folder(out)
    _check_files(folder, names, _checks.flag("overwrite", overwrite))

    results = {}
    for name in names:
        experiment = EXPERIMENTS[name]
        count = drops or (experiment.quick_drops if quick else experiment.drops)
        # On matrices this small, more BLAS threads only wait for each other.
        with (
            progress_bar(f"{name:16}", count * experiment.networks, show=progress) as advance,
            threadpool_limits(1),
        ):
            findings = experiment.run(Sampler(count, seed, advance))
        results[name] = [_rounded(dataclasses.asdict(claim)) for claim in findings.claims]
        record = {
            "format_version": FORMAT_VERSION,
            "mcpgym": __version__,
            "seed": seed,
            "drops": count,
            "claims": results[name],
        }
        _write_png(findings, folder / f"{name}.png")
        write_text(folder / f"{name}.csv", csv_text(map(_rounded, findings.rows)))
        write_text(folder / f"{name}.json", json_text(record))
    return results


def _experiment_names(only: str | Iterable[str] | None) -> list[str]:
    if only is None:
        return list(EXPERIMENTS)
    given = list(only) if isinstance(only, Iterable) and not isinstance(only, str) else [only]
    if not given:
        raise ValueError("only is empty; name an experiment, or leave it out to run all")
    return list(dict.fromkeys(_checks.choice("only", name, EXPERIMENTS) for name in given))


def _check_files(folder: Path, names: list[str], overwrite: bool) -> None:
    for path in (folder / f"{name}{suffix}" for name in names for suffix in _KINDS):
        _files.check_output(path, _KINDS[path.suffix])
        if path.exists() and not overwrite:
            raise FileExistsError(
                f"{path} exists; name another folder, or replace it with overwrite=True (--force)"
            )


def _write_png(findings: Findings, path: Path) -> None:
    """With a palette of 256 colours, which makes the file a third of the size."""
    drawn = io.BytesIO()
    findings.figure.savefig(drawn, format="png")
    with Image.open(drawn) as image, atomic_writer(path) as file:
        # k-means moves the palette onto the colours of large areas, which would else get a tint.
        small = image.convert("RGB").quantize(
            256, Image.Quantize.MAXCOVERAGE, kmeans=1000, dither=Image.Dither.NONE
        )
        small.save(file, "png", optimize=True)


def _rounded(row: dict[str, Any]) -> dict[str, Any]:
    """Six digits, so that a rerun does not change the files by rounding noise."""
    return {key: float(f"{v:.6g}") if isinstance(v, float) else v for key, v in row.items()}
