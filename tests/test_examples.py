"""Everything that users copy from: the README, the scripts and the tutorials."""

import importlib
import os
import re
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parent.parent
SCRIPTS = [file for file in sorted(ROOT.glob("examples/*.py")) if "def main(" in file.read_text()]
TUTORIALS = sorted(ROOT.glob("tutorials/*.ipynb"))


def run_first_example(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", page.read_text(), re.DOTALL)[1], names)
    return names


def test_the_readme_example_beats_qam(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates = run_first_example(ROOT / "README.md")["rates"]
    assert rates.required_ebno(ber=1e-3) < 6.4  # 64-QAM needs about 6.6 dB.


@pytest.mark.slow
def test_the_example_with_a_neural_demapper_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates = run_first_example(ROOT / "docs" / "links.md")["rates"]
    assert rates.ber[-1] < 1e-3 < rates.ber[0]
    assert (tmp_path / "link.keras").exists()


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda file: file.stem)
def test_each_script_has_help_and_a_quick_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(script.parent)
    main = importlib.import_module(script.stem).main
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    assert "--quick" in capsys.readouterr().out
    main(["--quick", "--out", str(tmp_path)])
    assert any(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("tutorial", TUTORIALS, ids=lambda file: file.stem)
def test_each_tutorial_runs_and_is_saved_with_its_pictures(tutorial, tmp_path, monkeypatch):
    def pictures(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    notebook = nbformat.read(tutorial, as_version=4)
    saved = pictures(notebook)
    monkeypatch.setenv("E2ECOMMS_QUICK", "1")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert pictures(notebook) == saved > 0
