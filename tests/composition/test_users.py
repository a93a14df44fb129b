"""Links with several users: side values, Eb/N0, training and saving."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

import e2ecomms as e2e

pytestmark = pytest.mark.filterwarnings("error::e2ecomms.LinkWarning")

BPSK, QPSK = e2e.Constellation.pam(1), e2e.Constellation.qam(2)
ONES = np.ones((3, 4), "complex64")


def fading(coherence=1):
    return e2e.RayleighFading(coherence, returns_state=True)


def floor(no):
    return e2e.Chain(e2e.AWGN(no=no), ignores="no")


def seen_by_each(channel, users, x=ONES, no=0.0):
    """The signal, `no` and `h` that reach each receiver."""
    seen = []

    def receiver(y, no, h=1):
        seen.append([np.broadcast_to(e2e.align(value, y), y.shape) for value in (y, no, h)])
        return tf.math.real(y)

    e2e.Chain([channel, e2e.Receivers([receiver] * users)])(x, no)
    return np.moveaxis(seen, 1, 0)


@pytest.mark.parametrize("no", [0.1, [0.1, 0.2, 0.3], np.arange(1, 13).reshape(3, 4) / 10])
def test_each_receiver_gets_its_own_no_also_in_a_square_batch(no):
    _, found, _ = seen_by_each(e2e.BroadcastChannel([10, 0, -10]), 3, no=no)
    expected = np.multiply.outer([10, 1, 0.1], np.broadcast_to(e2e.align(no, ONES), (3, 4)))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    "channel",
    [
        lambda: e2e.BroadcastChannel([3, 0, 1], fading()),
        lambda: [fading(None), e2e.BroadcastChannel([3, 0, 1], fading(2))],
        lambda: e2e.BroadcastChannel([3, 0, 1], e2e.PerUser([fading(), [], fading(None)])),
        lambda: e2e.BroadcastChannel([3, 0, 1], [fading(), e2e.PerUser([fading(), [], []])]),
    ],
)
def test_each_receiver_gets_the_gains_of_its_own_path(channel):
    y, _, h = seen_by_each(channel(), 3)
    np.testing.assert_allclose(y, h, rtol=1e-5)
    assert not np.allclose(h[0], h[2])


@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        (lambda: [floor(0.5), e2e.BroadcastChannel([10, 0])], [1.5, 0.6]),
        (lambda: [e2e.BroadcastChannel([10, 0]), floor(0.5)], [1.5, 0.6]),
        (lambda: e2e.BroadcastChannel([10, 0], e2e.PerUser([[], floor(0.5)])), [1, 0.6]),
        (lambda: [e2e.Chain(e2e.BroadcastChannel([10, 0], no=1), ignores="no"), e2e.AWGN()], None),
    ],
)
def test_noise_floors_add_to_what_is_sent_and_to_what_each_receiver_is_told(channel, expected):
    y, no, _ = seen_by_each(channel(), 2, np.zeros((2, 5000), "complex64"), 0.1)
    expected = expected or [10.1, 1.1]
    np.testing.assert_allclose(no.mean((1, 2)), expected, rtol=1e-5)
    np.testing.assert_allclose(y.var((1, 2)), expected, rtol=0.05)


def test_the_gains_of_multiple_access_include_each_users_fading_and_phase():
    x = np.random.default_rng(1).normal(size=(2, 2, 4))
    mac = e2e.MultipleAccessChannel([1, 0.5], (0, 6), returns_state=True)
    y, side = e2e.Chain([e2e.PerUser([fading(), []]), mac], returns_side_values=True)(x)
    np.testing.assert_allclose(y, np.sum(side["h"].numpy() * x, -2), rtol=1e-4)
    np.testing.assert_allclose(abs(side["h"][:, 1]), 0.5, rtol=1e-5)
    assert side["h"][0, 1, 0] != side["h"][1, 1, 0]
    turned = e2e.MultipleAccessChannel([1, 2], [0, np.pi / 2])([[1.0], [1.0]])
    np.testing.assert_allclose(turned, [1 + 2j], rtol=1e-6)


@given(st.lists(st.integers(1, 3), min_size=1, max_size=4), st.integers(1, 3))
def test_demultiplexing_undoes_multiplexing(m, n):
    x = np.arange(n * sum(m))
    mixed = e2e.Multiplexer(m)(x)
    np.testing.assert_array_equal(mixed[: m[0]], x[: m[0]])
    np.testing.assert_array_equal(e2e.Demultiplexer(m)(mixed), x)
    np.testing.assert_array_equal(e2e.Demultiplexer(m, len(m) - 1)(mixed), x[-n * m[-1] :])


@pytest.mark.parametrize("m", [[2, 2], [2, 4], [4, 2], [2, 2, 2]])
def test_gray_superposition_at_the_powers_of_square_qam_has_its_points_and_gray_labels(m):
    below = np.cumsum([0, *m[:0:-1]])[::-1]
    powers = (2.0 ** np.array(m) - 1) * 2.0**below
    points = e2e.superpose([e2e.Constellation.qam(own) for own in m], powers, gray=True).points
    square = e2e.Constellation.qam(sum(m)).points.numpy()
    assert abs(points.numpy()[:, None] - square).min(0).max() < 1e-5
    distances = abs(points.numpy()[:, None] - points.numpy())
    i, j = np.nonzero(np.isclose(distances, distances[distances > 0].min(), rtol=1e-3))
    assert np.all(np.bitwise_count(i ^ j) == 1)


def downlink(points=QPSK, m=(1, 1), num_bits=(4, 4), paths=(), first=(), **more):
    receivers = [[*first, e2e.Demapper(points), e2e.Demultiplexer(m, u)] for u in range(2)]
    return e2e.Link(
        [e2e.Multiplexer(m), e2e.Mapper(points)],
        e2e.BroadcastChannel([10, 0], paths),
        e2e.Receivers(receivers),
        num_bits=num_bits,
        **more,
    )


def uplink(channel=(), num_bits=(2, 4), returns_state=True, louder=()):
    transmitters = e2e.Transmitters([[e2e.Mapper(BPSK), *louder], e2e.Mapper(QPSK)], [2, 4])
    mac = e2e.MultipleAccessChannel([1, 0.1], returns_state=returns_state)
    receiver = e2e.JointDemapper([BPSK, QPSK], "gaussian")
    return e2e.Link(transmitters, [*channel, mac, e2e.AWGN()], receiver, num_bits=num_bits)


def test_each_users_ebno_is_the_energy_that_carries_its_bits_over_its_noise():
    up = uplink(louder=[lambda x: 3 * x])
    assert (up.num_bits, up.user_bits, up.samples_per_block()) == (6, (2, 4), 2)
    assert up.no(0.0) == pytest.approx((18 + 2) / 6)
    expected = np.array([18 / 2, 0.01 * 2 / 4]) / up.no(7.0)
    np.testing.assert_allclose(10 ** (up.user_ebno_db(7) / 10), expected, rtol=1e-5)
    down = downlink(e2e.Constellation.psk(3), (1, 2), (2, 4))
    expected = np.array([[2 / 2 / 10], [2 / 4]]) / down.no([0.0, 7.0])
    np.testing.assert_allclose(10 ** (down.user_ebno_db([0, 7]) / 10), expected, rtol=1e-5)


def one_equaliser():
    link = downlink(paths=fading())
    far, near = link.receiver[0]
    receivers = e2e.Receivers([[e2e.LMMSEEqualizer(), far], near])
    return e2e.Link(link.transmitter, link.channel, receivers, num_bits=[4, 4])


def with_second_noise():
    link = downlink()
    return e2e.Link(link.transmitter, [link.channel, e2e.AWGN()], link.receiver, num_bits=[4, 4])


HALF_KNOWN = e2e.PerUser([fading(), e2e.RayleighFading()])


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (one_equaliser, "gives `h`, which no later layer takes"),
        (with_second_noise, "twice the noise"),
        (lambda: downlink(paths=HALF_KNOWN, first=[e2e.LMMSEEqualizer()]), "leaves out the gains"),
        (lambda: downlink(num_bits=[2, 6]), r"`Multiplexer` takes \[4, 4\] entries"),
        (lambda: uplink(num_bits=[4, 2]), r"`Transmitters` takes \[2, 4\] entries"),
        (lambda: uplink([fading()], returns_state=False), "leaves out the gains"),
        (lambda: uplink([e2e.AWGN()]), "Put all noise behind it"),
        (lambda: uplink([e2e.PerUser([[]] * 3)]), r"shape \[\.\.\., 3, n\]"),
        (lambda: uplink(louder=[lambda x: x[:, :1]]), "equally many samples"),
        (lambda: uplink(num_bits=[]), "an entry for each user"),
        (lambda: downlink(user_weights=[1]), "each of the 2 users"),
    ],
)
def test_what_is_not_right_is_told(link, message):
    with pytest.raises((ValueError, e2e.LinkWarning), match=message):
        (made := link())(np.zeros((2, made.num_bits)), ebno_db=5.0)


def test_the_users_weights_scale_their_parts_of_the_loss():
    link, bits = downlink(e2e.Constellation.psk(3), (1, 2), (1, 2)), tf.zeros([2, 3])
    link.compile()
    llr = tf.constant([[1.0, 2.0, 3.0], [-1.0, 0.0, 1.0]])
    losses = np.logaddexp(0, llr)
    link.user_weights = [3, 0.5]
    weighted = losses * [3, 0.5, 0.5]
    assert float(link.compute_loss(bits, None, llr)) == pytest.approx(weighted.mean())
    assert float(link.compute_loss(bits, None, llr, [0, 2])) == pytest.approx(weighted[1].mean())
    with pytest.raises(ValueError, match="`user_weights`"):
        link.compile(loss_weights=[1, 2])
    with pytest.raises(ValueError, match="a list for each of the 2 users"):
        link.compile(metrics=[[e2e.BMI(1)]])


@pytest.mark.slow
def test_fit_gives_power_to_the_user_that_counts_and_all_is_saved(tmp_path):
    points = e2e.Constellation.qam(2, trainable=True)
    link = downlink(points, ebno_db=3.0, user_weights=[0, 1])
    link.compile(keras.optimizers.Adam(0.05), metrics=[[e2e.BMI(1)], [e2e.BMI(1)]])
    link.fit(e2e.random_bits(100, 8), steps_per_epoch=100, verbose=0)
    link.save(tmp_path / "link.keras")
    loaded = keras.saving.load_model(tmp_path / "link.keras")
    assert (loaded.user_bits, list(loaded.user_weights)) == ((4, 4), [0, 1])
    assert loaded.receiver[0][1][0].constellation is loaded.transmitter[1].constellation
    logs = loaded.evaluate(e2e.random_bits(5000, 8), steps=1, verbose=0, return_dict=True)
    assert logs["user0_bmi"] < 0.03
    assert logs["user1_bmi"] == pytest.approx(e2e.capacity(6.01, BPSK), abs=0.01)
    assert logs["loss"] == pytest.approx((1 - logs["user1_bmi"]) * np.log(2) / 2, abs=1e-4)
