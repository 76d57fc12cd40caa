"""Record what the importable mcpgym does, into ``recorded/VERSION`` beside this file.

Run ``python tests/release/record.py`` once on the commit of a release, and commit the folder. The
tests here hold every later commit to every such folder. Only public names are used.

A recording is never edited to make a test pass. The exception is a result that was wrong in the
release: correct that entry alone, and say why in the commit. To add a new part to an older
recording, run this again with that release's sources on ``PYTHONPATH``.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import release_baselines
import release_episodes
import release_files
import release_pickles
import release_surface as surface
from recordings import RECORDINGS, write

import mcpgym


def record_episodes(folder):
    programs = release_episodes.PROGRAMS
    write(folder / "episodes.json", {name: program() for name, program in programs.items()})


def record_surface(folder):
    names = {name: surface.describe_name(name) for name in surface.public_names()}
    members = {
        owner: surface.describe_members(surface.INSTANCES[owner](), listed.split())
        for owner, listed in surface.MEMBERS.items()
    }
    flags = {name: surface.describe_flags(command) for name, command in surface.commands().items()}
    exceptions = {mistake: surface.exception_types(mistake)[0] for mistake in surface.MISTAKES}
    write(folder / "names.json", names)
    write(folder / "members.json", members)
    write(folder / "flags.json", flags)
    write(folder / "exceptions.json", exceptions)


def record_baselines(folder):
    scores = {name: release_baselines.score(name) for name in release_baselines.SCENARIOS}
    write(folder / "baselines.json", scores)


def record_files(folder):
    release_files.write_files(folder / "files")
    opened = {}
    for name, reader in release_files.READERS.items():
        with tempfile.TemporaryDirectory() as scratch:
            opened[name] = reader(shutil.copytree(folder / "files", Path(scratch) / "files"))
    write(folder / "files.json", opened)


def record_pickles(folder):
    pickles = folder / "pickles"
    release_pickles.write_pickles(pickles, folder / "files" / "runs")
    results = {name: release_pickles.unpickle(pickles, name) for name in release_pickles.RESULTS}
    actions = {run: release_pickles.open_model(pickles, run) for run in release_pickles.MODELS}
    write(folder / "pickles.json", {k: release_pickles.describe(v) for k, v in results.items()})
    write(folder / "models.json", actions)


PARTS = {
    "episodes.json": record_episodes,
    "names.json": record_surface,
    "baselines.json": record_baselines,
    "files.json": record_files,
    "pickles.json": record_pickles,
}


def main():
    folder = RECORDINGS / mcpgym.__version__
    missing = [record for name, record in PARTS.items() if not (folder / name).exists()]
    if not missing:
        sys.exit(f"{folder} is complete, and a release is recorded once; raise the version first")
    print(f"Recording {mcpgym.__file__} into {folder}")
    for record in missing:
        record(folder)


if __name__ == "__main__":
    main()
