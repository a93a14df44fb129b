"""The turbo autoencoder of Jiang et al., trained by their Algorithm 1."""

import functools
import inspect
import itertools
from collections.abc import Callable
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf

from ...codes.interleaving import Interleaver
from ...codes.turboae import TurboAEDecoder, TurboAEEncoder, TurboAETrellisDecoder
from ...core import checks
from ...core.bits import draw_bits
from ...core.layer import register
from ...core.seeds import next_key
from ...core.settings import Forwarded
from ...core.tensors import as_rows, shape_of
from ...core.types import OptimizerLike, Steps, TensorLike
from ..autoencoders import channel_for
from ..link import Link
from ..training import Batch, Outcome, others, uses_ema
from .callbacks import FollowLearningRate, GrowOnPlateau, fixed_rate

_PAPER_LEARNING_RATE = 1e-4


def check_pair(encoder: Any, decoder: Any) -> None:
    """Refuse a decoder with another interleaver or other streams than the encoder's."""
    if isinstance(decoder, TurboAETrellisDecoder) and decoder.encoder is not encoder:
        raise ValueError("`decoder` must be built on this `encoder`, got one on another.")
    if isinstance(encoder, TurboAEEncoder) and isinstance(decoder, TurboAEDecoder):
        ours, theirs = encoder.interleaver.permutation, decoder.interleaver.permutation
        if not np.array_equal(ours, theirs):
            raise ValueError(
                "`encoder` and `decoder` must have the same interleaver: build the decoder with "
                "`interleaver=encoder.interleaver`."
            )
        if encoder.streams != decoder.streams:
            raise ValueError(
                f"`encoder` and `decoder` must have the same `streams`, got {encoder.streams} and "
                f"{decoder.streams}."
            )


def _rebuilt(layer: Any, **changes: Any) -> Any:
    """A new layer with the same settings, but for `changes`."""
    names = inspect.signature(type(layer)).parameters.keys() - {"kwargs"}
    settings = {name: layer._argument(name) for name in names}
    return type(layer)(**{**settings, **changes}, dtype=layer.dtype)


