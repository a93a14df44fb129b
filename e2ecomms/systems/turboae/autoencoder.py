"""The turbo autoencoder of Jiang et al., trained by their Algorithm 1."""

import inspect
from collections.abc import Callable
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf

from ...codes.turboae import TurboAEDecoder, TurboAEEncoder, TurboAETrellisDecoder
from ...core import checks
from ...core.bits import draw_bits
from ...core.layer import register
from ...core.seeds import next_key
from ...core.tensors import as_rows
from ..autoencoders import channel_for
from ..link import Link
from ..steps import bits_of, record_loss, replica_loss
from .plateau import GrowOnPlateau

_PAPER_LEARNING_RATE = 1e-4


def check_pair(encoder: Any, decoder: Any) -> None:
    """Refuse a decoder that undoes another interleaver than the encoder's."""
    if isinstance(decoder, TurboAETrellisDecoder) and decoder.encoder is not encoder:
        raise ValueError("`decoder` must be built on this `encoder`, got one on another.")
    if isinstance(encoder, TurboAEEncoder) and isinstance(decoder, TurboAEDecoder):
        ours, theirs = encoder.interleaver.permutation, decoder.interleaver.permutation
        if not np.array_equal(ours, theirs):
            raise ValueError(
                "`encoder` and `decoder` must have the same interleaver: build the decoder with "
                "`interleaver=encoder.interleaver`."
            )


def _rebuilt(layer: Any, **changes: Any) -> Any:
    """A new layer with the same settings, but for `changes`."""
    names = inspect.signature(type(layer)).parameters.keys() - {"kwargs"}
    settings = {name: layer._setting(name) for name in names}
    return type(layer)(**{**settings, **changes}, dtype=layer.dtype)


@register
class TurboAE(Link):
    r"""Learn a rate-1/3 code and its decoder, by training each while the other stands still.

    .. math:: \min_{\theta, \phi} \; \frac{1}{k} \sum_{i=1}^k
              \mathbb{E}\left[-\log p_\phi\left(u_i \mid f_\theta(u) + w\right)\right]

    It is a `Link` from `[..., k]` bits to their LLRs. `fit` takes `encoder_steps` steps for the
    encoder, then `decoder_steps` for the decoder, and so on across epochs and calls. Each side has
    its own optimiser and Eb/N0. A side with nothing to train is passed over. The defaults are the
    paper's, whose SNR is 1.76 dB below Eb/N0; its epoch is 600 steps on batches of 500.

    Args:
        k: Bits per block. By default the encoder's, or 100.
        binary: Whether the default encoder sends only ±1.
        interleaver: That of the default encoder and decoder.
        encoder: A `TurboAEEncoder`, or any layers that give `3 k` real symbols.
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

    def __init__(
        self,
        k: int | None = None,
        *,
        binary: bool = False,
        interleaver: Any = None,
        encoder: Any = None,
        decoder: Any = None,
        channel: Any = None,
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
        if encoder is None:
            interleaver = (
                getattr(decoder, "interleaver", None) if interleaver is None else interleaver
            )
            encoder = TurboAEEncoder(k, interleaver=interleaver, binary=binary, dtype=dtype)
        elif checks.flag("binary", binary):
            raise ValueError("`binary` is for the default encoder: give it to your `encoder`.")
        if decoder is None:
            interleaver = getattr(encoder, "interleaver", interleaver)
            decoder = TurboAEDecoder(k, interleaver=interleaver, dtype=dtype)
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

    def with_interleaver(self, interleaver: Any) -> Self:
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
        self, optimizer: Any = None, *args: Any, encoder_optimizer: Any = None, **kwargs: Any
    ) -> None:
        """As in Keras. `optimizer` is the decoder's, by default the paper's Adam at 1e-4.

        `encoder_optimizer` is by default a new one with the same settings.
        """
        if optimizer is None:
            optimizer = keras.optimizers.Adam(_PAPER_LEARNING_RATE)
        optimizer = keras.optimizers.get(optimizer)
        if encoder_optimizer is None:
            encoder_optimizer = optimizer.from_config(optimizer.get_config())
        if encoder_optimizer is optimizer:
            raise ValueError("`encoder_optimizer` must be another object than `optimizer`.")
        super().compile(optimizer, *args, **kwargs)
        self.encoder_optimizer = keras.optimizers.get(encoder_optimizer)

    def get_compile_config(self) -> dict[str, Any] | None:
        if not (config := super().get_compile_config()):
            return config
        own = keras.saving.serialize_keras_object(self.encoder_optimizer)
        return {**config, "encoder_optimizer": own}

    def compile_from_config(self, config: dict[str, Any]) -> None:
        self.compile(**keras.saving.deserialize_keras_object(config))
        self._build_optimizers()

    def fit(self, *args: Any, callbacks: Any = None, **kwargs: Any) -> Any:
        self._freeze_statistics()  # Or weights that were set by hand would give the wrong Eb.
        self.calibrate()
        if self.compiled:
            # Now, so that a callback that restores a checkpoint finds the optimisers' weights.
            self._build_optimizers()
        freeze = keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: self._freeze_statistics())
        callbacks = [freeze, GrowOnPlateau(), *keras.tree.flatten(callbacks or [])]
        return super().fit(*args, callbacks=callbacks, **kwargs)

    def save(self, *args: Any, **kwargs: Any) -> None:
        if self.compiled:
            self._build_optimizers()
        super().save(*args, **kwargs)

    def make_train_function(self, force: bool = False) -> None:
        """One function for each side and size of batch: replicas cannot branch inside one."""
        if self.train_function is not None and not force:
            return
        functions: dict[tuple[bool, int], Callable] = {}
        make = super().make_train_function

        def step(iterator: Any) -> Any:
            self._trains_encoder = self._is_encoders_turn()
            if (key := (self._trains_encoder, int(self.batch_multiple.numpy()))) not in functions:
                make(force=True)
                functions[key], self.train_function = self.train_function, step
            return functions[key](iterator)

        self.train_function = step

    def train_step(self, data: Any) -> dict[str, Any]:
        bits = self._grown(as_rows(bits_of(self, data, "the model adds bits of its own")))
        optimizer, weights = self._sides()[not self._trains_encoder]
        ebno_db = self.encoder_ebno_db if self._trains_encoder else self.ebno_db
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch([weight.value for weight in weights])
            llr = self(bits, ebno_db=ebno_db, training=True)
            loss = self.compute_loss(bits, bits, llr)
            share = replica_loss(optimizer, loss)
        optimizer.apply(tape.gradient(share, weights), weights)
        record_loss(self, loss, tf.shape(bits)[0])
        return self.compute_metrics(bits, bits, llr)

    def _grown(self, bits: tf.Tensor) -> tf.Tensor:
        with tf.init_scope():
            added = int(self.batch_multiple.numpy()) - 1
        if not added:
            return bits
        more = draw_bits(added * tf.shape(bits)[0], self.k, next_key(self.seed_generator))
        return tf.concat([bits, tf.cast(more, bits.dtype)], 0)

    def _sides(self) -> list[tuple[Any, list[Any]]]:
        """The encoder's optimiser and weights, then the decoder's."""
        sending = self.transmitter.trainable_weights
        taken = set(map(id, sending))
        rest = [weight for weight in self.trainable_weights if id(weight) not in taken]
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

    def _setting(self, name: str) -> Any:
        if name in ("binary", "interleaver"):  # The encoder holds them.
            return False if name == "binary" else None
        if name in ("encoder", "decoder"):
            steps = super()._setting("transmitter" if name == "encoder" else "receiver")
            return steps[0] if len(steps) == 1 else steps
        return super()._setting(name)
