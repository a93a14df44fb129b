"""What gets installed is complete, away from the checkout. `make release-check` does more."""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from e2ecomms.core import native

ROOT = Path(__file__).parent.parent


def run(*command, **settings):
    """What it prints. It has a session of its own, or the build would write to our terminal."""
    done = subprocess.run(
        command, capture_output=True, text=True, check=False, start_new_session=True, **settings
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture
def small_tree(tmp_path):
    """Our `setup.py` beside one tiny kernel, which tells for which processor it was built."""
    core = tmp_path / "e2ecomms" / "core"
    core.mkdir(parents=True)
    shutil.copy(ROOT / "setup.py", tmp_path)
    (core / "cpu_probe.cpp").write_text("")
    (core / "lanes.h").write_text("")
    (core / "tiny_kernel.cpp").write_text(
        '#include "lanes.h"\nextern "C" __attribute__((visibility("default"))) int avx2() {\n'
        "#ifdef __AVX2__\nreturn 1;\n#endif\nreturn 0; }"
    )
    return tmp_path


@pytest.mark.slow
def test_the_build_tells_its_progress_repeats_nothing_and_leaves_no_stale_kernel(small_tree):
    command, core = (
        (sys.executable, "setup.py", "--quiet", "build_ext", "--inplace", "--parallel", "4"),
        small_tree / "e2ecomms" / "core",
    )
    said, count = run(*command, cwd=small_tree), len(list(core.glob("*.so")))
    assert f"compiling {count} C++ libraries, {count} at a time" in said
    assert f"[{count}/{count}]" in said
    for name in native.instruction_sets():  # Parallel builds of one source have not mixed.
        assert ctypes.CDLL(core / f"tiny_kernel_{name}.so").avx2() == (name != "portable")
    shutil.rmtree(small_tree / "build")
    assert "compiling" not in run(*command, cwd=small_tree)
    (core / "lanes.h").write_text("#error")
    assert f"{count - 1} of {count - 1} libraries did not compile" in run(*command, cwd=small_tree)
    assert [path.name for path in core.glob("*.so")] == ["cpu_probe_portable.so"]


@pytest.mark.slow
def test_on_windows_the_build_names_wsl_and_tries_no_compiler(small_tree):
    script = (
        "import runpy, sys, setuptools, concurrent.futures.thread\n"
        "import setuptools.command.bdist_wheel, setuptools.command.build_ext\n"
        "setuptools.setup = lambda ext_modules, **_: print(len(ext_modules), 'libraries')\n"
        "sys.platform = 'win32'; runpy.run_path('setup.py')"
    )
    said = run(sys.executable, "-c", script, cwd=small_tree)
    assert "WSL" in said
    assert said.startswith("0 libraries")


@pytest.mark.slow
@pytest.mark.parametrize("compiler", [True, False])
def test_the_wheel_from_the_source_package_runs_the_main_job(compiler, tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    leftovers = shutil.ignore_patterns(".*", "*.so", "*.egg-info", "build", "site", "__pycache__")
    shutil.copytree(ROOT, source, ignore=leftovers)
    wrapper = tmp_path / "compiler"
    if compiler:  # What is tested is the packaging, and optimising would take minutes.
        wrapper.write_text('#!/bin/sh\nexec c++ "$@" -O0\n')
        wrapper.chmod(0o755)
    env = {**os.environ, "CC": str(wrapper), "CXX": str(wrapper), "PYTHONPATH": str(target)}
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source, env=env)
    (wheel,) = source.glob("dist/*.whl")
    assert "-py3-none-" in wheel.name
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, wheel)
    job, kind = ROOT / "tools" / "main_job.py", "native" if compiler else "plain"
    run(sys.executable, job, kind, cwd=tmp_path, env=env)
