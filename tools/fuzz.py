"""Feed damaged files to the readers of matrices, constellations and curves. Needs Linux.

A reader must give a result, or a `ValueError` that names the file, within a cap on memory and
time. A file that does otherwise is kept in `build/fuzz`.
"""

import argparse
import collections
import io
import random
import re
import resource
import signal
import sys
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

import e2ecomms as e2e

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "tests" / "contract" / "samples" / "files"
READERS = {
    "code": e2e.LDPCCode.read,
    "points": e2e.Constellation.read,
    "rates": e2e.ErrorRates.load,
}
MEMORY, SECONDS = 2**30, 5
WORDS = b"0 1 -1 2 7 1.0 0,5 1e9 1e999 nan - 99999 2147483647 -2147483648 1000000000000".split()
WORDS += [b"", b"9" * 400, b"null", b"[]", b"{}", b"true", b'"', b"#", b";", b"\t", b"\n", b"1+2i"]


def corpus() -> list[tuple[str, bytes]]:
    """The stored samples, and binary layouts that only other programs write."""
    files = [(path.name, path.read_bytes()) for path in sorted(SAMPLES.iterdir())]
    H = e2e.LDPCCode.read(SAMPLES / "code.alist").H.astype(float)
    for name, write in [
        ("code.mat", lambda file: scipy.io.savemat(file, {"a": "text", "H": H})),
        ("code.mat", lambda file: scipy.io.savemat(file, {"H": H.toarray()})),
        ("code.npz", lambda file: np.savez(file, H=H.toarray())),
        ("code.npz", lambda file: scipy.sparse.save_npz(file, H.tocoo())),
        ("code.mtx", lambda file: scipy.io.mmwrite(file, H.toarray())),
        ("code.txt", lambda file: np.savetxt(file, np.argwhere(H.toarray()), "%d")),
    ]:
        write(file := io.BytesIO())
        files.append((name, file.getvalue()))
    return [*files, ("points.csv", b"00,1+2i\n01,-1\n11,2i\n10,1-1i\n")]


def damaged(data: bytes, rng: random.Random) -> bytes:
    """`data` with one change."""
    if data.startswith(b"PK") and rng.random() < 0.7:  # Inside, past the checksums.
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = {name: archive.read(name) for name in archive.namelist()}
            victim = rng.choice(sorted(members))
        except Exception:  # An earlier change has broken it.
            return data
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            for name, content in members.items():
                archive.writestr(name, damaged(content, rng) if name == victim else content)
        return file.getvalue()
    at, other = sorted(rng.randint(0, len(data)) for _ in range(2))
    numbers = list(re.finditer(rb"-?[0-9.]+", data))
    match rng.randrange(8):
        case 0:
            return data[:other]
        case 1:
            return data[:at] + data[other:]
        case 2:
            return data[:other] + data[at:]
        case 3:
            return data[:at] + rng.choice(WORDS) + data[at:]
        case 4 | 5 if numbers:
            number = rng.choice(numbers)
            return data[: number.start()] + rng.choice(WORDS) + data[number.end() :]
    octet = rng.choice([0, 1, 127, 128, 255, rng.randrange(256)])
    return data[:other] + bytes([octet]) + data[other + 1 :]


class TooSlow(BaseException):
    """No reader may catch this."""


def outcome(read: Callable[[Path], object], path: Path) -> str:
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        with warnings.catch_warnings(action="error"):
            read(path)
    except (Exception, TooSlow) as error:
        named = isinstance(error, ValueError) and path.name in str(error)
        return "refused" if named else f"{type(error).__name__}: {str(error)[:100]}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "read"


def too_slow(*_: object) -> None:
    raise TooSlow(f"over {SECONDS} s")


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=20_000, help="how many to try")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args(argv)
    folder, rng, files = ROOT / "build" / "fuzz", random.Random(args.seed), corpus()
    folder.mkdir(parents=True, exist_ok=True)
    e2e.Constellation.qam(2)  # TensorFlow reserves its own memory before the cap is set.
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + MEMORY, in_use + MEMORY))
    signal.signal(signal.SIGPROF, too_slow)
    counts: collections.Counter[str] = collections.Counter()
    for index in range(args.files):
        name, data = rng.choice(files)
        for _ in range(rng.randint(1, 3)):
            data = damaged(data, rng)
        (path := folder / name).write_bytes(data)
        result = outcome(READERS[re.split("[-.]", name)[0]], path)
        if result not in ("read", "refused") and result not in counts:
            print(f"{path.rename(folder / f'{index}-{name}')}: {result}", flush=True)
        counts[result] += 1
    faults = args.files - counts["read"] - counts["refused"]
    print(f"{counts['read']} read, {counts['refused']} refused by name, {faults} faults.")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
