"""Save a sample of each layer and format that has none yet: `make samples`.

A sample is never written again. It stands for the files that users of that release have.
"""

import functools
import json
import zipfile
from pathlib import Path

import numpy as np

import e2ecomms as e2e
from e2ecomms.core.files import atomic_path
from tests.contract import test_samples as samples
from tests.contract.test_layers import CASES, draw, functional, rewind


def save_layer(case, path: Path) -> None:
    x = draw(case, (2,))
    model, rng = functional(case, case.make(), x), np.random.default_rng(2)
    for weight in model.trainable_weights:  # As if trained, so that lost weights show.
        weight.assign_add(rng.normal(0, 0.01, weight.shape))
    model(x)
    rewind(model)
    record = {"x": samples.as_json(x), "y": samples.as_json(model(x))}
    path.with_suffix(".json").write_text(json.dumps(record) + "\n")
    with atomic_path(path) as draft:
        model.save(draft)
        # Keras does not compress, and most of a small file of weights is padding.
        with zipfile.ZipFile(draft) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)


def main() -> None:
    writers = {}
    for name, (format, code) in samples.codes().items():
        writers[samples.FILES / name] = lambda path, c=code, f=format: c.write(path, f)
    for name, curve in samples.curves().items():
        writers[samples.FILES / name] = curve.save
    for name, points in samples.POINTS.items():
        writers[samples.FILES / name] = e2e.Constellation(points).write
    for case in CASES:
        writers[samples.LAYERS_FOLDER / f"{case.name}.keras"] = functools.partial(save_layer, case)
    for path, write in writers.items():
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            write(path)
            print(f"Wrote {path.name}, {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
