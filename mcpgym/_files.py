"""Reading files that people typed, and writing so that an interruption never leaves a part."""

import codecs
import contextlib
import os
import tempfile
import tomllib
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

PathLike = str | os.PathLike[str]

# UTF-32's little-endian mark begins like UTF-16's, so it comes first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MAX_BYTES = 2**24


@contextlib.contextmanager
def atomic_writer(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the name `path` when the block ends without error."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_writer(path) as file:
        file.write(text.encode())


def check_writable(folder: Path) -> None:
    """Refuse a folder that could not be made or written to, before any work is spent."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OSError(f"{folder} cannot be written ({error.strerror}); name another") from None


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    """The tables of a TOML file as any editor saves it. `kind` names it in errors."""
    try:
        return tomllib.loads(_text(path, kind))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        backslash = any(word in str(error) for word in ("Unescaped", "hex value"))
        hint = "; put a Windows path in single quotes" if backslash else ""
        raise ValueError(f"{path} is not valid TOML: {error}{hint}") from None


def _text(path: Path, kind: str) -> str:
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path} is over {_MAX_BYTES >> 20} MiB, too large for a {kind} file")
    data = path.read_bytes()
    encoding = next(
        (name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8-sig"
    )
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path} is not a TOML {kind}: line {line} is not UTF-8 text; save it as UTF-8"
        ) from None
    if "\0" in text:
        raise ValueError(f"{path} is not a TOML {kind}: it holds NUL bytes; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