@register
class TurboAE(Link):
    r"""Learn a code and its decoder, by training them in alternation.

    .. math:: \min_{\theta, \phi} \; \frac{1}{k} \sum_{i=1}^k
              \mathbb{E}\left[-\log p_\phi\left(u_i \mid f_\theta(u) + w\right)\right]

    `fit` takes `encoder_steps` steps for the encoder, then `decoder_steps` for the decoder, and so
    on across epochs and calls. Each side has its own optimiser and Eb/N0. A side with nothing to
    train is passed over. The defaults are the paper's, whose SNR is 1.76 dB below Eb/N0; its epoch
    is 600 steps on batches of 500. Only `encoder_ebno_db` comes from the authors' code: the paper
    trains the encoder at the SNR at which it tests.

    Args:
        k: Bits per block. By default the encoder's, or 100.
        binary: Whether the default encoder sends only ±1. The paper finds that this fails to
            train from scratch: start from the weights of a continuous model.
        interleaver: That of the default encoder and decoder.
        encoder: A `TurboAEEncoder`, or any layers that give real symbols. Its `streams` set the
            rate, which is 1/3 by default.
        decoder: A `TurboAEDecoder`, a `TurboAETrellisDecoder`, or any layers.
        channel: A layer or a list of layers. By default `AWGN`.
        ebno_db: For the decoder's steps, and for calls that give none.
        encoder_ebno_db: For the encoder's steps.
        encoder_steps: Steps in a row for the encoder.
        decoder_steps: Steps in a row for the decoder.
        patience: After this many epochs with no better loss the batch doubles, by random bits that
            the model adds. At its largest, both learning rates fall tenfold instead, down to 1e-6.
            `None` keeps both as they are.
        max_batch_multiple: How many times the given batch the largest is.
        seed: Fixes the draws of Eb/N0, the added bits, and the default channel's noise.

    Call arguments:
        bits: Information bits, `[..., k]`.
        ebno_db: In place of the model's own.
        training: Whether the layers are in training.

    Returns:
        LLRs of the same shape.

    Example:
        >>> encoder = e2e.TurboAEEncoder(10, width=8)
        >>> decoder = e2e.TurboAEDecoder(10, iterations=1, depth=1, width=8)
        >>> model = e2e.TurboAE(encoder=encoder, decoder=decoder, encoder_steps=5, decoder_steps=25)
        >>> model.compile(keras.optimizers.Adam(0.01))
        >>> history = model.fit(e2e.random_bits(100, 10), steps_per_epoch=150, verbose=0)
        >>> history.history["loss"][0] < 0.5
        True
    """

    train_function: Any  # Keras's.
    binary = Forwarded(lambda self: self.encoder)
    interleaver = property(doc="Read it from `encoder`, and change it with `with_interleaver`.")
    _read_only = ("k",)

    def __init__(
        self,
        k: int | None = None,
        *,
        binary: bool = False,
        interleaver: Interleaver | TensorLike | None = None,
        encoder: Steps | None = None,
        decoder: Steps | None = None,
        channel: Steps | None = None,
        ebno_db: checks.Range = (0.26, 3.76),
        encoder_ebno_db: checks.Range = 2.76,
        encoder_steps: int = 100,
        decoder_steps: int = 500,
        patience: int | None = 20,
        max_batch_multiple: int = 4,
        seed: int | None = None,
        **kwargs: Any,
    ) -> None:
        dtype = kwargs.get("dtype")
        if k is None and interleaver is None:
            k = getattr(encoder, "k", getattr(decoder, "k", None))
        streams = getattr(encoder, "streams", getattr(decoder, "streams", (2, 1)))
        if encoder is None:
            interleaver = (
                getattr(decoder, "interleaver", None) if interleaver is None else interleaver
            )
            encoder = TurboAEEncoder(
                k, interleaver=interleaver, binary=binary, streams=streams, dtype=dtype
            )
        elif checks.flag("binary", binary):
            raise ValueError("`binary` is for the default encoder: give it to your `encoder`.")
        if decoder is None:
            interleaver = getattr(encoder, "interleaver", interleaver)
            decoder = TurboAEDecoder(k, interleaver=interleaver, streams=streams, dtype=dtype)
        check_pair(encoder, decoder)
        own = getattr(encoder, "k", getattr(decoder, "k", k))
        if own is None or k not in (None, own):
            raise ValueError(f"`k` must be the block length of `encoder` and `decoder`, got {k!r}.")
        seed = checks.seed(seed)
        channel = channel_for(channel, seed, dtype)
        super().__init__(
            encoder, channel, decoder, num_bits=own, ebno_db=ebno_db, seed=seed, **kwargs
        )
        self.k = self.num_bits
        self.encoder_ebno_db = checks.number_or_range("encoder_ebno_db", encoder_ebno_db)
        self.encoder_steps = checks.integer("encoder_steps", encoder_steps, 0)
        self.decoder_steps = checks.integer("decoder_steps", decoder_steps, 0)
        self.patience = None if patience is None else checks.integer("patience", patience)
        self.max_batch_multiple = checks.integer("max_batch_multiple", max_batch_multiple)
        self.batch_multiple = self.add_weight((), "ones", trainable=False, name="batch_multiple")
        self._trains_encoder = False

    @property
    def encoder(self) -> Any:
        """The transmitter's only layer, or else all of the transmitter."""
        return self.transmitter[0] if len(self.transmitter.steps) == 1 else self.transmitter

    @property
    def decoder(self) -> Any:
        """The receiver's only layer, or else all of the receiver."""
        return self.receiver[0] if len(self.receiver.steps) == 1 else self.receiver

    def with_interleaver(self, interleaver: Interleaver | TensorLike) -> Self:
        """A copy with the same weights on another interleaver, and so for any block length.

        Example:
            >>> model = e2e.pretrained("turboae-trellis")
            >>> model.with_interleaver(e2e.Interleaver.random(400, seed=1)).num_bits
            400
        """
        old = checks.instance("encoder", self.encoder, TurboAEEncoder)
        changes = {"k": None, "interleaver": interleaver}
        encoder = _rebuilt(old, **changes)
        if isinstance(self.decoder, TurboAETrellisDecoder):
            decoder = _rebuilt(self.decoder, encoder=encoder)
        else:
            decoder = _rebuilt(checks.instance("decoder", self.decoder, TurboAEDecoder), **changes)
            decoder.set_weights(self.decoder.get_weights())
        encoder.set_weights(old.get_weights())
        return _rebuilt(self, k=None, encoder=encoder, decoder=decoder)

    def compile(
        self,
        optimizer: OptimizerLike | None = None,
        *args: Any,
        encoder_optimizer: OptimizerLike | None = None,
        **kwargs: Any,
    ) -> None:
        """As in Keras. `optimizer` is the decoder's, by default the paper's Adam at 1e-4.

        `encoder_optimizer` is by default a new one with the same settings.
        """
        if optimizer is None:
            optimizer = keras.optimizers.Adam(_PAPER_LEARNING_RATE)
        decoders = keras.optimizers.get(optimizer)
        if encoder_optimizer is None:
            encoder_optimizer = decoders.from_config(decoders.get_config())
        if encoder_optimizer is decoders:
            raise ValueError("`encoder_optimizer` must be another object than `optimizer`.")
        super().compile(decoders, *args, **kwargs)
        if self.optimizer is not decoders:  # It has been given loss scaling.
            encoder_optimizer = self._with_loss_scaling(encoder_optimizer)
        self.encoder_optimizer = keras.optimizers.get(encoder_optimizer)

    def get_compile_config(self) -> dict[str, Any] | None:
        if not (config := super().get_compile_config()):
            return config
        own = keras.saving.serialize_keras_object(self.encoder_optimizer)
        return {**config, "encoder_optimizer": own}

    def compile_from_config(self, config: dict[str, Any]) -> None:
        self.compile(**keras.saving.deserialize_keras_object(config), auto_scale_loss=False)
        self._build_optimizers()

    def fit(self, *args: Any, **kwargs: Any) -> keras.callbacks.History:
        """As in Keras."""
        if not self.compiled:
            return super().fit(*args, **kwargs)
        # Keras ends by asking its one optimiser for the moving averages of all weights.
        self.optimizer.__dict__["finalize_variable_values"] = self._finalize_each_side
        try:
            return super().fit(*args, **kwargs)
        finally:
            del self.optimizer.__dict__["finalize_variable_values"]

    def _finalize_each_side(self, _: Any) -> None:
        for optimizer, weights in self._sides():
            if int(optimizer.iterations.numpy()):
                type(optimizer).finalize_variable_values(optimizer, weights)
        if uses_ema(self.encoder_optimizer):
            self._freeze_statistics()

    def _before_fit(self) -> None:
        self._freeze_statistics()  # Or weights that were set by hand would give the wrong Eb.
        super()._before_fit()
        if self.compiled:
            # Now, so that a callback that restores a checkpoint finds the optimisers' weights.
            self._build_optimizers()

    def _callbacks(self, given: list[Any]) -> list[Any]:
        if any(isinstance(callback, keras.callbacks.SwapEMAWeights) for callback in given):
            raise ValueError(
                "`SwapEMAWeights` knows only one optimiser, and `TurboAE` has two. Leave it out: "
                "`fit` ends with the moving averages of both in place."
            )
        freeze = keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: self._freeze_statistics())
        follow = [FollowLearningRate(fixed_rate(self.optimizer))] if self.compiled else []
        return super()._callbacks([freeze, GrowOnPlateau(), *given, *follow])

    def save(self, *args: Any, **kwargs: Any) -> None:
        if self.compiled:
            self._build_optimizers()
        super().save(*args, **kwargs)

    def make_train_function(self, force: bool = False) -> None:
        """One function for each side and size of batch: replicas cannot branch inside one."""
        if self.train_function is not None and not force:
            return
        self._calibrate_training()
        functions: dict[tuple[bool, int], Callable] = {}
        make = functools.partial(keras.Model.make_train_function, self, force=True)

        def steps(iterator: Any) -> Any:
            logs = None
            # In Python, since the turn may change within one execution.
            for data in itertools.islice(iterator, self.steps_per_execution):
                self._trains_encoder = self._is_encoders_turn()
                key = self._trains_encoder, int(self.batch_multiple.numpy())
                if key not in functions:
                    make()
                    functions[key], self.train_function = self.train_function, steps
                logs = functions[key](iter([data]))
            if logs is None:
                raise StopIteration
            return logs

        self.train_function = steps

    def train_step(self, data: Any) -> dict[str, Any]:
        return self._descend(self._grown(Batch.of(data)), *self._sides()[not self._trains_encoder])

    def _objective(self, batch: Batch, training: bool) -> Outcome:
        ebno_db = self.encoder_ebno_db if training and self._trains_encoder else None
        llr = self(batch.x, ebno_db=ebno_db, training=training)
        return Outcome(batch.target, llr, batch.weight)

    def _grown(self, batch: Batch) -> Batch:
        """The batch, with random bits added. Each added example has the weight of a given one."""
        with tf.init_scope():
            multiple = int(self.batch_multiple.numpy())
        if multiple == 1:
            return batch
        bits = self._checked_bits(batch.x)
        rows = (multiple - 1) * tf.shape(as_rows(bits))[0]
        more = tf.cast(draw_bits(rows, self.k, next_key(self.seed_generator)), bits.dtype)
        more = tf.reshape(more, [-1, *shape_of(bits)[1:]])
        return Batch(
            tf.concat([bits, more], 0),
            tf.concat([tf.cast(batch.target, bits.dtype), more], 0),
            None if batch.weight is None else tf.concat([batch.weight] * multiple, 0),
        )

    def _sides(self) -> list[tuple[Any, list[Any]]]:
        """The encoder's optimiser and weights, then the decoder's."""
        sending = self.transmitter.trainable_weights
        rest = others(self.trainable_weights, sending)
        return [(self.encoder_optimizer, sending), (self.optimizer, rest)]

    def _build_optimizers(self) -> None:
        with self.distribute_strategy.scope():
            for optimizer, weights in self._sides():
                if weights and not optimizer.built:
                    optimizer.build(weights)

    def _is_encoders_turn(self) -> bool:
        (first, sending), (second, rest) = self._sides()
        ours, theirs = self.encoder_steps * bool(sending), self.decoder_steps * bool(rest)
        if not ours + theirs:
            raise ValueError("There is nothing to train: no side has both weights and steps.")
        # The optimisers count the steps, so a model that was saved goes on where it stopped.
        done = int(first.iterations.numpy()) + int(second.iterations.numpy())
        return done % (ours + theirs) < ours

    def _freeze_statistics(self) -> None:
        for layer in self.transmitter.steps:
            if isinstance(layer, TurboAEEncoder) and layer.trainable:
                layer.freeze_statistics()

    def _argument(self, name: str) -> Any:
        if name in ("binary", "interleaver"):  # The encoder holds them.
            return False if name == "binary" else None
        return super()._argument(name)
