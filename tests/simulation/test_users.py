"""Measuring links with several users."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

import e2ecomms as e2e
from e2ecomms.simulation import pickling
from e2ecomms.simulation.batches import Batch
from e2ecomms.simulation.counters import LinkCounter

HERE = Path(__file__).parent
# The second user's samples arrive with half the amplitude, so 6 dB weaker.
AMPLITUDES = np.repeat([1, 0.5], [4, 12]).astype("float32")


def in_turns(num_bits=(4, 12)):
    """BPSK for two users, one after the other."""
    bpsk = e2e.Constellation.pam(1)
    channel = [Attenuate(), e2e.AWGN()]
    return e2e.Link(e2e.Mapper(bpsk), channel, e2e.Demapper(bpsk), num_bits=num_bits)


class Attenuate:
    def __call__(self, x):
        return x * AMPLITUDES


def bpsk_ber(ebno_db):
    return erfc(10 ** (np.asarray(ebno_db) / 20)) / 2


@pytest.fixture(scope="module")
def link():
    return in_turns()


@pytest.fixture(scope="module")
def rates(link):
    metrics = ["throughput", e2e.BitErrorRate(name="again")]
    return e2e.simulate(link, [0, 4], min_block_errors=500, metrics=metrics, seed=1, batch_size=500)


def test_each_user_has_its_own_rates_and_reaches_the_error_target(rates):
    assert (rates.name, rates.values.tolist(), rates.num_bits.tolist()) == ("user", [0, 1], [4, 12])
    expected = bpsk_ber([[0, 4], [-6.02, -2.02]])
    bits = rates.blocks * rates.num_bits[:, None]
    assert np.all(abs(rates.ber - expected) < 4 * np.sqrt(expected / bits))
    assert np.all(rates.block_errors >= 500)
    assert np.all(rates.block_errors[0] < 700)
    np.testing.assert_allclose(rates.metrics["again"], rates.ber, 1e-5)
    np.testing.assert_allclose(rates.metrics["throughput"], [[0.25], [0.75]] * (1 - rates.bler))


def test_one_user_gets_the_same_draws_alone_in_a_sweep_and_among_all(link, rates, counts):
    same = {"max_blocks": rates.blocks[1, 0], "min_block_errors": None, "seed": 1, "user": 1}
    alone = e2e.sweep(lambda _: link, ["only"], ebno_db=0, batch_size=500, **same)
    assert counts(alone) == [row[:1] for row in counts(rates.at(1))]
    assert alone.num_bits == 12
    np.testing.assert_allclose(alone.user_ebno_db, 10 * np.log10(16 / 12))


def test_a_target_ends_the_sweep_only_once_every_user_undercuts_it(link):
    found = e2e.simulate(link, [0, 8, 9], target_ber=0.1, max_blocks=1000, seed=1)
    assert (found.blocks > 0).tolist() == [[True, True, False]] * 2


@pytest.mark.slow
def test_a_search_follows_the_chosen_user(link, qpsk):
    target = {"ber": bpsk_ber(4.0), "precision_db": 0.1, "seed": 1}
    found = e2e.find_ebno(link, user=1, **target)
    assert found.ebno_db == pytest.approx(10.02, abs=0.2)
    assert found.rates.num_bits == 12
    assert e2e.compare(link, qpsk(), user=1, **target).gain_db == pytest.approx(6.02, abs=0.2)


def test_what_follows_one_user_asks_which(link, qpsk):
    for call in (
        lambda: e2e.find_ebno(link, ber=0.1),
        lambda: e2e.compare(qpsk(), link, ber=0.1),
        lambda: e2e.sweep(lambda _: link, [1], ebno_db=0),
    ):
        with pytest.raises(ValueError, match=r"the link has 2\. Choose one with `user=`"):
            call()
    for one, user in [(link, 2), (qpsk(), 1)]:
        with pytest.raises(ValueError, match="`user` must be at least 0 and at most"):
            e2e.simulate(one, 0, user=user)


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_results_are_saved_whole_and_the_samples_open(rates, tmp_path, suffix):
    for one in (rates, rates.at(1), rates.at_snr(4)):
        one.save(path := tmp_path / f"rates.{suffix}")
        np.testing.assert_equal(vars(e2e.ErrorRates.load(path)), vars(one))
    sample = e2e.ErrorRates.load(HERE / f"error_rates_v3.{suffix}")
    np.testing.assert_allclose(sample.user_ebno_db, [[6.02, 10.02], [1.25, 5.25]], atol=0.005)
    assert sample.blocks.tolist() == [[100, 100]] * 2


def test_tables_and_plots_show_each_users_ebno(rates):
    assert "user's Eb/N0 dB" in repr(rates)
    assert rates.to_pandas()["user"].tolist() == [0, 0, 1, 1]
    lines = rates.plot(over="user_ebno_db").lines
    assert [line.get_label() for line in lines] == ["user = 0", "user = 1"]
    np.testing.assert_allclose([line.get_xdata() for line in lines], rates.user_ebno_db)


@pytest.mark.slow
def test_the_saved_checkpoint_goes_on_but_not_for_other_users(link, tmp_path, counts):
    path = shutil.copy(HERE / "checkpoint_v3.json", tmp_path)
    assert json.loads(Path(path).read_text())["points"][0]["blocks"] == 100
    run = {"ebno_db": 0, "batch_size": 50, "max_blocks": 200, "metrics": ["bmi"]}
    resumed, whole = e2e.simulate(link, checkpoint=path, **run), e2e.simulate(link, seed=7, **run)
    assert counts(resumed) == counts(whole)
    np.testing.assert_allclose(resumed.metrics["bmi"], whole.metrics["bmi"], 1e-4)
    with pytest.raises(ValueError, match="different users"):
        e2e.simulate(in_turns([12, 4]), checkpoint=path, **run)
    with pytest.raises(ValueError, match="a different `user`"):
        e2e.simulate(link, checkpoint=path, user=0, **run)


@pytest.mark.slow
@pytest.mark.parametrize("user", [None, 1])
def test_a_worker_counts_the_same(link, user):
    pytest.importorskip("ray", reason="Ray is missing: pip install ray")
    counter, batch = LinkCounter(link, None, user=user), Batch(1, 0.0, 0, 64, 0, 64)
    assert pickle.loads(pickling.pack(counter))(batch) == counter(batch)
