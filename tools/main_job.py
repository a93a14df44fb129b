"""What any installation must do: train, save, design, decode, measure and draw.

Run it from an empty folder. Its argument says whether to expect the kernels: `native` or `plain`.
"""

import importlib.metadata
import platform
import sys
import warnings
from pathlib import Path

import keras
import numpy as np
import tensorflow as tf

import e2ecomms as e2e


def job() -> None:
    e2e.LDPCCode.wimax(576, "1/2"), e2e.LDPCCode.nr(100, 200), e2e.TurboCode.lte(40)
    e2e.PolarCode.nr(32, 64)

    model = e2e.BitwiseAutoencoder(2, conditioned=False, demapper="app")
    before = model.constellation.points.numpy()
    model.compile("adam", metrics=[e2e.BMI(2)])
    model.fit(e2e.random_bits(8, 2), steps_per_epoch=2, verbose=0)
    model.save("model.keras")
    after = keras.saving.load_model("model.keras").constellation.points
    assert np.array_equal(after, model.constellation.points)
    assert not np.array_equal(after, before)

    curve = e2e.ExitCurve([0, 1], [[0.6, 0.6]] * 2)
    assert e2e.design_code(curve, 240, "1/2", check_degrees=7, seed=1)[0].k == 120

    rates = e2e.simulate(e2e.pretrained("bitwise-m6"), [4, 8], max_blocks=16, batch_size=16, seed=1)
    assert rates.bler.tolist() == [1, 0], rates
    rates.plot().figure.savefig("rates.png")


def main(kind: str) -> None:
    folder = Path(e2e.__file__).parent
    assert not (folder.parent / "pyproject.toml").exists(), f"{folder} is a checkout"
    assert (folder / "py.typed").exists()
    assert e2e.kernel_info()["native"] == (kind == "native"), e2e.kernel_info()
    with warnings.catch_warnings(record=True) as caught:
        job()
    said = [str(warning.message) for warning in caught]
    assert len(said) == (kind == "plain"), said
    assert all("will simulate several times slower" in text for text in said), said
    others = [f"{name} {importlib.metadata.version(name)}" for name in ("keras", "numpy", "scipy")]
    print(f"Python {platform.python_version()}, tensorflow {tf.__version__}", *others, sep=", ")


if __name__ == "__main__":
    main(sys.argv[1])
