import numpy as np
import pytest
from matplotlib import pyplot as plt

import e2ecomms as e2e


def test_each_plane_shows_one_symbol_of_every_message():
    model = e2e.CoherentAutoencoder(4, 2)
    for ax, symbols in zip(e2e.plot_codebook(model), model.mapper.codebook.numpy().T, strict=True):
        np.testing.assert_allclose(ax.lines[1].get_xydata() @ [1, 1j], symbols)
    with pytest.raises(ValueError, match="`axes` must hold 2 axes, got 3"):
        e2e.plot_codebook(model, plt.subplots(3)[1])


def test_offsets_are_drawn_in_their_units_and_broken_at_a_gap():
    offsets = [e2e.StreamOffsets(500, 0.5, 0.01, 10.0), None]
    points = [ax.lines[0].get_xydata() for ax in e2e.plot_offsets(offsets, sample_rate=1e6)]
    np.testing.assert_allclose(points, [[[5e-4, y], [np.nan] * 2] for y in (10, 0.5, 20)])
