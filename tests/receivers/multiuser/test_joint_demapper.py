"""Joint demapping and successive cancellation, against brute force and closed forms."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

import e2ecomms as e2e
from e2ecomms.core.bits import label_bits

BPSK, QPSK = e2e.Constellation.pam(1), e2e.Constellation.qam(2)
SKEWED = e2e.Constellation(e2e.Constellation.psk(2).points, [4, 3, 2, 1])


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def by_user(per_symbol, m):
    """`[n, sum(m)]` to user after user."""
    return np.concatenate([part.ravel() for part in np.split(per_symbol, np.cumsum(m)[:-1], 1)])


def llrs(metrics, bits, reduce=logsumexp):
    return [reduce(metrics[bit == 1]) - reduce(metrics[bit == 0]) for bit in bits.T]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["app", "maxlog"])
def test_three_users_with_priors_and_probabilities_equal_brute_force(method):
    rng, users, m = np.random.default_rng(1), [QPSK, BPSK, SKEWED], [2, 1, 2]
    y, h, prior = complex_normal(rng, 4), complex_normal(rng, 3, 4), rng.normal(size=(4, 5))
    no, bits = rng.uniform(0.2, 2, 4), label_bits(5)
    x = np.array(list(itertools.product(*(one.points.numpy() for one in users))))
    chances = np.prod(list(itertools.product(*(one.probabilities.numpy() for one in users))), 1)
    metrics = np.log(chances)[:, None] + bits @ prior.T - abs(y - x @ h) ** 2 / no
    reduce = logsumexp if method == "app" else np.max
    expected = by_user(np.array([llrs(column, bits, reduce) for column in metrics.T]), m)
    found = e2e.JointDemapper(users, method)(y, no, h=h, prior=by_user(prior, m))
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_gaussian_interference_has_the_mean_and_covariance_that_its_prior_leaves():
    y, h, no, prior = 0.3 - 0.8j, np.array([0.9j, 0.5 + 0.4j]), 0.2, 0.7
    mean, along = -np.tanh(prior / 2), np.array([h[1].real, h[1].imag])
    noise = multivariate_normal(cov=no / 2 * np.eye(2) + (1 - mean**2) * np.outer(along, along))
    d = y - h[1] * mean - h[0] * QPSK.points.numpy()
    expected = llrs(noise.logpdf(np.stack([d.real, d.imag], -1)), label_bits(2))
    demapper = e2e.JointDemapper([QPSK, BPSK], "gaussian")
    found = demapper([y], no, h=h[:, None], prior=[0, 0, prior])
    np.testing.assert_allclose(found[:2], expected, rtol=1e-4)
    assert np.isfinite(demapper([y], 0.0, h=0 * h[:, None])).all()


@pytest.mark.slow
def test_cancelling_is_subtracting_for_any_number_of_users():
    """20 bits in all. Each user has 6 dB more than the next, so that no decision is wrong."""
    rng, gains = np.random.default_rng(2), 0.5 ** np.arange(10)
    points = QPSK.points.numpy().astype(complex)[labels := rng.integers(0, 4, (10, 3))]
    y, nothing = gains @ points + 1e-4 * complex_normal(rng, 3), [[]] * 10
    wide = e2e.Constellation.qam(2, dtype="float64")
    demapper = e2e.JointDemapper([wide] * 10, "gaussian")
    receiver = e2e.SuccessiveCancellation(demapper, nothing, nothing, dtype="float64")
    found = receiver(y, 1e-6, h=gains[:, None]).numpy()
    np.testing.assert_array_equal(found > 0, label_bits(2)[labels].ravel())
    last = (y - gains[:-1] @ points[:-1]) * gains[-1] / 1e-6
    expected = -(8**0.5) * np.stack([last.real, last.imag], -1).ravel()
    np.testing.assert_allclose(found[-6:], expected, rtol=1e-3)


def uplink(gains, receiver, num_bits, transmitters=None):
    transmitters = e2e.Transmitters(transmitters or [e2e.Mapper(BPSK)] * 2, num_bits)
    channel = [e2e.MultipleAccessChannel(gains, returns_state=True), e2e.AWGN()]
    return e2e.Link(transmitters, channel, receiver, num_bits=num_bits)


@pytest.mark.slow
def test_two_bpsk_users_have_the_error_rates_of_unevenly_spaced_pam():
    a, b = 1, 0.4
    link = uplink([a, b], e2e.JointDemapper([BPSK] * 2, "maxlog"), [100, 100])
    rates = e2e.simulate(link, 6, max_blocks=2000, min_block_errors=None, batch_size=2000, seed=1)

    def q(distance):
        return norm.sf(distance / np.sqrt(link.no(6.0) / 2))

    strong = (q(a - b) + q(a + b)) / 2
    weak = q(b) + (q(a - b) - q(a + b) - q(2 * a - b) + q(2 * a + b)) / 2
    expected = np.array([strong, weak])
    assert np.all(abs(rates.ber[:, 0] - expected) < 4 * np.sqrt(expected / 200_000))
    np.testing.assert_allclose(rates.user_ebno_db[:, 0], [6, 6 + 20 * np.log10(b)], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1])
def test_cancellation_reaches_the_corners_of_the_region_of_two_bpsk_users(first):
    """By the chain rule, the user that comes first gets what the other leaves of the sum rate."""
    gains, rng, no = np.array([1, 0.6]), np.random.default_rng(3), 0.5
    bits = rng.integers(0, 2, (2, 100_000))
    y = gains @ (1 - 2 * bits) + rng.normal(0, (no / 2) ** 0.5, bits.shape[1])
    genies = [lambda _, own=own: own.astype("float32") for own in bits]
    receiver = e2e.SuccessiveCancellation(
        e2e.JointDemapper([BPSK] * 2), [[], []], genies, order=[first, 1 - first]
    )
    llr = receiver(y, no, h=gains[:, None]).numpy().reshape(2, -1)
    found = [float(e2e.BMI(1)(*pair)) for pair in zip(bits, llr, strict=True)]
    both = e2e.capacity(10 * np.log10(gains @ gains / no), e2e.superpose([BPSK] * 2, gains**2))
    last = e2e.capacity(10 * np.log10(gains[1 - first] ** 2 / no), BPSK)
    assert [found[first], found[1 - first]] == pytest.approx([both - last, last], abs=0.01)


@pytest.mark.slow
def test_through_the_decoder_the_second_user_does_as_well_as_alone():
    """At equal gains, no demapper can tell the users apart. The first one's code can."""
    low, high = e2e.LDPCCode.nr(64, 512), e2e.LDPCCode.nr(256, 512)
    encoders, decoders = ([kind(low), kind(high)] for kind in (e2e.LDPCEncoder, e2e.BPDecoder))
    transmitters = [[encoder, e2e.Mapper(BPSK)] for encoder in encoders]
    receiver = e2e.SuccessiveCancellation(e2e.JointDemapper([BPSK] * 2), decoders, encoders)
    link = uplink([1, 1], receiver, [64, 256], transmitters)
    alone = e2e.Link(transmitters[1], e2e.AWGN(), [e2e.Demapper(BPSK), decoders[1]], num_bits=256)
    run = {"max_blocks": 1000, "min_block_errors": None, "batch_size": 1000, "seed": 1}
    rates = e2e.simulate(link, 1.5 - link.user_ebno_db(0)[1], **run)
    expected = e2e.simulate(alone, 1.5, **run).bler[0]
    assert 0.05 < expected < 0.5
    assert rates.bler[0, 0] < 0.02
    assert rates.bler[1, 0] == pytest.approx(expected, abs=4 * np.sqrt(2 * expected / 1000))


