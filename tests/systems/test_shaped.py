import warnings

import keras
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import e2ecomms as e2e
from e2ecomms.core.bits import label_bits

pytestmark = pytest.mark.filterwarnings("error::e2ecomms.LinkWarning")
QAM16, QAM64 = e2e.Constellation.qam(4), e2e.Constellation.qam(6)
NR = e2e.LDPCCode.nr(96, 120)
slow = pytest.mark.slow


def random_bits(link, count=200):
    return np.random.default_rng(1).integers(0, 2, (count, link.num_bits)).astype("f")


def ringed():
    """Probabilities that are no product of two PAMs."""
    energies = np.abs(QAM64.points.numpy()) ** 2
    return e2e.Constellation(QAM64.points, np.exp(-((energies - 0.6) ** 2)))


def turbo():
    return e2e.TurboCode.lte(96, puncture=[[1, 1, 1, 1], [1, 0, 0, 0], [0, 0, 1, 0]])


def conv():
    return e2e.ConvCode((0o13, 0o15), 61, feedback=0o13, puncture=[[1, 1], [1, 0]])


LINKS = {
    "5G": lambda: e2e.shaped_link(NR, QAM64, 80),
    "5G, fewer systematic bits than labels": lambda: e2e.shaped_link(
        e2e.LDPCCode.nr(86, 120), QAM64, 70
    ),
    "IDD": lambda: e2e.shaped_link(NR, QAM16, 84, idd=True),
    "learned": lambda: e2e.shaped_link(e2e.LDPCCode.wifi(648, "3/4"), ringed()),
    "turbo, PAM": lambda: e2e.shaped_link(turbo(), e2e.Constellation.pam(2), 80),
    "convolutional": lambda: e2e.shaped_link(conv(), QAM16, 50, matcher="composition"),
    "BCH, APSK": lambda: e2e.shaped_link(e2e.LinearCode.bch(64, 45), e2e.Constellation.apsk(4), 41),
}


@pytest.mark.parametrize(
    "name", [name if name == "5G" else pytest.param(name, marks=slow) for name in LINKS]
)
def test_bits_come_back_and_the_points_are_sent_as_the_link_says(name):
    link = LINKS[name]()
    bits, points = random_bits(link, 1000), link.transmitter[-1].constellation
    np.testing.assert_array_equal(link(bits[:50], ebno_db=25.0) > 0, bits[:50])
    x = link.transmitter(bits).numpy()
    sent = np.abs(x.reshape(-1, 1) - points.points.numpy()).argmin(1)
    shares = points.probabilities.numpy()
    assert float(points.entropy) < points.m - 0.01
    deviations = np.sqrt(shares / sent.size)
    assert np.all(
        np.abs(np.bincount(sent, None, len(shares)) / sent.size - shares) <= 6 * deviations + 1e-9
    )
    assert link.no(0.0) == pytest.approx(x.shape[-1] / link.num_bits, rel=3e-3)


def test_the_bit_mapping_keeps_the_codewords_and_the_users_decoder():
    decoder = e2e.BPDecoder(NR, 7, "min-sum", weighted=True)
    decoder.edge_weights.assign(0.8 * decoder.edge_weights)
    link = e2e.shaped_link(NR, QAM64, 80, decoder=decoder)
    ours = link.receiver[2]
    assert (decoder.code, ours.iterations, ours.rule) == (NR, 7, "min-sum")
    np.testing.assert_allclose(ours.edge_weights, 0.8)
    words = link.transmitter[2](np.eye(NR.k)).numpy()
    assert e2e.BPDecoder(NR).resume(40 * words - 20, iterations=5).done.numpy().all()
    degrees = NR.H.sum(0)[NR.transmitted][link.transmitter[3].permutation].reshape(-1, 3, 2)
    signs, first, last = degrees.mean((0, 2))
    assert signs > first > last


@slow
def test_a_saved_link_gives_the_same_errors(tmp_path):
    link = LINKS["5G"]()
    link.save(tmp_path / "link.keras")
    copy = keras.saving.load_model(tmp_path / "link.keras")
    found = [e2e.simulate(one, 8.0, max_blocks=200, seed=1).bit_errors for one in (link, copy)]
    assert found[0] == found[1] > 0


