"""Reading users' small text files, and writing files whole or not at all."""

import codecs
import contextlib
import os
import tomllib
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from udpsa_pandapower.errors import InputError

PathLike = str | os.PathLike[str]

_MAX_TOML_MB = 20
# UTF-32's marks begin with UTF-16's, so they come first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def existing_file(path: PathLike, max_mb: float) -> Path:
    """``path`` if it is a file, not empty and within the size limit."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{file}: {'is a folder, not a file' if file.is_dir() else 'no such file'}")
    size = file.stat().st_size
    if size == 0:
        raise InputError(f"{file}: the file is empty")
    if size > max_mb * 1e6:
        raise InputError(f"{file}: {size / 1e6:.0f} MB is past the limit of {max_mb:g} MB")
    return file


def marked_encoding(raw: bytes) -> str | None:
    """The Unicode encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def read_text(path: PathLike, max_mb: float) -> str:
    """A file in any Unicode encoding, or else in Windows-1252, with its line ends made ``\\n``."""
    file = existing_file(path, max_mb)
    try:
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from error
    encoding = marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{file}: damaged {encoding} text at byte {error.start}") from error
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: PathLike) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, _MAX_TOML_MB))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error


def check_targets(targets: Iterable[PathLike | None], sources: Iterable[PathLike | None]) -> None:
    """Before a run, so that a mistyped path costs neither its result nor one of its inputs."""
    taken = {Path(source).expanduser().resolve() for source in filter(None, sources)}
    for target in filter(None, targets):
        path = Path(target).expanduser().resolve()
        if path in taken:
            raise InputError(f"{target}: the run also reads or writes this file; name another")
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise InputError(f"{target}: cannot be written: name a file in an existing, writable folder")
        taken.add(path)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of ``path`` on success."""
    target = Path(path).expanduser()
    scratch = target.with_name(f".{target.stem}-{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
