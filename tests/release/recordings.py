"""Where the recordings of releases lie, and what it means for later code to keep one."""

import dataclasses
import json
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

RECORDINGS = Path(__file__).parent / "recorded"

# The native solver stops at 1e-7 and observations are float32, so this leaves room for both.
TIGHT = 2e-5


def releases():
    return sorted(folder.name for folder in RECORDINGS.iterdir() if folder.is_dir())


def read(release, name):
    return json.loads((RECORDINGS / release / f"{name}.json").read_text(encoding="utf-8"))


def entries(name):
    """(release, key) for each entry of the file `name` in each release."""
    return [(release, key) for release in releases() for key in read(release, name)]


def entries_by_key(name):
    """For each key of the file `name`, its entry in every release that has one.

    A test can then do its work once, however many releases there are.
    """
    found = {}
    for release in releases():
        for key, entry in read(release, name).items():
            found.setdefault(key, []).append(entry)
    return found


def write(path, content):
    """Write a dict with one line for each entry, so that a search shows whole entries."""
    lines = [
        f"{json.dumps(key)}:{json.dumps(value, separators=(',', ':'))}"
        for key, value in plain(content).items()
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def plain(value):
    """`value` in JSON's types, with floats to nine digits."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    return float(f"{value:.9g}") if isinstance(value, float) else value


def typed(value):
    """`value` with each array or number as {dtype: values}, so that its type is kept too."""
    if isinstance(value, Mapping):
        return {key: typed(item) for key, item in value.items()}
    array = np.asarray(value)
    return {array.dtype.name: plain(array)}


def changes(recorded, present, tolerance, place=""):
    """One line for each recorded value that is gone or differs. A dict may have gained keys."""
    if isinstance(recorded, dict) and isinstance(present, dict):
        for key, value in recorded.items():
            if key in present:
                yield from changes(value, present[key], tolerance, f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone; there is {', '.join(present)}"
    elif isinstance(recorded, list) and isinstance(present, list) and len(recorded) == len(present):
        for index, (old, new) in enumerate(zip(recorded, present, strict=True)):
            yield from changes(old, new, tolerance, f"{place}[{index}]")
    elif not _same(recorded, present, tolerance):
        yield f"{place} was {recorded!r} and is {present!r}"


def _same(old, new, tolerance):
    if isinstance(old, float) and isinstance(new, int | float):
        both_nan = math.isnan(old) and math.isnan(new)
        return both_nan or math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance)
    return old == new


def assert_kept(recorded, present, tolerance=TIGHT):
    found = list(changes(recorded, plain(present), tolerance))
    assert not found, f"{len(found)} values differ from the release:\n" + "\n".join(found[:20])
