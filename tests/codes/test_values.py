"""Convolutional, turbo and polar codes as values."""

import copy
import json
from pathlib import Path

import keras
import numpy as np
import pytest

import e2ecomms as e2e

PUNCTURED = e2e.ConvCode((0o7, 0o5), 6, puncture=[[1, 1], [1, 0]], name="mine")
CODES = [
    (PUNCTURED, e2e.ConvEncoder),
    (e2e.TurboCode.lte(40, puncture=[[1, 1], [1, 0], [0, 1]]), e2e.TurboEncoder),
    (e2e.PolarCode.ranked(6, 16, crc="CRC6"), e2e.PolarEncoder),
    (e2e.PolarCode.nr(13, 50), e2e.PolarEncoder),
]
each_code = pytest.mark.parametrize("code", [code for code, _ in CODES], ids=repr)


def fingerprint(code, encoder):
    return "".join(str(int(bit)) for bit in encoder(code)(np.arange(code.k) % 3 == 0).numpy())


@each_code
def test_copies_are_equal_and_other_codes_are_not(code):
    stored = json.loads(json.dumps(keras.saving.serialize_keras_object(code)))
    for twin in (copy.deepcopy(code), keras.saving.deserialize_keras_object(stored)):
        assert (twin, hash(twin), repr(twin)) == (code, hash(code), repr(code))
    assert [other for other, _ in CODES if other == code] == [code]


def test_names_are_ignored_and_settings_are_not():
    assert e2e.ConvCode([7, 5], 6, puncture=np.array([[1, 1], [1, 0]])) == PUNCTURED
    assert e2e.ConvCode([7, 5], 6) != PUNCTURED


@each_code
def test_a_code_cannot_be_changed(code):
    with pytest.raises(AttributeError, match="cannot be changed"):
        code.k = 3
    assert not any(x.flags.writeable for x in vars(code).values() if isinstance(x, np.ndarray))


@each_code
def test_a_newer_format_is_refused(code):
    with pytest.raises(ValueError, match=r"format 2.*Upgrade"):
        type(code).from_config({**code.get_config(), "format": 2})


def test_format_1_still_loads_and_encodes_the_same():
    samples = json.loads(Path(__file__).with_name("codes_format_1.json").read_text())
    for sample, (code, encoder) in zip(samples, CODES, strict=True):
        loaded = keras.saving.deserialize_keras_object(sample["code"])
        assert loaded == code
        assert fingerprint(loaded, encoder) == sample["codeword"]
