"""The check of a user's input path."""

import os
from pathlib import Path

from mcpgym._files import PathLike, user_path


def existing_file(path: PathLike) -> Path:
    """`path` made absolute. It must be a regular file: a pipe or device might never end."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {type(path).__name__}")
    file = user_path(path).absolute()
    if not file.exists():
        raise FileNotFoundError(f"there is no file {file}")
    if not file.is_file():
        raise ValueError(f"{file} is {'a folder' if file.is_dir() else 'not a regular file'}")
    return file
