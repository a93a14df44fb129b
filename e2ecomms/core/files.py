"""Reading a file up to a limit, and writing one so that it is either whole or untouched."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

PathLike = str | os.PathLike[str]


def checked_path(path: PathLike) -> Path:
    """The argument `path`, with a leading `~` as the home folder."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`path` must be the name of a file, got a `{type(path).__name__}`.")
    return Path(os.path.expanduser(path))


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    """The content of a file, or a `ValueError` if it is longer than `max_bytes`."""
    with checked_path(path).open("rb") as file:
        # A pipe or a device tells no size, so the reading is bounded as well.
        size, pieces = os.fstat(file.fileno()).st_size, []
        seen = 0
        while max(size, seen) <= max_bytes and (piece := file.read(2**20)):
            pieces.append(piece)
            seen += len(piece)
    if max(size, seen) > max_bytes:
        raise ValueError(f"{os.fspath(path)!r} is over the limit of {max_bytes:,} bytes.")
    return b"".join(pieces)


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name in front of a `ValueError` about its content."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)!r}: {error}") from None


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a path to write to, with the same suffix. It replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(checked_path(path)))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {os.fspath(path)!r}: its folder does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {os.fspath(path)!r}: it is a folder.")
    draft = target.with_name(f".draft-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
