"""The second training phase of Dörner et al.: the receiver learns from a recording."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ...core import checks
from ...core.layer import System
from ...radio import Recording
from ...receivers.sequence.decoders import WindowDecoder
from ..sequence import SequenceLink
from .decoder import align
from .inputs import flat_bits, flat_samples, to_messages
from .lock import LockController
from .modem import checked_model

_TUNING_NO = 0.1  # The `no` of a `MatchedDecoder`. Its equaliser's gain can make up for it.


class LabelledRecording(NamedTuple):
    """Training examples from `label_recording`.

    Attributes:
        windows: What the model's decoder sees of each message kept, complex `[messages, window]`.
        messages: The numbers of the messages that were sent in them.
        bler: The block error rate of each segment of the recording, kept or not.
        kept: Whether each segment was kept.
    """

    windows: np.ndarray
    messages: np.ndarray
    bler: np.ndarray
    kept: np.ndarray


def label_recording(
    model: SequenceLink,
    samples: ArrayLike | Recording,
    bits: ArrayLike,
    *,
    bler: tuple[float, float] = (1e-4, 1e-2),
    segment: int = 10_000,
    max_offset: float | None = None,
    correct_cfo: bool = True,
) -> LabelledRecording:
    """Decode a recording, align it with what was sent, and keep the parts worth learning from.

    Very clean parts teach little, and very noisy ones cost accuracy at high SNR. The default
    range is that of Dörner et al. The recording may begin and end anywhere, and may have gaps.

    Args:
        model: The `SequenceAutoencoder` or `CoherentAutoencoder` that sent it.
        samples: A flat complex array, or a `Recording`.
        bits: All that the `StreamEncoder` was given: random bits, which do not repeat.
        bler: A segment is kept if the model's block error rate lies in this range.
        segment: The messages are judged in equal segments of about this many.
        max_offset: As for `StreamDecoder`.
        correct_cfo: As for the `StreamDecoder` that the tuned model is meant for.

    Raises:
        ValueError: No segment is kept. The message says what was found.

    Example:
        >>> model = e2e.pretrained("sequence-fast")
        >>> bits = np.random.default_rng(1).integers(0, 2, 8 * 2000)
        >>> samples = e2e.AWGN()(e2e.StreamEncoder(model).push(bits), model.no(6.0))
        >>> labelled = e2e.label_recording(model, samples, bits, bler=(0, 0.1))
        >>> labelled.windows.shape[1], labelled.kept
        (59, array([ True]))
    """
    correct_cfo = checks.flag("correct_cfo", correct_cfo)
    controller = LockController(model, max_offset, correct_cfo=correct_cfo)
    samples = flat_samples("samples", getattr(samples, "samples", samples))
    sent = to_messages("bits", flat_bits("bits", bits), model.bits_per_message)
    if not isinstance(wanted := checks.number_or_range("bler", bler, 0, 1), tuple):
        raise TypeError(f"`bler` must be a `(low, high)` tuple, got {bler!r}.")
    segment = checks.integer("segment", segment)

    windows, decisions, lengths = [], [], []
    for frame, rows, is_first in itertools.chain(controller.push(samples), controller.flush()):
        windows.append(
            controller.tracker.windows(controller.buffer, frame)[rows].astype(np.complex64)
        )
        decisions.append(frame.messages[rows])
        lengths += [0] * is_first
        lengths[-1] += len(decisions[-1])
    if not lengths:
        raise ValueError(
            f"`samples` must hold this model's stream, got {len(samples)} with no lock."
        )
    decided = np.concatenate(decisions)
    places = align(sent, decided, lengths)
    if not (found := np.flatnonzero(places >= 0)).size:
        raise ValueError(
            f"`bits` must be what was sent, but match none of {len(decided)} messages."
        )

    segments = np.array_split(found, max(round(len(found) / segment), 1))
    rates = np.array([np.mean(decided[rows] != sent[places[rows]]) for rows in segments])
    kept = (rates >= wanted[0]) & (rates <= wanted[1])
    if not kept.any():
        raise ValueError(
            f"No segment has a share of wrong messages within `bler={wanted}`: they have "
            f"{rates.min():.2g} to {rates.max():.2g}. Record at another level, or widen `bler`."
        )
    chosen = np.concatenate(list(itertools.compress(segments, kept)))
    return LabelledRecording(np.concatenate(windows)[chosen], sent[places[chosen]], rates, kept)


class _WindowClassifier(System):
    """A decoder as a model from windows to logits."""

    def __init__(self, decoder: WindowDecoder) -> None:
        super().__init__(name="window_classifier", dtype=decoder.dtype_policy)
        self.decoder = decoder

    def call(self, windows: tf.Tensor) -> tf.Tensor:
        return self.decoder.logits(windows, _TUNING_NO)


def fine_tune(
    model: SequenceLink,
    recordings: LabelledRecording | Sequence[LabelledRecording],
    *,
    optimizer: keras.optimizers.Optimizer | str | None = None,
    epochs: int = 3,
    batch_size: int = 1000,
    **fit_arguments: Any,
) -> keras.callbacks.History:
    """Train a model's `.decoder` in place on labelled recordings, by Keras's `fit`.

    The transmitter and the offset estimator stay as they are. A `SequenceAutoencoder` trains its
    phase estimator, feature extractor and receiver, and soon overfits: give it some 100,000
    messages and few epochs. A `CoherentAutoencoder` trains its equaliser.

    Args:
        model: The model that `label_recording` was given.
        recordings: One of its results, or a list of them.
        optimizer: By default Adam, with a rate that falls from 5e-4 to zero.
        epochs: Passes over the messages.
        batch_size: Messages per step.
        **fit_arguments: For `fit`, such as `verbose` or `validation_split`.

    Example:
        >>> model = e2e.pretrained("sequence-fast")
        >>> bits = np.random.default_rng(1).integers(0, 2, 8 * 3000)
        >>> echoed = np.convolve(e2e.StreamEncoder(model).push(bits), [1, 0, 0, 0, 0.2j])
        >>> labelled = e2e.label_recording(model, echoed, bits, bler=(0, 0.1))
        >>> loss = e2e.fine_tune(model, labelled, batch_size=100, verbose=0).history["loss"]
        >>> loss[-1] < loss[0]
        True
    """
    model = checked_model(model)
    epochs, batch_size = checks.integer("epochs", epochs), checks.integer("batch_size", batch_size)
    several = isinstance(recordings, Sequence) and not isinstance(recordings, LabelledRecording)
    parts: list[Any] = list(recordings) if several else [recordings]
    if not parts:
        raise ValueError("`recordings` must hold at least one `LabelledRecording`, got none.")
    parts = [checks.instance("recordings", part, LabelledRecording) for part in parts]
    windows = np.concatenate([part.windows for part in parts])
    messages = np.concatenate([part.messages for part in parts])
    if optimizer is None:
        steps = epochs * -(-len(messages) // batch_size)
        optimizer = keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(5e-4, steps))

    # A `MatchedDecoder` shares these with the transmitter.
    held = [*model.mapper.trainable_weights, *model.pulse.trainable_weights]
    for weight in held:
        weight.trainable = False
    try:
        classifier = _WindowClassifier(model.decoder)
        classifier.compile(optimizer, keras.losses.SparseCategoricalCrossentropy(from_logits=True))
        return classifier.fit(
            windows, messages, epochs=epochs, batch_size=batch_size, **fit_arguments
        )
    finally:
        for weight in held:
            weight.trainable = True
