"""The values of ``--policy`` that run a user's code: FILE.py:NAME, and a model's .zip file."""

import re
import runpy
import sys
from pathlib import Path
from typing import Any

import click

from mcpgym import _checks
from mcpgym._files import user_path

HELP = "It also takes FILE.py:NAME, and a Stable-Baselines3 FILE.zip. Both run the file's code."


def with_own_code(_context: click.Context, _option: click.Parameter, given: Any) -> Any:
    """A callback that loads those among the values of ``--policy``, and leaves the others."""
    if isinstance(given, str):
        return _loaded(given)
    return tuple(map(_loaded, dict.fromkeys(given)))


def _loaded(text: str) -> Any:
    from mcpgym.evaluation.policies import NamedPolicy

    source = re.fullmatch(r"(.+\.py)(?::(.*))?", text)
    if not (source or text.lower().endswith(".zip")) or user_path(text).is_dir():
        return text
    path = user_path(source[1] if source else text)
    if not path.is_file():
        raise FileNotFoundError(f"the policy's file {path} does not exist")
    if source:
        return NamedPolicy(text, _defined_in(path, source[2]))
    from mcpgym.agents.run import require_agents_extra

    require_agents_extra()
    from mcpgym.agents.saved_models import saved_policy

    return NamedPolicy(text, saved_policy(path))


def _defined_in(path: Path, name: str | None) -> Any:
    if not name:
        raise ValueError(f"--policy {path} must name the policy in that file, as {path}:NAME")
    sys.path.insert(0, str(path.absolute().parent))  # for its neighbours, as when Python runs it
    names = runpy.run_path(str(path))
    if name not in names:
        known = [each for each in names if not each.startswith("_")]
        raise ValueError(f"{path} defines no {name!r}; {_checks.suggestion(name, known)}")
    return names[name]
