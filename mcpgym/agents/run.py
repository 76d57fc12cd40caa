"""A training run's folder, who may write to it, and the libraries that the run needs."""

import platform
from contextlib import AbstractContextManager
from importlib import metadata, util
from pathlib import Path
from typing import Any

from mcpgym._files import PathLike, user_path, writing_to
from mcpgym._version import __version__
from mcpgym.agents import shipped, storage

RECORD, RECIPE, PROGRESS = "run.json", "recipe.toml", "progress.csv"
CHECKPOINTS, STATE, TENSORBOARD = "checkpoints", "checkpoints/state.npz", "tensorboard"
_LOCK = ".lock"
_EXTRA = ("stable_baselines3", "torch", "tensorboard", "filelock")
_LIBRARIES = ("stable-baselines3", "torch", "gymnasium", "numpy", "scipy", "numba")


def read_record(folder: PathLike) -> dict[str, Any] | None:
    """The content of a run's ``run.json``; None if there is no run."""
    path = Path(folder) / RECORD
    return storage.read_json(path) if path.is_file() else None


def output_folder(out: PathLike) -> Path:
    """The folder that a user names to train in."""
    if shipped.is_shipped(out):
        raise ValueError(
            f"{out} names an agent of the package, which is never trained in place; name a new "
            "folder, or go on from its weights with mcpgym.load_model"
        )
    return user_path(out)


def refuse_to_overwrite(folder: Path, resume: bool) -> None:
    """Raise unless ``folder`` is new, empty, or a run that is to be resumed."""
    if (folder / RECORD).exists():
        if not resume:
            raise FileExistsError(
                f"{folder} already holds a run; continue it with --resume (resume=True), "
                "or name another folder"
            )
    elif folder.exists() and (
        not folder.is_dir()
        or any(path.name != _LOCK and not _is_leftover(path) for path in folder.iterdir())
    ):
        raise FileExistsError(f"{folder} exists and is no run; name a new or empty folder")


def _is_leftover(path: Path) -> bool:
    """Whether this is a file that a kill caught half written."""
    return path.name.startswith(".") and path.suffix == ".partial"


def exclusive(folder: Path) -> AbstractContextManager[Any]:
    """Keep other processes out of a run. The system releases the lock of a killed process."""
    import filelock

    folder.mkdir(parents=True, exist_ok=True)
    try:
        with writing_to(folder):
            return filelock.FileLock(folder / _LOCK).acquire(timeout=0)
    except filelock.Timeout:
        raise FileExistsError(
            f"another process is training in {folder}; stop it first, or name another folder"
        ) from None


def remove_leftovers(folder: Path) -> None:
    """Delete the half-written files of a killed process."""
    for path in [*folder.glob(".*"), *(folder / CHECKPOINTS).rglob(".*")]:
        if _is_leftover(path):
            path.unlink()


def require_agents_extra() -> None:
    """Say how to install what training needs, if any of it is missing. Imports nothing."""
    missing = [name for name in _EXTRA if util.find_spec(name) is None]
    if missing:
        raise ImportError(
            f"this needs the 'agents' extra (missing: {', '.join(missing)}); install it with "
            'pip install "mcpgym[agents]", or pip install ".[agents]" in a checkout'
        )


def versions() -> dict[str, str]:
    """The versions of everything that decides a run's numbers."""
    own = {"mcpgym": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}
