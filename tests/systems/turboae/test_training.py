import keras
import numpy as np
import pytest

import e2ecomms as e2e

K = 6


def encoder():
    return e2e.TurboAEEncoder(K, depth=1, width=4, kernel_size=3)


def decoder(**changes):
    return e2e.TurboAEDecoder(K, iterations=1, depth=1, width=6, kernel_size=3, **changes)


def tiny(**settings):
    return e2e.TurboAE(**{"encoder": encoder(), "decoder": decoder(), **settings})


def flat(layer):
    return np.concatenate([np.ravel(weight) for weight in layer.trainable_weights])


def moves(model, steps):
    """Which side each of some steps changes, as a text of E and D."""
    seen = []

    def note(*_, logs=None):
        seen.append((flat(model.encoder), flat(model.decoder)))

    note()
    callback = keras.callbacks.LambdaCallback(on_train_batch_end=note)
    model.fit(e2e.random_bits(8, K), steps_per_epoch=steps, callbacks=[callback], verbose=0)
    changed = [np.diff(side, axis=0).any(-1) for side in zip(*seen, strict=True)]
    return "".join("E" * int(e) + "D" * int(d) for e, d in zip(*changed, strict=True))


@keras.saving.register_keras_serializable("tests")
class Spy(keras.layers.Layer):
    """A channel with no noise that remembers the last `no` and batch size."""

    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.last = self.add_weight((2,), "zeros", trainable=False)

    def call(self, x, no):
        size = keras.ops.cast(keras.ops.shape(x)[0], x.dtype)
        self.last.assign(keras.ops.stack([keras.ops.mean(no), size]))
        return x


@pytest.mark.slow
def test_the_sides_take_turns_and_a_saved_model_goes_on_where_it_stopped(tmp_path):
    model = tiny(encoder_steps=2, decoder_steps=3)
    model.compile(keras.optimizers.Adam(0.02), encoder_optimizer=keras.optimizers.SGD(0.01))
    assert moves(model, 6) == "EEDDDE"
    model.save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    assert isinstance(loaded.encoder_optimizer, keras.optimizers.SGD)
    for ours, theirs in zip(loaded.optimizer.variables, model.optimizer.variables, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert moves(loaded, 3) == "EDD"
    assert np.var(
        loaded.encoder(np.random.default_rng(0).integers(0, 2, (5000, K)))
    ) == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_each_side_has_its_own_noise_and_a_plateau_grows_the_batch_and_then_cuts_the_rates():
    spy, seen = Spy(), []
    settings = {"encoder_steps": 1, "decoder_steps": 1, "patience": 1, "max_batch_multiple": 2}
    model = tiny(channel=spy, ebno_db=0.0, encoder_ebno_db=10.0, **settings)
    model.compile(keras.optimizers.SGD(2e-5), loss=lambda _, llr: 1 + 0 * llr)
    note = keras.callbacks.LambdaCallback(
        on_train_batch_end=lambda _, logs: seen.append(spy.last.numpy())
    )
    model.fit(e2e.random_bits(8, K), steps_per_epoch=2, epochs=4, callbacks=[note], verbose=0)
    noises, sizes = np.transpose(seen)
    np.testing.assert_allclose(noises, [0.3, 3.0] * 4, rtol=0.02)
    assert list(sizes) == [8] * 4 + [16] * 4
    for optimizer in (model.optimizer, model.encoder_optimizer):
        assert float(optimizer.learning_rate) == pytest.approx(1e-6)


@pytest.mark.slow
def test_a_neural_decoder_learns_a_classical_turbo_code():
    component = e2e.ConvCode((0o7, 0o5), K, feedback=0o7, termination="truncated")
    code = e2e.TurboCode(component, e2e.Interleaver.random(K, seed=0))
    model = tiny(encoder=[e2e.TurboEncoder(code), e2e.Mapper(e2e.Constellation.pam(1))])
    model.compile(keras.optimizers.Adam(0.02))
    losses = model.fit(e2e.random_bits(64, K), steps_per_epoch=60, epochs=2, verbose=0).history
    assert losses["loss"][-1] < 0.45  # Guessing gives 0.69.
    assert int(model.encoder_optimizer.iterations.numpy()) == 0


@pytest.mark.slow
def test_an_encoder_improves_through_bcjr():
    sender = encoder()
    model = e2e.TurboAE(encoder=sender, decoder=e2e.TurboAETrellisDecoder(sender, 1))
    before = e2e.simulate(model, 2.76, min_block_errors=1000, seed=1)
    model.compile(keras.optimizers.Adam(0.02))
    model.fit(e2e.random_bits(128, K), steps_per_epoch=150, verbose=0)
    after = e2e.simulate(model, 2.76, min_block_errors=1000, seed=1)
    assert after.ber_interval[0, 1] < before.ber_interval[0, 0]


@pytest.mark.slow
def test_a_lesson_brings_the_decoder_near_bcjr_and_leaves_the_encoder_alone():
    lesson = e2e.TurboAELesson(encoder(), decoder(block="gated", shared=True, features=1))
    sent = lesson.encoder.get_weights()
    lesson.compile(keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.03, 200)))
    lesson.fit(e2e.random_bits(32, K), steps_per_epoch=200, verbose=0)
    for before, after in zip(sent, lesson.encoder.get_weights(), strict=True):
        np.testing.assert_array_equal(before, after)
    y, side = lesson.send(np.random.default_rng(0).integers(0, 2, (500, K)))
    exact = e2e.TurboAETrellisDecoder(lesson.encoder, 1)(y, side["no"])
    assert np.mean((lesson.decoder(y) > 0) == (exact > 0)) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["autoencoder", "lesson"])