@slow
def test_shaped_pam_on_rayleigh_fading_has_the_bit_error_rate_of_its_closed_form():
    """With no code, a sign is wrong with the mean of BPSK's rates for the amplitudes 1 and 3."""
    code = e2e.LinearCode(np.ones((1, 400)))
    link = e2e.shaped_link(
        code,
        e2e.Constellation.pam(2, probabilities=[3, 1, 3, 1]),
        channel=[e2e.RayleighFading(returns_state=True), e2e.AWGN(seed=1)],
        equalizer=e2e.LMMSEEqualizer(),
        decoder=keras.layers.Lambda(lambda llr: llr[..., :399]),
    )
    bits, uniform = random_bits(link, 2000), link.transmitter[0].uniform_bits
    wrong = ((link(bits, ebno_db=8.0).numpy() > 0) != bits)[:, -uniform:]
    snr = np.array([1, 9]) / 3 / link.no(8.0)
    expected = [0.75, 0.25] @ (1 - np.sqrt(snr / (1 + snr))) / 2
    assert stats.binomtest(int(wrong.sum()), wrong.size, expected).pvalue > 1e-4


@pytest.mark.parametrize(
    ("arguments", "options", "text"),
    [
        ((e2e.LDPCCode.nr(60, 120), QAM64, 50), {}, "rate must be at least 0.667"),
        ((e2e.PolarCode.nr(96, 120), QAM64, 80), {}, "Use a systematic code"),
        ((e2e.LDPCCode.nr(96, 120, (0, 0)), QAM16, 80), {"sign_bits": [0, 1, 2]}, "sends 0 so"),
        ((NR, QAM64, 97), {}, "at most 96, .* no shaping at all"),
        ((NR, QAM64, 95), {"matcher": "composition"}, "at most 87, .* no shaping at all"),
        ((NR, QAM64, 16), {}, "above 16, .* lower rate"),
        ((NR, QAM64), {}, "`num_bits` must be given"),
        ((NR, e2e.Constellation.psk(3), 80), {}, "no amplitudes to shape"),
        ((NR, e2e.Constellation.apsk(6), 80), {"matcher": "sphere"}, "needs PAM or square QAM"),
        ((NR, QAM64, 80), {"demapper": e2e.Demapper(QAM64)}, "times the scale"),
        ((conv(), QAM16, 50), {"interleaver": e2e.Interleaver.random(96, 1)}, "parity bits there"),
    ],
)
def test_the_limit_that_is_in_the_way_is_named(arguments, options, text):
    with pytest.raises(ValueError, match=text):
        e2e.shaped_link(*arguments, **options)


def test_probabilities_that_cannot_be_sent_are_told():
    with pytest.warns(e2e.LinkWarning, match="sends other probabilities"):
        e2e.shaped_link(NR, QAM64.maxwell_boltzmann(4.0), 86)


@pytest.mark.parametrize(
    ("points", "text"),
    [
        (QAM16.maxwell_boltzmann(3.5), "do not follow its constellation's probabilities"),
        (e2e.Constellation.psk(2, probabilities=[2, 1, 1, 1]), "do not follow its"),
        (e2e.Constellation.qam(2, learns="probabilities"), "in a `ShapingAutoencoder`"),
    ],
)
def test_uniform_bits_into_shaped_points_are_told_and_eb_is_what_is_sent(points, text):
    link = e2e.Link(e2e.Mapper(points), e2e.AWGN(), e2e.Demapper(points), num_bits=points.m)
    with pytest.warns(e2e.LinkWarning, match=text):
        no = link.no(0.0)
    assert no == pytest.approx(np.mean(np.abs(points.points) ** 2) / points.m, rel=1e-5)


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize("matched", [False, True])
def test_each_of_several_users_is_checked_on_its_own_bits(place, matched):
    alone = e2e.shaped_link(e2e.LDPCCode.nr(72, 96), QAM16, 60)
    shaped = (alone.transmitter, 60) if matched else (alone.transmitter[-1], 96)
    users = [(e2e.Mapper(e2e.Constellation.qam(2)), 48)]
    users.insert(place, shaped)
    steps, num_bits = (list(column) for column in zip(*users, strict=True))
    channel = [e2e.MultipleAccessChannel([1, 1]), e2e.AWGN()]
    link = e2e.Link(e2e.Transmitters(steps, num_bits), channel, [], num_bits=num_bits)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        no = link.no(0.0)
    assert any("do not follow" in str(one.message) for one in told) != matched
    if matched:  # Both send 24 symbols of unit energy.
        assert no == pytest.approx(48 / 108, rel=0.005)


