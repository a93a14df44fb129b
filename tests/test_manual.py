"""Every Python block of the README and the manual runs."""

import re
from pathlib import Path

import keras
import pytest
import tensorflow as tf
from matplotlib import pyplot as plt

import e2ecomms as e2e

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^( *)```(?:python3?|py)\n(.*?)^\1```", re.DOTALL | re.MULTILINE)


def blocks(page):
    """The page's code, compiled so that a traceback shows the page's own lines."""
    text = page.read_text("utf-8")
    for match in BLOCK.finditer(text):
        source = re.sub(rf"(?m)^{match[1]}", "", match[2])
        yield compile("\n" * text.count("\n", 0, match.start(2)) + source, page, "exec")


def run(codes):
    names = {"__name__": "__main__"}
    for code in codes:
        exec(code, names)
    return names


@pytest.fixture(autouse=True)
def _like_a_reader(tmp_path, monkeypatch):
    """An empty folder, and a machine with no radio."""
    connect = e2e.USRPChannel._connect

    def connect_if_emulated(channel):
        assert isinstance(channel.device, e2e.EmulatedRadio), "The manual opens a real radio."
        connect(channel)

    monkeypatch.setattr(e2e.USRPChannel, "_connect", connect_if_emulated)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture
def _short_training(monkeypatch):
    fit = keras.Model.fit

    def two_small_steps(model, x=None, *args, **kwargs):
        if kwargs.get("steps_per_epoch"):
            kwargs["steps_per_epoch"] = 2
            if isinstance(x, tf.data.Dataset):
                x = x.map(lambda *batch: keras.tree.map_structure(lambda part: part[:8], batch))
        return fit(model, x, *args, **{**kwargs, "epochs": 1, "verbose": 0})

    monkeypatch.setattr(keras.Model, "fit", two_small_steps)


@pytest.mark.slow
@pytest.mark.usefixtures("_short_training", "rough_energy")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.stem
)
def test_the_blocks_of_a_page_run_in_order(page):
    codes = list(blocks(page))
    assert len(codes) == page.read_text("utf-8").count("```py")
    run(codes)


@pytest.mark.slow
def test_the_readme_example_beats_qam_as_written():
    rates = run(blocks(ROOT / "README.md"))["rates"]
    assert rates.required_ebno(ber=1e-3) < 6.4  # 64-QAM needs about 6.6 dB.


@pytest.mark.slow
def test_the_example_with_a_neural_demapper_learns_as_written():
    rates = run([next(blocks(ROOT / "docs" / "links.md"))])["rates"]
    assert rates.ber[-1] < 1e-3 < rates.ber[0]
    assert Path("link.keras").exists()


def test_the_readme_and_the_index_list_every_page():
    readme, index = ((ROOT / name).read_text("utf-8") for name in ("README.md", "docs/index.md"))
    pages = {page.stem for page in ROOT.glob("docs/*.md")} - {"index", "api"}
    assert pages - set(re.findall(r"\(docs/([\w-]+)\.md", readme)) == set()
    assert pages - set(re.findall(r"[\w-]+", index)) == set()