def test_both_train_on_two_replicas(strategy, kind):
    with strategy.scope():
        if kind == "lesson":
            model = e2e.TurboAELesson(encoder(), decoder(shared=True, features=1))
        else:
            model = tiny(encoder_steps=1, decoder_steps=1)
        model.compile(keras.optimizers.Adam(0.02))
    losses = model.fit(e2e.random_bits(32, K), steps_per_epoch=20, epochs=2, verbose=0).history
    assert losses["loss"][1] < losses["loss"][0]


@pytest.mark.slow
def test_the_weights_serve_another_block_length():
    model = tiny()
    longer = model.with_interleaver(e2e.Interleaver.random(40, seed=1))
    assert longer(np.zeros((2, 40))).shape == (2, 40)
    np.testing.assert_array_equal(flat(longer), flat(model))
    np.testing.assert_allclose(longer.encoder.tables()[20], model.encoder.tables()[3], atol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tiny(decoder=decoder(interleaver=np.arange(K))), "the same interleaver"),
        (lambda: tiny(decoder=e2e.TurboAETrellisDecoder(encoder())), "on this `encoder`"),
        (lambda: tiny(k=7), "`k` must be the block length"),
        (lambda: tiny(binary=True), "`binary` is for the default encoder"),
        (lambda: e2e.TurboAELesson(encoder(), decoder()), "shared=False and features=5"),
        (
            lambda: e2e.TurboAELesson(
                encoder(), decoder(shared=True, features=1), prior_information=(0, 2)
            ),
            "`prior_information`",
        ),
    ],
)
def test_parts_that_do_not_fit_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.slow
def test_only_the_teacher_gets_what_is_meant_for_it():
    sender, student = encoder(), decoder(shared=True, features=1)
    for block in student.blocks:  # It says nothing at all.
        block.last.set_weights([0 * weight for weight in block.last.get_weights()])

    def loss(**settings):
        lesson = e2e.TurboAELesson(sender, student, seed=1, **settings)
        lesson.compile(run_eagerly=True)
        return lesson.test_on_batch(keras.ops.zeros((50, K)))

    assert loss(for_teacher=lambda y, no: y + 0 * no) == loss()
    assert loss(for_teacher=lambda y: 10 * y) > loss()


@pytest.mark.parametrize(
    ("streams", "information", "components"),
    [((2, 1), 0.0, 2), ((2, 1), (0.0, 1e-9), 2), ((3, 0), None, 1)],
)
def test_with_no_priors_a_silent_student_misses_all_that_bcjr_knows(
    streams, information, components
):
    sender = e2e.TurboAEEncoder(K, width=4, kernel_size=3, streams=streams)
    student = decoder(shared=True, features=1, streams=streams)
    for block in student.blocks:
        block.last.set_weights([0 * weight for weight in block.last.get_weights()])
    lesson = e2e.TurboAELesson(sender, student, prior_information=information, ebno_db=60, seed=1)
    lesson.compile(run_eagerly=True)
    # With no noise the teacher is sure, and each of the two terms is one bit.
    loss = lesson.test_on_batch(np.random.default_rng(0).integers(0, 2, (20, K)))
    assert loss == pytest.approx(2 * components * np.log(2), rel=0.01)
