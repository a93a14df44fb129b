"""Run the C++ kernels under AddressSanitizer and UBSan. Needs GCC on Linux.

The tree is copied to `build/sanitize` and compiled there. Then every test that uses the fixture
`instruction_set` runs, among them all layers on odd shapes. A kernel that no test reached is a
failure. `E2ECOMMS_KERNEL=avx2` limits it to one build, and further arguments go to pytest.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
_reached: set[Path] = set()


def pytest_collection_modifyitems(items: list[pytest.Function]) -> None:
    from e2ecomms.core import native

    builds = (
        [os.environ[native.SETTING]] if native.SETTING in os.environ else native.instruction_sets()
    )
    items[:] = [
        item
        for item in items
        if hasattr(item, "callspec") and item.callspec.params.get("instruction_set") in builds
    ]
    call = native.Kernel.__call__

    def noted(kernel: native.Kernel, /, *arguments: object, **named: object) -> None:
        _reached.add(kernel.stem.with_suffix(".cpp").resolve())
        call(kernel, *arguments, **named)

    native.Kernel.__call__ = noted


def pytest_sessionfinish(session: pytest.Session) -> None:
    kernels = set((ROOT / "e2ecomms").rglob("*_kernel.cpp"))
    print(f"\n{len(kernels & _reached)} of {len(kernels)} kernels ran under the sanitizers.")
    for kernel in sorted(kernels - _reached):
        print(f"No test reached {kernel.relative_to(ROOT)}.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def build(copy: Path) -> None:
    """Times of change are copied too, so only what has changed is compiled again."""
    for source in [*copy.glob("*/**/*.py"), *copy.glob("e2ecomms/**/*.cpp")]:
        source.unlink()  # It may be gone from the tree.
    ignore = shutil.ignore_patterns("*.so", "__pycache__")
    for folder in ("e2ecomms", "tests", "tools", "benchmarks", "examples"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=ignore, dirs_exist_ok=True)
    for name in ("manual", "tutorials"):  # They read pages that are not copied.
        (copy / "tests" / f"test_{name}.py").unlink()
    for file in ("setup.py", "conftest.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy2(ROOT / file, copy)
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(command, cwd=copy, env={**os.environ, "E2ECOMMS_SANITIZE": "1"}, check=True)


def main(argv: list[str]) -> int:
    copy = ROOT / "build" / "sanitize"
    build(copy)
    # Python is not instrumented, so the run-time library has to be loaded before it.
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    settings = {
        "LD_PRELOAD": " ".join(libraries),
        "PYTHONPATH": str(copy),
        # Python and TensorFlow keep memory until they exit, and mix their ways of freeing it.
        "ASAN_OPTIONS": "detect_leaks=0:alloc_dealloc_mismatch=0:new_delete_type_mismatch=0:"
        "allocator_may_return_null=1:malloc_context_size=0",
    }
    # With pytest's usual capture, a report would be lost with the process that it ends.
    command = [sys.executable, "-m", "pytest", "-p", "tools.sanitize", "--capture=sys", "-q"]
    command += ["-m", "not slow", *argv]
    return subprocess.run(command, cwd=copy, env={**os.environ, **settings}, check=False).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
