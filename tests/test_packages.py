"""What gets installed is complete, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAIN_JOB = """
import pathlib, sys, e2ecomms as e2e
folder = pathlib.Path(e2e.__file__).parent
assert folder.parent == pathlib.Path(sys.argv[1]) and (folder / "py.typed").exists()
assert e2e.kernel_info()["native"] == (sys.argv[2] == "True"), e2e.kernel_info()
e2e.LDPCCode.wimax(576, "1/2"), e2e.LDPCCode.nr(100, 200), e2e.TurboCode.lte(40)
e2e.PolarCode.nr(32, 64)
model = e2e.BitwiseAutoencoder(2)
model.compile("adam")
model.fit(e2e.random_bits(8, 2), steps_per_epoch=1, verbose=0)
rates = e2e.simulate(e2e.pretrained("bitwise-m6"), [4, 8], max_blocks=16, batch_size=16, seed=1)
assert rates.bler.tolist() == [1, 0]
"""


def run(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.slow
@pytest.mark.parametrize("compiler", [True, False])
def test_the_wheel_from_the_source_package_runs_the_main_job(compiler, tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    leftovers = shutil.ignore_patterns(".*", "*.so", "*.egg-info", "build", "site", "__pycache__")
    shutil.copytree(ROOT, source, ignore=leftovers)
    settings = {} if compiler else {"CC": "no-compiler", "CXX": "no-compiler"}
    env = {**os.environ, **settings, "PYTHONPATH": str(target)}
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source, env=env)
    (wheel,) = source.glob("dist/*.whl")
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, wheel)
    done = run(sys.executable, "-c", MAIN_JOB, target, str(compiler), cwd=tmp_path, env=env)
    assert done.stderr.count("will simulate several times slower") == (0 if compiler else 1)
