"""An earlier commit as the peer, for work that no other library does in the same way."""

import functools
import subprocess
import sys
from pathlib import Path

import e2ecomms as e2e

from .apart import ROOT, Apart
from .job import Run, Side, Unavailable

COMMIT = "d0c3be4"
NAME = f"commit {COMMIT}"

# Its own `setup.py` with its own flags, but only for the instruction set in use.
_BUILD = """
import runpy, setuptools, sys
wanted, setup = (sys.argv.pop(), "cpu_probe_portable"), setuptools.setup
setuptools.setup = lambda ext_modules, **more: setup(
    ext_modules=[one for one in ext_modules if one.name.endswith(wanted)], **more
)
runpy.run_path("setup.py")
"""


def earlier(side: Side) -> Side:
    """`side` with the package as it was at `COMMIT`. It may use only what existed then."""
    return functools.partial(_start, side)


def _start(side: Side) -> Run:
    return Apart(side, tree=_tree())()


@functools.cache
def _tree() -> Path:
    """The commit, unpacked in `build`. Its kernels are compiled the first time."""
    tree, instruction_set = ROOT / "build" / COMMIT, e2e.kernel_info()["instruction_set"]
    files = ["e2ecomms", "setup.py", "pyproject.toml", "README.md", "LICENSE"]
    try:
        archive = subprocess.run(
            ["git", "archive", COMMIT, *files], cwd=ROOT, capture_output=True, check=True
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        raise Unavailable(f"it needs git, and a clone whose history has {NAME}") from None
    tree.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
    if instruction_set:
        command = [sys.executable, "-c", _BUILD, "--quiet", "build_ext", "--inplace"]
        subprocess.run([*command, instruction_set], cwd=tree, capture_output=True, check=True)
        built = list(tree.glob(f"e2ecomms/**/*_kernel_{instruction_set}.so"))
        if len(built) < len(list(tree.glob("e2ecomms/**/*_kernel.cpp"))):
            raise Unavailable(f"the kernels of {NAME} did not compile")
    return tree
