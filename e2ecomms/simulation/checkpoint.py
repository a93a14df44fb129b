"""The counts of a running sweep, and the checkpoint file that keeps them."""

import hashlib
import json
import math
import os
import random
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from ..core.files import PathLike
from .batches import Counts
from .json_files import read_document, write_document

_KIND, _VERSION = "checkpoint", 3
_SECONDS_BETWEEN_SAVES = 2.0
_DIFFERENCES = {
    "link": "a different link",
    "weights": "different weights",
    "num_bits": "a different block length",
    "metrics": "different `metrics`",
    "user_bits": "different users",
    "user": "a different `user`",
}
_WAY_OUT = "Give `checkpoint` another path, or delete the file."


class Point(NamedTuple):
    """What a checkpoint keeps counts for.

    Attributes:
        link: Which of the call's links, or `""` if it has only one.
        ebno_db: The point's Eb/N0.
        other_ebno_db: That of the second link of a pair.
        up_to: In a search, the blocks that a step asked for. Each step keeps its own counts, so
            that a search that goes on takes the same steps again.
    """

    link: str
    ebno_db: float
    other_ebno_db: float | None = None
    up_to: int | None = None


class Checkpoint:
    """The counts at each point. With a `path`, they start from that file and are saved to it.

    `call` names the public function that they belong to.
    """

    def __init__(self, path: PathLike | None, seed: int | None, call: str) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise TypeError(f"`checkpoint` must be a path, got {path!r}.")
        self._path = None if path is None else os.path.abspath(path)
        self._call = call
        self._counts: dict[Point, Counts] = {}
        self._links: dict[str, dict[str, Any]] = {}
        self._saved_at, self._unsaved, self._warned = time.monotonic(), False, False
        if self._path and os.path.exists(self._path):
            saved_seed = self._read(self._path)
            if seed not in (None, saved_seed):
                raise ValueError(
                    f"`seed` must be {saved_seed} or None to go on from the checkpoint "
                    f"{self._path!r}, got {seed}."
                )
            seed = saved_seed
        # `keras.utils.set_random_seed` seeds Python's generator.
        self.seed: int = random.getrandbits(31) if seed is None else seed

    def open_for(self, link: str, identify: Callable[[], dict[str, Any]]) -> None:
        """Refuse the file of another link. A new one is written now, so a bad path fails early."""
        if self._path is None:
            return
        identity, is_new = identify(), not self._links
        saved = self._links.setdefault(link, identity)
        if is_new:
            self._write(self._path)
        found = [text for key, text in _DIFFERENCES.items() if saved.get(key) != identity.get(key)]
        if found:
            raise ValueError(
                f"The checkpoint {self._path!r} was made with {' and '.join(found)}"
                f"{link and f' for {link}'}, so its counts do not belong here. {_WAY_OUT}"
            )

    def __getitem__(self, point: Point) -> Counts:
        return self._counts.get(point, Counts())

    def __setitem__(self, point: Point, counts: Counts) -> None:
        self._unsaved = True
        # One assignment, so that Ctrl-C cannot leave a batch half counted.
        self._counts[point] = counts
        if time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
            self._save()

    def close(self) -> None:
        if self._unsaved:
            self._save()

    def _save(self) -> None:
        """Write if the disk allows it. If not, the counts in memory are still worth having."""
        self._saved_at = time.monotonic()
        if self._path is None:
            return
        try:
            self._write(self._path)
        except OSError as error:
            if not self._warned:
                warnings.warn(
                    f"The checkpoint {self._path!r} cannot be updated ({error}). It keeps its "
                    "last good counts, and the sweep goes on.",
                    RuntimeWarning,
                    stacklevel=4,
                )
            self._warned = True
        else:
            self._unsaved = self._warned = False

    def _write(self, path: str) -> None:
        points = [_entry(point, counts) for point, counts in self._counts.items()]
        points.sort(key=lambda entry: (entry.get("link", ""), entry["ebno_db"]))
        # What an earlier format can hold stays in it, for earlier releases to read.
        has_users = any("user_bits" in identity for identity in self._links.values())
        if self._call == "simulate" and "metrics" not in self._links[""] and not has_users:
            version, header = 1, self._links[""]
        else:
            version, header = 3 if has_users else 2, {"call": self._call, "links": self._links}
        content = {**header, "seed": self.seed, "points": points}
        write_document(path, _KIND, version, {**content, "checksum": _checksum(content)})

    def _read(self, path: str) -> int:
        """Take the counts and their links from the file, and return its seed."""
        version, content = read_document(path, _KIND, _VERSION)
        if content.pop("checksum", None) != _checksum(content):
            raise ValueError(f"{path!r} is damaged: its checksum does not match its content.")
        try:
            if version == 1:
                identity = {name: content[name] for name in ("link", "weights", "num_bits")}
                content |= {"call": "simulate", "links": {"": identity}}
            call, self._links = content["call"], content["links"]
            self._counts = dict(map(_from_entry, content["points"]))
        except KeyError as error:
            raise ValueError(f"{path!r} is damaged: {error} is missing.") from None
        if call != self._call:
            raise ValueError(
                f"The checkpoint {path!r} was made by `{call}`, not `{self._call}`. {_WAY_OUT}"
            )
        return content["seed"]


def _entry(point: Point, counts: Counts) -> dict[str, Any]:
    return _filled(point._asdict()) | _counts_entry(counts)


def _counts_entry(counts: Counts) -> dict[str, Any]:
    sums = [x if math.isfinite(x) else None for x in counts.sums]
    return _filled({**counts._asdict(), "sums": sums, "users": [*map(_counts_entry, counts.users)]})


def _filled(entry: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in entry.items() if value not in (None, "", [])}


def _from_entry(entry: dict[str, Any]) -> tuple[Point, Counts]:
    entry.setdefault("link", "")
    point = Point(**{name: entry.pop(name) for name in Point._fields if name in entry})
    return point, _counts_from(entry)


def _counts_from(entry: dict[str, Any]) -> Counts:
    sums = tuple(math.nan if x is None else x for x in entry.pop("sums", ()))
    users = tuple(map(_counts_from, entry.pop("users", ())))
    return Counts(**entry, sums=sums, users=users)


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
