"""Users' paths: reading what people typed, and writing that loses nothing and leaves no part."""

import codecs
import contextlib
import json
import os
import re
import tempfile
import tomllib
import unicodedata
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

PathLike = str | os.PathLike[str]

# UTF-32's little-endian mark begins like UTF-16's, so it comes first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MAX_BYTES = 2**24


def user_path(path: PathLike) -> Path:
    """A path as a user gave it, with a leading ``~`` expanded."""
    name = str(Path(path))
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # an ASCII locale, on a disk whose names are UTF-8 all the same
        name = os.fsdecode(name.encode(errors="surrogateescape"))
    # Unlike Path.expanduser, this takes "~draft" for a name if there is no such user.
    return Path(os.path.expanduser(name))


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


class Kind(NamedTuple):
    """A kind of output: its name in a sentence, and whether the file at a path is one."""

    name: str
    recognises: Callable[[Path], bool]


def starting_with(name: str, *starts: bytes) -> Kind:
    """The kind of the files that begin with one of `starts`."""
    return Kind(name, lambda path: _head(path).removeprefix(codecs.BOM_UTF8).startswith(starts))


def json_with(name: str, *keys: str) -> Kind:
    """The kind of the JSON objects that have a format version and these keys."""

    def recognises(path: Path) -> bool:
        # The first test spares us reading someone's data set whole.
        versioned = b'"format_version"' in _head(path)
        return versioned and set(keys) <= set(json.loads(path.read_bytes()))

    return Kind(name, recognises)


def npz_with(name: str, variable: str) -> Kind:
    """The kind of the ``.npz`` files that hold this variable."""

    def recognises(path: Path) -> bool:
        with zipfile.ZipFile(path) as archive:
            return f"{variable}.npy" in archive.namelist()

    return Kind(name, recognises)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


GIF = starting_with("a GIF", b"GIF8")
PICTURES = {
    ".png": starting_with("a PNG picture", b"\x89PNG"),
    ".pdf": starting_with("a PDF file", b"%PDF"),
    ".svg": Kind("an SVG picture", lambda path: b"<svg" in _head(path)),
}


def check_output(path: PathLike, kind: Kind) -> Path:
    """The expanded `path`, if an output of this kind can go there and destroy nothing else.

    It may replace an empty file, or one of its own kind. Call this before the work starts.
    """
    target = user_path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; name a file for {kind.name}")
    if target.exists() and not _is_replaceable(target, kind):
        raise FileExistsError(
            f"{target} exists and is not {kind.name}; name another file, or delete it first"
        )
    check_writable(target.parent)
    return target


def _is_replaceable(path: Path, kind: Kind) -> bool:
    try:
        return path.is_file() and (path.stat().st_size == 0 or kind.recognises(path))
    except (ValueError, TypeError, RecursionError, zipfile.BadZipFile):  # not even its syntax
        return False


def check_apart(files: Mapping[str, PathLike | None], folder: PathLike | None = None) -> None:
    """Refuse output `files`, by option, that would take each other's place or that of `folder`."""
    places = {option: user_path(path).resolve() for option, path in files.items() if path}
    for option, place in places.items():
        others = [other for name, other in places.items() if name != option]
        others += [] if folder is None else [user_path(folder).resolve()]
        if any(other.is_relative_to(place) for other in others):
            raise ValueError(f"{option} names {place}, which another output needs; name another")


def check_output_folder(path: PathLike) -> Path:
    """The expanded `path`, if it is or can become a folder to write to."""
    folder = user_path(path)
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file; name a folder for the output")
    check_writable(folder)
    return folder


def check_writable(folder: Path) -> None:
    """Refuse a folder that could not be made or written to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OSError(f"{folder} cannot be written ({error.strerror}); name another") from None


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Name `path` in a system error that names no file, such as that of a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno is None or error.filename is not None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextlib.contextmanager
def atomic_writer(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the name `path` when the block ends without error."""
    target = user_path(path)
    if target.is_symlink():  # the link stays, and what it leads to is replaced
        target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with writing_to(target), partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_writer(path) as file:
        file.write(text.encode(errors="surrogateescape"))


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    """The tables of a TOML file as any editor saves it. `kind` names it in errors."""
    text = _text(path, kind)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = _toml_remedy(text, str(error))
        raise ValueError(f"{path} is not valid TOML: {error}{remedy}") from None


def _toml_remedy(text: str, message: str) -> str:
    """What to add to tomllib's `message`, which gives a place but not what stands there."""
    if "Unescaped" in message or "hex value" in message:
        return "; put a Windows path in single quotes"
    place = re.search(r"at line (\d+), column (\d+)\)$", message)
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    if line.lstrip().startswith("```"):
        return "; delete the Markdown fence (```) around the text"
    # Text copied from a web page has spaces, quotes and dashes that only look like TOML's.
    character = line[int(place[2]) - 1 :][:1]
    if not character.isascii():
        name = unicodedata.name(character, f"U+{ord(character):04X}")
        return f"; the character there is {name}, so retype it in plain ASCII"
    return f"; the line is {line[:80]!r}"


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
