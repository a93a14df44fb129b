import numpy as np
import pytest
import tensorflow as tf
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

import e2ecomms as e2e


def drawn_points(ax):
    return ax.lines[-1].get_xydata() @ [1, 1j]


@pytest.mark.parametrize(("kind", "m"), [("pam", 1), ("pam", 6), ("psk", 3), ("qam", 8)])
def test_each_point_has_its_label_and_no_label_covers_another(kind, m):
    constellation = getattr(e2e.Constellation, kind)(m)
    ax = e2e.plot_constellation(constellation)
    labelled = {int(text.get_text(), 2): complex(*text.xy) for text in ax.texts}
    np.testing.assert_array_equal([labelled[i] for i in range(2**m)], constellation.points)
    np.testing.assert_array_equal(drawn_points(ax), constellation.points)
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert ax.bbox.padded(1).count_contains(Bbox.union(boxes).corners()) == 4
    assert min(text.get_size() for text in ax.texts) >= 7


def test_a_tight_cluster_does_not_shrink_every_label():
    points = e2e.Constellation.qam(6).points.numpy()
    points[1:5] = points[0]
    assert np.median([text.get_size() for text in e2e.plot_constellation(points).texts]) >= 8


def test_labels_are_left_out_for_many_points_or_on_request():
    assert not e2e.plot_constellation(e2e.Constellation.qam(10)).texts
    assert not e2e.plot_constellation([1, -1], labels=False).texts


def test_a_mappers_points_are_taken_at_the_given_noise():
    points = e2e.NeuralConstellation(2)
    points.set_weights([np.random.default_rng(1).normal(size=w.shape) for w in points.weights])
    ax = Figure().subplots()
    assert e2e.plot_constellation(e2e.Mapper(points), ax, no=0.01) is ax
    np.testing.assert_array_equal(drawn_points(ax), points.points_at(0.01))
    assert not np.allclose(drawn_points(ax), points.points)


def test_an_earlier_constellation_stays_in_view():
    ax = e2e.plot_constellation([3j, -3j])
    assert e2e.plot_constellation([1, -1], ax).get_ylim()[1] > 3


def colour_at(ax, point):
    image, limit = ax.images[0].get_array(), ax.images[0].get_extent()[1]
    column, row = ((np.array([point.real, point.imag]) / limit + 1) / 2 * len(image)).astype(int)
    return tuple(image[row, column])


def test_max_log_regions_are_those_of_the_nearest_point():
    constellation = e2e.Constellation([0.2 + 1j, 1, -1 + 0.3j, -0.4 - 1.2j])
    ax = e2e.plot_decision_regions(e2e.Demapper(constellation, "maxlog"))
    points = constellation.points.numpy()
    assert len({colour_at(ax, point) for point in points}) == 4
    for y in np.random.default_rng(1).uniform(-1, 1, (100, 2)) @ [1, 1j]:
        nearest, second = np.sort(np.abs(y - points))[:2]
        if second - nearest > 0.05:
            assert colour_at(ax, y) == colour_at(ax, points[np.abs(y - points).argmin()])


def test_any_function_has_regions_and_is_told_the_noise():
    ax = e2e.plot_decision_regions(lambda y, no: tf.abs(y) - no, no=2.0, limit=3)
    assert colour_at(ax, 1.9) == colour_at(ax, -1.9j) != colour_at(ax, 2.1)
    assert (ax.get_xlim(), len(ax.lines)) == ((-3, 3), 0)


def test_a_neural_demapper_is_drawn_with_the_points_given():
    demapper = e2e.NeuralDemapper(2, units=[4])
    ax = e2e.plot_decision_regions(demapper, constellation=e2e.Constellation.qam(2))
    assert (len(ax.images), len(ax.texts)) == (1, 4)


@pytest.mark.parametrize("bad", ["qam", [[1, 2]], [], [1, np.nan]])
def test_bad_points_are_named(bad):
    with pytest.raises((TypeError, ValueError), match="`constellation` must"):
        e2e.plot_constellation(bad)


@pytest.mark.parametrize("bad", [3, lambda y, no: tf.zeros([7])])
def test_a_bad_demapper_is_named(bad):
    with pytest.raises((TypeError, ValueError), match="`demapper` must"):
        e2e.plot_decision_regions(bad)
