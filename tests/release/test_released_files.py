"""What users stored with a release opens whole, wherever it has been moved to."""

import shutil
import zipfile

import numpy as np
import pytest
from recordings import RECORDINGS, assert_kept, entries, read, releases
from release_baselines import numbers
from release_files import READERS, RUNS, evaluate_with_cache, run_sweep, tolerance

import mcpgym


@pytest.fixture
def files(release, tmp_path):
    return shutil.copytree(RECORDINGS / release / "files", tmp_path / "files")


def snapshot(folder):
    """The content and time of each file, so that writing the same bytes again shows too."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


@pytest.mark.parametrize(("release", "reader"), entries("files"))
def test_a_stored_file_shows_what_it_showed(release, reader, files):
    shown = read(release, "files")[reader]
    if reader == "cache":
        # A later version tunes again. In a baseline's private table of candidates, rounding
        # decides whether one that only ties with a cheaper one is kept.
        shown = shown | {
            "parameters": {name: numbers(p) for name, p in shown["parameters"].items()}
        }
    assert_kept(shown, READERS[reader](files), tolerance(reader))


@pytest.mark.parametrize("release", releases())
@pytest.mark.parametrize("run", RUNS)
def test_a_finished_run_is_left_as_it_is(run, files):
    folder = files / "runs" / run
    before = snapshot(folder)
    mcpgym.load_policy(folder)
    mcpgym.train(folder, resume=True, progress=False)
    with pytest.raises(FileExistsError):
        mcpgym.train(folder, progress=False)
    assert snapshot(folder) == before


@pytest.mark.parametrize("release", releases())
def test_a_wider_sweep_trains_only_the_new_run(files):
    finished = files / "sweep" / "small" / "ppo-0"
    before = snapshot(finished)
    result = run_sweep(files, seeds=(0, 1))["small"]
    assert set(result.policies) == {"best-fixed", "ppo-0", "ppo-1"}
    assert snapshot(finished) == before


@pytest.mark.parametrize("release", releases())
def test_a_cache_loses_no_job(files):
    # Jobs are found by mcpgym's version among other things, so a later one may play them again.
    before = snapshot(files / "cache")
    evaluate_with_cache(files)
    assert before
    assert before.items() <= snapshot(files / "cache").items()


@pytest.mark.parametrize("release", releases())
def test_no_stored_file_names_a_private_module_or_holds_a_pickle(files):
    entry_points = {"spec.json", "vector-spec.json"}
    for path in snapshot(files):
        if zipfile.is_zipfile(path):
            with np.load(path, allow_pickle=False) as archive:
                assert not any("mcpgym." in str(archive[name]) for name in archive), path
        elif path.name not in entry_points:
            assert b"mcpgym." not in path.read_bytes(), path
