"""Build each `*_kernel.cpp` once per instruction set. A failed build leaves a slower install."""

import os
import platform
import re
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Keep in step with `core/cpu_probe.cpp`, which picks among these at run time.
INSTRUCTION_SETS = {"portable": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl", "-mfma"]

CORE = Path("e2ecomms/core")
FLAGS = ["-std=c++17", "-O3", "-g0", "-pthread", "-fvisibility=hidden", "-fno-math-errno"]
FLAGS += ["-Wno-uninitialized"]  # GCC 12 raises false alarms inside its own AVX-512 header.
SANITIZERS = []
if os.environ.get("E2ECOMMS_SANITIZE"):  # Set by `tools/sanitize.py`, in a copy of the tree.
    SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    FLAGS += ["-O0", "-g1", *SANITIZERS]
    if only := os.environ.get("E2ECOMMS_KERNEL"):
        INSTRUCTION_SETS = {only: INSTRUCTION_SETS[only]}


def headers(source: Path) -> set[Path]:
    """The package's headers that `source` includes, directly or through others."""
    found: set[Path] = set()
    for name in re.findall(r'^#include "(.+?)"', source.read_text("utf-8"), re.MULTILINE):
        beside = Path(os.path.normpath(source.parent / name))
        header = beside if beside.exists() else Path(os.path.normpath(CORE / name))
        found |= {header, *headers(header)}
    return found


def library(source: Path, instruction_set: str) -> Extension:
    """One shared library, so that the linker cannot mix code for different processors."""
    return Extension(
        f"{'.'.join(source.with_suffix('').parts)}_{instruction_set}",
        sources=[source.as_posix()],
        depends=sorted(header.as_posix() for header in headers(source)),
        include_dirs=[CORE.as_posix()],
        extra_compile_args=FLAGS + INSTRUCTION_SETS.get(instruction_set, []),
        extra_link_args=["-pthread", *SANITIZERS],
        language="c++",
        optional=not SANITIZERS,
    )


class BuildKernels(build_ext):
    """The kernels are plain C libraries for `ctypes`, with no Python entry point."""

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []

    def build_extensions(self) -> None:
        # The builds of one source share an object file's name, so they must take turns.
        self.parallel = None
        super().build_extensions()


LIBRARIES = [library(CORE / "cpu_probe.cpp", "portable")] + [
    library(source, instruction_set)
    for source in sorted(Path("e2ecomms").rglob("*_kernel.cpp"))
    for instruction_set in INSTRUCTION_SETS
]

setup(
    # The Makefile sets this for pip, which would compile everything each time that it is called.
    ext_modules=[] if os.environ.get("E2ECOMMS_SKIP_KERNELS") else LIBRARIES,
    cmdclass={"build_ext": BuildKernels},
)
