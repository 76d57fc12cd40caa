"""The trained agents that come with the package, named ``shipped:NAME``."""

import os
from pathlib import Path

from mcpgym._files import PathLike, user_path

PREFIX = "shipped:"
# Building a wheel copies the repository's agents/ to the first place. A clone has the second.
_IN_WHEEL = Path(__file__).with_name("trained")
_IN_CLONE = Path(__file__).parents[2] / "agents"


def shipped_folders() -> dict[str, Path]:
    """By "shipped:NAME", each folder NAME that holds a policy, directly or in a group."""
    root = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CLONE
    found = [*sorted(root.glob("*/policy.json")), *sorted(root.glob("*/*/policy.json"))]
    return {PREFIX + path.parent.name: path.parent for path in found}


def is_shipped(folder: PathLike) -> bool:
    """Whether this is meant as the name of a shipped agent."""
    return os.fspath(folder).startswith(PREFIX)


def policy_folder(folder: PathLike) -> Path:
    """The folder that a user means by a path or by the name of a shipped agent."""
    if not is_shipped(folder):
        return user_path(folder)
    name, known = os.fspath(folder), shipped_folders()
    if name not in known:
        raise ValueError(f"there is no agent {name!r}; the package has {', '.join(known)}")
    return known[name]
