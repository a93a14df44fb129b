"""The scripts in `examples/`, and the tables that they write into the manual."""

import importlib
import re
import shutil
import signal
from pathlib import Path

import keras
import numpy as np
import pytest

import e2ecomms as e2e

ROOT = Path(__file__).parent.parent
SCRIPTS = [
    file.relative_to(ROOT).with_suffix("")
    for file in sorted(ROOT.glob("examples/**/[a-z]*.py"))
    if "def main(" in file.read_text("utf-8")
]


@pytest.fixture
def common(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "recipes")
    return importlib.import_module("common")


@pytest.fixture
def pages(common):
    return importlib.import_module("examples.results.pages")


@pytest.mark.slow
@pytest.mark.usefixtures("common", "rough_energy")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda file: "/".join(file.parts[1:]))
def test_each_script_has_help_and_a_quick_run(script, tmp_path, capsys):
    main = importlib.import_module(".".join(script.parts)).main
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    assert "--quick" in capsys.readouterr().out
    main(["--quick", "--out", str(tmp_path)])
    assert any(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.usefixtures("common", "rough_energy")
@pytest.mark.parametrize("stage", ["paper-binary", "no-interleaver", "cnn", "deep-turbo"])
def test_each_further_stage_of_turboae_has_a_quick_run(stage, tmp_path):
    recipe = importlib.import_module("train_turboae_paper")
    recipe.main(["--quick", "--stages", stage, "--out", str(tmp_path)])
    model = keras.saving.load_model(tmp_path / f"turboae-{stage}.keras")
    assert np.isfinite(model(np.zeros((2, model.num_bits)))).all()


def test_each_script_is_listed_and_each_shipped_model_names_its_recipe():
    listing = (ROOT / "examples" / "README.md").read_text("utf-8")
    listed = [script for script in SCRIPTS if "results" not in script.parts]
    assert [script for script in listed if f"`{script.name}.py`" not in listing] == []
    for name in e2e.list_pretrained():
        assert (ROOT / e2e.pretrained_info(name)["script"].split()[0]).is_file()


def tables_shown(*files):
    text = "".join(file.read_text("utf-8") for file in files)
    shown = dict(re.findall(r"<!-- table (\S+) -->\n\n(.*?)\n<!-- end -->", text, re.DOTALL))
    assert len(shown) == text.count("<!-- table ") > 0
    return shown


def tables_written(folder):
    return {file.stem: file.read_text("utf-8") for file in folder.glob("*.md")}


@pytest.mark.usefixtures("common")
def test_the_readme_shows_the_stored_counts(tmp_path):
    importlib.import_module("examples.results.readme").main(["--out", str(tmp_path)])
    assert tables_shown(ROOT / "README.md") == tables_written(tmp_path)


@pytest.mark.slow
@pytest.mark.usefixtures("common")
def test_the_results_pages_show_the_stored_counts(tmp_path):
    shutil.copytree(ROOT / "docs" / "data", tmp_path, dirs_exist_ok=True)
    redraw = importlib.import_module("examples.results.__main__").main
    redraw(["--out", str(tmp_path), "--measure", "none"])
    shown = tables_shown(ROOT / "README.md", *ROOT.glob("docs/results/*.md"))
    assert shown == tables_written(tmp_path)


def test_a_published_table_replaces_its_block_and_nothing_else(pages, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "ROOT", tmp_path)
    args, page = pages.options("").parse_args(["--publish"]), tmp_path / "README.md"
    rest = "<!-- end -->\nText\n<!-- table b -->\n| old |\n<!-- end -->\n"
    page.write_text(f"<!-- table a -->\n| old |\n{rest}")
    pages.table(args, "a", [["x", "y"], [r"\1", 2]])
    new = f"<!-- table a -->\n\n| x | y |\n|---|---|\n| \\1 | 2 |\n\n{rest}"
    assert page.read_text() == new
    with pytest.raises(SystemExit, match="one block `<!-- table c -->`"):
        pages.table(args, "c", [["x"]])
    assert page.read_text() == new


def test_a_model_and_a_curve_of_one_name_share_a_folder(common, tmp_path):
    args = common.options("").parse_args(["--out", str(tmp_path)])
    points = e2e.Constellation.qam(2)
    link = e2e.Link(e2e.Mapper(points), e2e.AWGN(), e2e.Demapper(points), num_bits=2)
    common.stored(args, "name", lambda: e2e.simulate(link, 0, max_blocks=8))
    common.save_model(args, "name", link, "", "", 0)
    assert common.stored(args, "name", None).blocks == [8]


def test_a_stored_curve_is_replaced_only_on_request_and_only_by_a_whole_one(
    common, pages, tmp_path
):
    def blocks(mode, count, shipped, interrupt=False):
        def link(batch_size, ebno_db):
            if interrupt and ebno_db == 1:
                signal.raise_signal(signal.SIGINT)
            return np.zeros([batch_size, 4]), np.ones([batch_size, 4])

        def measure():
            return e2e.simulate(link, [0, 1], max_blocks=count)

        args = pages.options("").parse_args(["--out", str(tmp_path), "--measure", mode])
        return common.stored(args, "curve", measure, shipped=shipped).blocks.tolist()

    with pytest.raises(SystemExit, match="does not exist"):
        blocks("none", 1, True)
    assert blocks("missing", 2, True) == blocks("missing", 3, True) == [2, 2]
    assert blocks("shipped", 4, False) == [2, 2]
    assert blocks("shipped", 5, True) == [5, 5]
    with pytest.raises(KeyboardInterrupt):
        blocks("shipped", 6, True, interrupt=True)
    assert blocks("none", 7, True) == [5, 5]
