import importlib
from pathlib import Path

import numpy as np
import pytest

import e2ecomms as e2e


@pytest.fixture
def send_file(monkeypatch):
    monkeypatch.syspath_prepend(Path(e2e.__file__).parent.parent / "examples")
    return importlib.import_module("send_file")


def test_a_file_comes_back_through_gnu_radio(send_file, tmp_path):
    content = bytes(3000) + bytes(range(256)) * 10
    (tmp_path / "a.bin").write_bytes(content)
    send_file.main([str(tmp_path / "a.bin"), "--out", str(tmp_path)])
    assert (tmp_path / "a.bin.received").read_bytes() == content


def test_an_empty_file_arrives_and_a_damaged_one_does_not(send_file, fast):
    assert send_file.receive(fast.model, [send_file.transmit(fast.model, b"")]) == b""
    x = send_file.transmit(fast.model, bytes(1000))
    assert send_file.receive(fast.model, [x[:-4000]]) is None
    assert send_file.receive(fast.model, [np.zeros_like(x)]) is None
