"""Finished jobs on disk, each under a digest of everything that its result depends on."""

import hashlib
import json
from typing import Any

from mcpgym import _checks
from mcpgym._files import PathLike, check_output_folder, user_path, write_text

FORMAT_VERSION = 1


def digest(*facts: Any) -> str:
    """A name for these JSON values."""
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:24]


class Store:
    """Keeps results in `folder`. With no folder, or under no key, it keeps nothing."""

    def __init__(self, folder: PathLike | None) -> None:
        self._folder = None if folder is None else user_path(folder)
        # One that exists may be read-only, and yet hold all that is asked for.
        if self._folder is not None and not self._folder.is_dir():
            check_output_folder(self._folder).mkdir(parents=True, exist_ok=True)

    def load(self, key: str | None, name: object) -> Any:
        """The stored result, or None if the job is yet to be done or its file is damaged."""
        if self._folder is None or key is None:
            return None
        path = self._folder / key / f"{name}.json"
        try:
            content = json.loads(path.read_bytes())
            version, result = content["format_version"], content["result"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        _checks.format_version(path, version, FORMAT_VERSION)
        return result if content.get("digest") == digest(result) else None

    def save(self, key: str | None, name: object, result: Any) -> None:
        """Keep `result`, whole or not at all."""
        if self._folder is not None and key is not None:
            content = {"format_version": FORMAT_VERSION, "digest": digest(result), "result": result}
            write_text(self._folder / key / f"{name}.json", json.dumps(content))
