"""Finding and loading shipped models: `models/NAME.keras`, described by `NAME.recipe.json`."""

import json
from pathlib import Path
from typing import Any

import keras

from ..core import checks
from ..systems import Link

_FOLDER = Path(__file__).with_name("models")


def list_pretrained() -> list[str]:
    """The names that `pretrained` takes.

    Example:
        >>> "bitwise-m6" in e2e.list_pretrained()
        True
    """
    return sorted(file.stem for file in _FOLDER.glob("*.keras"))


def _file(name: str, suffix: str) -> Path:
    return _FOLDER / (checks.choice("name", name, list_pretrained()) + suffix)


def pretrained(name: str) -> Link:
    """A shipped model as a complete `Link`, with code and decoder. Each call gives a new copy.

    Example:
        >>> link = e2e.pretrained("bitwise-m6")
        >>> link.num_bits, link.transmitter[-1].constellation.points.shape
        (648, TensorShape([64]))
    """
    return keras.saving.load_model(_file(name, ".keras"))


def pretrained_info(name: str) -> dict[str, Any]:
    """Where a shipped model comes from: its `description`, `script`, `seed` and `training_seconds`.

    Example:
        >>> e2e.pretrained_info("bitwise-m6")["script"]
        'examples/recipes/train_bitwise.py -m 6'
    """
    return json.loads(_file(name, ".recipe.json").read_text(encoding="utf-8"))