def test_bmi_and_exit_curve_of_shaped_points_agree_with_the_integral():
    points, rng = QAM16.maxwell_boltzmann(3.2), np.random.default_rng(1)
    expected = e2e.capacity(10 * np.log10(2.2) + 3, points, bitwise=True)
    labels = rng.choice(
        16, 50_000, p=np.float64(points.probabilities) / np.float64(points.probabilities).sum()
    )
    bits, no = label_bits(4)[labels], e2e.ebno_to_no(3.0, 2.2)
    llr = e2e.Demapper(points)(e2e.AWGN(seed=1)(e2e.Mapper(points)(bits), no), no)
    for metric in (e2e.BMI(4), e2e.BMI(4, entropy=points.entropy)):
        assert float(metric(bits, llr)) == pytest.approx(expected, abs=0.03)
    curve = e2e.exit_curve(
        e2e.Demapper(points), 3.0, code_rate=3 / 4, num_bits=200_000, feedback=False, seed=1
    )
    assert 3.2 - 4 * (1 - curve(0)) == pytest.approx(expected, abs=0.03)


@slow
def test_the_trajectory_of_shaped_points_follows_their_chart():
    code, demapper = e2e.LDPCCode.wifi(1944, "3/4"), e2e.Demapper(QAM16.maxwell_boltzmann(3.5))
    curve = e2e.exit_curve(demapper, 5.0, code_rate=3 / 4, num_bits=100_000, seed=1)
    measured = e2e.exit_trajectory(code, demapper, 5.0, iterations=3, seed=1)
    np.testing.assert_allclose(
        measured[:, 0], e2e.ExitChart(code, curve).trajectory(3)[:, 0], atol=0.02
    )


def test_bmi_takes_the_entropy_from_bits_that_are_clearly_biased():
    rng = np.random.default_rng(1)
    for ones, entropy, tolerance in [(0.5, 2, 0), (0.0, 2, 0), (0.2, 1.4439, 0.02)]:
        bits = 1.0 * (rng.random((5000, 8)) < ones)
        assert float(e2e.BMI(2)(bits, 200 * bits - 100)) == pytest.approx(entropy, abs=tolerance)
    bits = np.tile(label_bits(2), (500, 1))
    weights = np.tile([0.64, 0.16, 0.16, 0.04], 500)
    assert float(e2e.BMI(2)(bits, 200.0 * bits - 100, weights)) == pytest.approx(1.4439, abs=2e-3)


def test_files_labels_and_pictures_keep_the_probabilities(tmp_path):
    points = e2e.Constellation.pam(2, probabilities=[0.5, 0.0, 0.3, 0.2])
    points.write(tmp_path / "points.csv")
    read = e2e.Constellation.read(tmp_path / "points.csv")
    np.testing.assert_allclose(
        [read.points, read.probabilities], [points.points, points.probabilities], 1e-6
    )
    (tmp_path / "other.csv").write_text("label,re,im,prob\n1,1,0,25\n0,-1,0,75\n")
    np.testing.assert_allclose(
        e2e.Constellation.read(tmp_path / "other.csv").probabilities, [0.75, 0.25]
    )
    mixed = e2e.relabel(points, "random", seed=3)
    np.testing.assert_allclose(
        *(one.probabilities.numpy()[np.argsort(one.points)] for one in (mixed, points)), 1e-6
    )
    areas = e2e.plot_constellation(points, Figure().subplots()).collections[0].get_sizes()
    np.testing.assert_allclose(areas / areas.sum(), points.probabilities, 1e-5)
