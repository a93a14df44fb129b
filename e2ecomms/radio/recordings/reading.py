"""`read_iq`: telling what kind of recording a path is, and finding its files."""

import os
import posixpath
from pathlib import Path
from typing import Any

from ...core import checks
from ...core.files import PathLike, checked_path, read_bytes
from . import archives, sources
from .datatypes import RAW_SUFFIXES, USUAL, Datatype
from .recording import Layout, Recording
from .sigmf_reader import DATA, MAX_METADATA_BYTES, META, read_sigmf
from .wav import is_wav, wav_layout

# With `datatype=`, these would otherwise be read as noise.
_CONTAINERS = {
    **dict.fromkeys([".gz", ".xz", ".bz2", ".zst", ".zip", ".tar"], "Unpack it first"),
    **dict.fromkeys([".npy", ".npz"], "Open it with `np.load`"),
    ".mat": "Open it with `scipy.io.loadmat`",
    ".sigmf-collection": "Open the recordings that it lists",
}


def read_iq(
    path: PathLike,
    *,
    datatype: str | None = None,
    sample_rate: float | None = None,
    name: str | None = None,
    verify: bool = True,
) -> Recording:
    """Open a recording: SigMF, raw IQ samples or a WAV file.

    Integers are scaled to ±1, and floats are left as they are. Real samples get an imaginary
    part of zero.

    Args:
        path: Either file of a SigMF pair or their common stem; a SigMF archive (`.sigmf`, also
            with `.gz`, `.xz` or `.zip` after it); a `.wav`; or a raw file.
        datatype: A SigMF name such as `"ci16_le"`. It overrides the file's suffix or metadata,
            and is needed where those do not tell, as with `.dat`, `.bin`, `.raw` and `.iq`.
        sample_rate: Overrides the file's. A raw file has none.
        name: The recording to take from an archive of several.
        verify: Whether to compare SigMF data with its checksum, which reads all of it once.

    Returns:
        A `Recording`, with `.samples` and `.sample_rate`.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     e2e.write_iq(f"{folder}/tone.sc16", [0.5 - 0.5j, 0.25j])
        ...     e2e.read_iq(f"{folder}/tone.sc16").samples
        array([0.5-0.5j , 0. +0.25j], dtype=complex64)
    """
    path = Path(checked_path(path))
    given = None if datatype is None else Datatype.parse(datatype)
    rate = None if sample_rate is None else checks.positive("sample_rate", sample_rate)
    options = (given, rate, checks.flag("verify", verify))
    if path.name.lower().endswith(archives.SUFFIXES):
        return _from_archive(path, name, options)
    if name is not None:
        raise ValueError(f"`name` chooses within a SigMF archive, and {str(path)!r} is none.")
    if meta := _metadata_of(path):
        return _from_pair(meta, options)
    return _from_single_file(path, given, rate)


def _from_single_file(path: Path, given: Datatype | None, rate: float | None) -> Recording:
    source, shown, suffix = sources.from_file(path), str(path), path.suffix.lower()
    start = source.read(0, 256)
    if is_wav(start) or (suffix == ".wav" and given is None):
        layout, own_rate = wav_layout(shown, source)
        layout.datatype = given or layout.datatype
        return Recording(shown, layout, rate or own_rate)
    if suffix in _CONTAINERS:
        raise ValueError(f"{shown!r} is a container, and not raw samples. {_CONTAINERS[suffix]}.")
    if start.startswith(b"version https://git-lfs"):
        raise ValueError(f"{shown!r} is only a Git LFS pointer. Fetch it with `git lfs pull`.")
    if b"rx_rate" in start and b"rx_time" in start:
        raise ValueError(
            f"{shown!r} has the headers of GNU Radio's File Meta Sink among its samples. Record "
            "with a detached header, a File Sink or a SigMF Sink."
        )
    if given is None and suffix not in RAW_SUFFIXES:
        lacks = f"has no {META} beside it" if suffix == DATA else "does not say what it holds"
        raise ValueError(f"{shown!r} {lacks}. Give `datatype=`, such as {USUAL}.")
    return Recording(
        shown, Layout(source, given or Datatype.parse(RAW_SUFFIXES[suffix]), source.size), rate
    )


def _sibling(stem: Path, suffix: str) -> Path:
    lower, upper = Path(f"{stem}{suffix}"), Path(f"{stem}{suffix.upper()}")
    return upper if upper.exists() and not lower.exists() else lower


def _metadata_of(path: Path) -> Path | None:
    if path.suffix.lower() == META:
        return path
    is_data = path.suffix.lower() == DATA
    meta = _sibling(path.with_suffix("") if is_data else path, META)
    return meta if (is_data or not path.is_file()) and meta.exists() else None


def _from_pair(meta: Path, options: tuple[Any, ...]) -> Recording:
    def find_data(dataset: str | None) -> sources.Source:
        data = meta.parent / dataset if dataset else _sibling(meta.with_suffix(""), DATA)
        if dataset and Path(os.path.realpath(data)).parent != meta.parent.resolve():
            raise ValueError(f"`core:dataset` must stay in its folder, but {dataset!r} leads out.")
        if not os.path.exists(data):  # `Path.exists` raises for a name that is too long.
            raise FileNotFoundError(f"The samples of {str(meta)!r} are missing: {str(data)!r:.400}")
        return sources.from_file(data)

    return read_sigmf(str(meta), read_bytes(meta, MAX_METADATA_BYTES), find_data, *options)


def _from_archive(path: Path, name: str | None, options: tuple[Any, ...]) -> Recording:
    with archives.open_archive(path) as members:
        metas = {key[: -len(META)]: key for key in members if key.lower().endswith(META)}
        if not metas:
            raise ValueError(f"{str(path)!r} holds no {META} file.")
        matches = [stem for stem in metas if name in (None, posixpath.basename(stem))]
        matches = [stem for stem in metas if stem == name] or matches
        if len(matches) != 1:
            raise ValueError(
                f"`name` must choose one of the recordings in {str(path)!r}, which are "
                f"{sorted(metas)!s:.500}, got {name!r}."
            )
        stem = matches[0]
        meta, shown = members[metas[stem]], f"{path}/{metas[stem]}"
        if meta.size > MAX_METADATA_BYTES:
            raise ValueError(f"{shown!r} is over the limit of {MAX_METADATA_BYTES:,} bytes.")

        def find_data(dataset: str | None) -> sources.Source:
            beside = posixpath.join(posixpath.dirname(stem), dataset) if dataset else stem + DATA
            member = members.get(beside) or (None if dataset else members.get(stem + DATA.upper()))
            if member is None:
                raise ValueError(f"its samples, {beside!r}, are not in the archive.")
            return member.open()

        return read_sigmf(shown, b"".join(meta.open().pieces()), find_data, *options)