def test_in_a_broadcast_the_near_user_sees_its_own_pam_once_it_has_cancelled():
    demapper = e2e.Demapper(e2e.superpose([BPSK, BPSK], [0.8, 0.2]))
    receiver = e2e.SuccessiveCancellation(demapper, [[], []], [[], []], m=[1, 1], user=1)
    y = np.array([1.2, -0.3, 0.6])
    expected = -4 * 0.2**0.5 * (y - 0.8**0.5 * np.sign(y)) / 0.1
    np.testing.assert_allclose(receiver(y, 0.1), expected, rtol=1e-4)


def test_mistakes_are_named():
    joint, nothing = e2e.JointDemapper([BPSK] * 2, "gaussian"), [[], []]

    def cancel(demapper=joint, decoders=nothing, encoders=nothing, **more):
        receiver = e2e.SuccessiveCancellation(demapper, decoders, encoders, **more)
        return receiver([1.0, -1.0], 0.1, h=[[1.0], [0.5]])

    for call, message in [
        (lambda: joint([1.0], 0.1), "returns_state=True"),
        (lambda: joint([1.0], 0.1, h=[1.0]), "a gain for each user"),
        (lambda: e2e.JointDemapper([QPSK] * 9), "gaussian"),
        (lambda: cancel(e2e.Demapper(QPSK)), "`m` must give"),
        (lambda: cancel(e2e.Demapper(QPSK), m=[2, 2]), "must add up to"),
        (lambda: cancel(e2e.ComplexToReal(), m=[1, 1]), "must take `prior`"),
        (lambda: cancel(decoders=[[]]), "each of the 2 users"),
        (lambda: cancel(order=[0, 0]), "each of the 2 users once"),
        (lambda: cancel(encoders=[e2e.Mapper(QPSK), []]), "holds no mapper"),
        (lambda: cancel(encoders=[e2e.Mapper(BPSK), []]), "only 0 and 1"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
