"""Install the last commit in each way that users can, outside the checkout, and run the main job.

One new environment has the oldest Python and dependencies that `pyproject.toml` declares. It takes
in turn the source package, the wheel built from that, and the source package with no compiler.
Another has the newest Python and the newest dependencies, and installs from git. Both Pythons must
be on the PATH as `python3.N`, or in pyenv.
"""

import argparse
import contextlib
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NO_COMPILER = {"CC": "no-compiler", "CXX": "no-compiler"}


def run(*command: object, cwd: Path, **settings: str) -> str:
    """What a command prints. It sees none of the settings that would hide a faulty install."""
    env = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "E2ECOMMS_"))}
    env |= {"MPLBACKEND": "agg", **settings}
    words = list(map(str, command))
    try:
        done = subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        sys.exit(f"`{words[0]}` is needed, and is not on the PATH.")
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


class Environment:
    """A new virtual environment, and the clone whose package it is to hold."""

    def __init__(self, folder: Path, python: str, clone: Path) -> None:
        run(f"python{python}", "-m", "venv", folder, cwd=folder.parent, PYENV_VERSION=python)
        self.folder, self.python, self.clone = folder, folder / "bin" / "python", clone
        self.packages = folder / "lib" / f"python{python}" / "site-packages"

    def check(self, title: str, *install: object, compiler: bool = True) -> None:
        print(f"{title}: ", end="", flush=True)
        pip = self.python, "-m", "pip"
        settings = {} if compiler else NO_COMPILER
        run(*pip, "install", "--no-compile", *install, cwd=self.folder, **settings)
        files = run("git", "ls-files", "e2ecomms", cwd=self.clone).splitlines()
        wanted = [name for name in files if not name.endswith((".cpp", ".h"))]
        if missing := [name for name in wanted if not (self.packages / name).exists()]:
            sys.exit(f"These files were not installed: {', '.join(missing)}")
        job, kind = self.clone / "tools" / "main_job.py", "native" if compiler else "plain"
        with tempfile.TemporaryDirectory() as empty:
            print(run(self.python, job, kind, cwd=Path(empty)), end="", flush=True)
        run(*pip, "uninstall", "--yes", "e2ecomms", cwd=self.folder)


def check_all(folder: Path) -> None:
    clone, cache, lowest = folder / "clone", folder / "cache", folder / "lowest.txt"
    run("git", "clone", ROOT, clone, cwd=folder)
    project = tomllib.loads((clone / "pyproject.toml").read_text("utf-8"))["project"]
    pythons = re.findall(r"Python :: (3\.\d+)", "\n".join(project["classifiers"]))
    lowest.write_text("\n".join(project["dependencies"]).replace(">=", "=="), encoding="utf-8")
    oldest = Environment(folder / "oldest", pythons[0], clone)
    newest = Environment(folder / "newest", pythons[-1], clone)
    run(sys.executable, "-m", "build", "--sdist", cwd=clone)
    (source,) = clone.glob("dist/*.tar.gz")

    oldest.check("source package", source, "--constraint", lowest, "--cache-dir", cache)
    (wheel,) = cache.rglob("e2ecomms-*.whl")  # pip has built it, which saves compiling again.
    oldest.check("its wheel", wheel)
    oldest.check("no compiler", source, "--no-cache-dir", compiler=False)
    newest.check("git", f"git+{clone.as_uri()}", "--no-cache-dir")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the environments")
    keep = parser.parse_args().keep
    if keep and keep.exists():
        parser.error(f"--keep must name a new folder, and {keep} exists")
    with contextlib.nullcontext(keep) if keep else tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        check_all(folder)


if __name__ == "__main__":
    main()
