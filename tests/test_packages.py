"""What gets installed is complete, away from the checkout. `make release-check` does more."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def run(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **settings)
    assert done.returncode == 0, done.stdout + done.stderr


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
    job, kind = ROOT / "tools" / "main_job.py", "native" if compiler else "plain"
    run(sys.executable, job, kind, cwd=tmp_path, env=env)
