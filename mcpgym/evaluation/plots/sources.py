"""Finds the evaluations or learning curves in what a user names."""

import csv
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym import _checks
from mcpgym._files import user_path
from mcpgym.agents.run import PROGRESS, RECORD, read_record
from mcpgym.evaluation.policies import listed
from mcpgym.evaluation.result import Evaluation


def evaluations(source: Any) -> list[Evaluation]:
    found: list[Evaluation] = []
    for one in source.values() if isinstance(source, Mapping) else listed(source):
        if isinstance(one, Evaluation):
            found.append(one)
        elif isinstance(one, str | os.PathLike):
            found += map(Evaluation.load, _result_files(user_path(one)))
        else:
            raise TypeError(f"{one!r} must be an Evaluation, its JSON file or a sweep's folder")
    if not found:
        raise ValueError("there is nothing to draw; name an evaluation or a sweep's folder")
    return found


def _result_files(path: Path) -> list[Path]:
    """A sweep's folder may also hold scenarios of earlier commands, which its summary omits."""
    if not path.is_dir():
        return [path]
    if (path / "results.json").is_file():
        return [path / "results.json"]
    rows = _rows(path / "summary.csv") if (path / "summary.csv").is_file() else []
    if not rows or "scenario" not in rows[0]:
        raise ValueError(
            f"{path} holds no finished sweep; name one, or the file of `mcpgym evaluate --json`"
        )
    names = dict.fromkeys(row["scenario"].removeprefix("'") for row in rows)
    return [path / name / "results.json" for name in names]


def policy_names(results: Sequence[Evaluation], chosen: str | Iterable[str] | None) -> list[str]:
    known = list(dict.fromkeys(policy for result in results for policy in result.policies))
    names = known if chosen is None else listed(chosen)
    if not names:
        raise ValueError(f"policies is empty; leave it out, or name some of {', '.join(known)}")
    return [_checks.choice("policy", name, known) for name in dict.fromkeys(names)]


def curves(source: Any, metric: str) -> tuple[dict[str, list[np.ndarray]], list[dict[str, Any]]]:
    """By name, the (points, 2) steps and `metric` of each run; and the runs' scenarios."""
    if isinstance(source, Mapping):
        groups = {str(name): _runs(runs) for name, runs in source.items()}
    else:
        groups = _by_settings(_runs(source))
    if not groups or not all(groups.values()):
        raise ValueError("there is nothing to draw; name a run's folder or a sweep's")
    scenarios = [record["scenario"] for runs in groups.values() for record in runs.values()]
    return {name: [_curve(run, metric) for run in runs] for name, runs in groups.items()}, scenarios


def _runs(source: Any) -> dict[Path, dict[str, Any]]:
    """The record of each run in these folders."""
    runs: dict[Path, dict[str, Any]] = {}
    for one in listed(source):
        if not isinstance(one, str | os.PathLike):
            raise TypeError(f"learning curves come from the folders of runs, not from {one!r}")
        depths = (sorted(user_path(one).glob("*/" * depth + RECORD)) for depth in range(3))
        if not (files := next(filter(None, depths), None)):
            raise ValueError(f"{one} holds no run; name the folder of `train` or of a sweep")
        runs |= {file.parent.resolve(): read_record(file.parent) or {} for file in files}
    return runs


def _by_settings(runs: dict[Path, dict[str, Any]]) -> dict[str, dict[Path, dict[str, Any]]]:
    """A group is named by its algorithm, or where that is not enough by its first folder."""
    groups: dict[str, dict[Path, dict[str, Any]]] = {}
    for run, record in runs.items():
        settings = json.dumps([record["scenario"], record["recipe"] | {"steps": 0}], sort_keys=True)
        groups.setdefault(settings, {})[run] = record
    firsts = [next(iter(group)) for group in groups.values()]
    for names in (
        [runs[run]["algo"] for run in firsts],
        [f"{runs[run]['algo']}, {run.parent.name}" for run in firsts],
        [run.name for run in firsts],
        [str(run) for run in firsts],
    ):
        if len(set(names)) == len(names):
            break
    return dict(zip(names, groups.values(), strict=True))


def _curve(run: Path, metric: str) -> np.ndarray:
    rows = _rows(run / PROGRESS) if (run / PROGRESS).is_file() else []
    if not rows:
        raise ValueError(f"{run} has no point in {PROGRESS}; train until an episode has ended")
    try:
        return np.array([(float(row["steps"]), float(row[metric])) for row in rows])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{run / PROGRESS} is not a whole learning curve ({error!r})") from None


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
