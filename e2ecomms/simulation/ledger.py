"""The counts of a running sweep, and the checkpoint file that keeps them."""

import hashlib
import json
import os
import random
import time
import warnings
from typing import Any

from ..core.files import PathLike
from .batches import Counts
from .documents import read_document, write_document
from .fingerprint import fingerprint

_KIND, _VERSION = "checkpoint", 1
_SECONDS_BETWEEN_SAVES = 2.0
_DIFFERENCES = {
    "link": "a different link",
    "weights": "different weights",
    "num_bits": "a different block length",
}


class Ledger:
    """The counts at each point. With a `path`, they start from that file and are saved to it."""

    def __init__(self, path: PathLike | None, seed: int | None) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise TypeError(f"`checkpoint` must be a path, got {path!r}.")
        self._path = None if path is None else os.path.abspath(path)
        self._counts: dict[float, Counts] = {}
        self._owner: dict[str, Any] = {}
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

    def open_for(self, link: Any, num_bits: int) -> None:
        """Refuse the file of another link. A new one is written now, so a bad path fails early."""
        if self._path is None:
            return
        owner = {**fingerprint(link), "num_bits": num_bits}
        if not self._owner:
            self._owner = owner
            self._write(self._path)
        differences = [text for key, text in _DIFFERENCES.items() if self._owner[key] != owner[key]]
        if differences:
            raise ValueError(
                f"The checkpoint {self._path!r} was made with {' and '.join(differences)}, so its "
                "counts do not belong here. Give `checkpoint` another path, or delete the file."
            )

    def __getitem__(self, ebno_db: float) -> Counts:
        return self._counts.get(ebno_db, Counts())

    def add(self, ebno_db: float, counts: Counts) -> None:
        self._unsaved = True
        # One assignment, so that Ctrl-C cannot leave a batch half counted.
        self._counts[ebno_db] = self[ebno_db].plus(counts)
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
        points = [{"ebno_db": key, **self[key]._asdict()} for key in sorted(self._counts)]
        content = {**self._owner, "seed": self.seed, "points": points}
        write_document(path, _KIND, _VERSION, {**content, "checksum": _checksum(content)})

    def _read(self, path: str) -> int:
        """Take the counts and their owner from the file, and return its seed."""
        content = read_document(path, _KIND, _VERSION)
        if content.pop("checksum", None) != _checksum(content):
            raise ValueError(f"{path!r} is damaged: its checksum does not match its content.")
        self._owner = {name: content[name] for name in _DIFFERENCES}
        self._counts = {point.pop("ebno_db"): Counts(**point) for point in content["points"]}
        return content["seed"]


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
