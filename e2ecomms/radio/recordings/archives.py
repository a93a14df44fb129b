"""The files in a SigMF archive. None is written under its own name, and no link is followed."""

import contextlib
import dataclasses
import functools
import gzip
import lzma
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from . import sources

SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_UNPACKED_BYTES = 2**32
MAX_MEMBERS = 20_000
_MAX_HEADER_BYTES = 2**25
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    NotImplementedError,
    RecursionError,
    UnicodeError,
)


@dataclasses.dataclass
class Member:
    size: int
    open: Callable[[], sources.Source]


class _Rationed:
    """A stream that gives only so many bytes, since `tarfile` reads whatever a header claims."""

    def __init__(self, stream: Any, name: str) -> None:
        self.seek, self.tell = stream.seek, stream.tell
        self._stream, self._name, self.ration = stream, name, float(_MAX_HEADER_BYTES)

    def read(self, size: int) -> bytes:
        self.ration -= size
        if size < 0 or self.ration < 0:
            raise ValueError(f"{self._name!r} has over {_MAX_HEADER_BYTES:,} bytes of headers.")
        return self._stream.read(size)

    def seekable(self) -> bool:
        return True


def _check_limits(path: Path, count: int, unpacked: int) -> None:
    if count > MAX_MEMBERS:
        raise ValueError(f"{str(path)!r} holds over {MAX_MEMBERS:,} files. Unpack it yourself.")
    if unpacked > MAX_UNPACKED_BYTES:
        raise ValueError(
            f"{str(path)!r} would unpack to {unpacked:,} bytes, over the limit of "
            f"{MAX_UNPACKED_BYTES:,}. If you trust it, unpack it yourself."
        )


def _unpack(opener: Callable, entry: Any, size: int) -> sources.Source:
    with opener(entry) as stream:
        source = sources.from_stream(stream, size)
    if source.size != size:
        raise EOFError("a file in it is cut short")
    return source


@contextlib.contextmanager
def _zip(path: Path) -> Iterator[dict[str, Member]]:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
        _check_limits(path, len(entries), 0)

        def unpack(entry: zipfile.ZipInfo) -> sources.Source:
            _check_limits(path, 0, entry.file_size)
            # `zipfile` puts no bound on what one read of the other methods may produce.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise NotImplementedError("of ZIP's methods only deflate is read")
            if entry.flag_bits & 1:
                raise NotImplementedError("it is encrypted")
            if not 0 <= entry.header_offset < path.stat().st_size:
                raise EOFError("a file in it is missing")
            return _unpack(archive.open, entry, entry.file_size)

        yield {e.filename: Member(e.file_size, functools.partial(unpack, e)) for e in entries}


@contextlib.contextmanager
def _tar(path: Path, decompress: Callable | None) -> Iterator[dict[str, Member]]:
    with (decompress or open)(path, "rb") as raw:
        stream: Any = _Rationed(raw, str(path))
        archive, members = tarfile.TarFile(fileobj=stream), {}
        for count, entry in enumerate(archive, 1):
            # The next header lies beyond this entry, so the limit comes before looking for it.
            end = entry.offset_data + entry.size
            _check_limits(path, count, end if decompress else 0)
            if entry.size < 0 or entry.issparse():
                raise NotImplementedError(f"{entry.name!r} has no plain size")
            if not decompress and end > path.stat().st_size:
                raise EOFError(f"{entry.name!r} is cut short")
            unpack = functools.partial(_unpack, archive.extractfile, entry, entry.size)
            in_place = functools.partial(sources.from_file, path, entry.offset_data, entry.size)
            if entry.isreg():
                members[entry.name] = Member(entry.size, unpack if decompress else in_place)
        # The checksum of a compressed stream is at its end, just after the last header.
        while decompress and stream.read(sources.PIECE):
            pass
        stream.ration = float("inf")
        yield members


@contextlib.contextmanager
def open_archive(path: Path) -> Iterator[dict[str, Member]]:
    """The ordinary files by their paths. The content, not the suffix, tells the kind of archive."""
    start = sources.InFile(path, 0, sources.file_size(path)).read(0, 6)
    decompress = gzip.open if start[:2] == b"\x1f\x8b" else None
    try:
        with (
            _zip(path)
            if start.startswith(b"PK\x03\x04")
            else _tar(path, lzma.open if start == b"\xfd7zXZ\0" else decompress)
        ) as members:
            # macOS adds a `._name` for each file.
            yield {
                posixpath.normpath(name): member
                for name, member in members.items()
                if not posixpath.basename(name).startswith("._")
            }
    except _DAMAGE as error:
        raise ValueError(f"{str(path)!r} is not an archive that can be read: {error}.") from None
