import numpy as np
import pytest

import e2ecomms as e2e


def test_each_kind_of_element_has_its_colour_and_unused_subcarriers_are_blank():
    ax = e2e.plot_grid(e2e.OFDMFrame(3, fft_size=8, subcarriers=[-1, 1]))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["data", "pilots", "filler"]
    shown = ax.collections[0].get_array().reshape(3, 4).filled(-1)
    assert shown.tolist() == [[1, 0, 0, 1], [-1] * 4, [1, 0, 2, 1]]


def test_gains_are_shown_in_decibels():
    frame = e2e.OFDMFrame.grid(2, 2)
    shown = e2e.plot_grid(frame, h=[1, 0.1j, 10, 0]).collections[0].get_array()
    np.testing.assert_allclose(shown.reshape(2, 2), [[0, 20], [-20, -20]], atol=1e-9)
    with pytest.raises(ValueError, match=r"one whole grid, \[4\]"):
        e2e.plot_grid(frame, h=np.ones((3, 4)))
