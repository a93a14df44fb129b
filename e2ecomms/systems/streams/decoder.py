"""Samples to bits, chunk by chunk."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.signal
from numpy.typing import ArrayLike

from ...core import checks
from ...core.bits import label_bits
from ..sequence import SequenceLink
from .inputs import flat_bits, flat_samples, to_messages
from .lock import LockController, Run

_LEAST_PROBABILITY = 1e-300  # Of a bit's value, which keeps its LLR finite.
_LEAST_AGREEMENT = 0.25  # Of a stretch with what was sent, for it to count as found.


class Stretch(NamedTuple):
    """Messages that a `StreamDecoder` gave in one lock, with none lost or doubled between them.

    Attributes:
        sample: The sample at which the first of them begins, counted from the first one pushed.
            Without delay, message `i` of a `StreamEncoder` begins at `i` times the samples per
            message.
        message: How many messages the decoder had given before.
        length: How many it has given in this lock so far.
    """

    sample: int
    message: int
    length: int


class StreamOffsets(NamedTuple):
    """What a `StreamDecoder` has measured of the channel.

    Attributes:
        sample: The sample at which it holds.
        delay: By how many samples the delay has grown since the lock began.
        frequency: The carrier frequency offset in cycles per sample.
        gain: The channel's amplitude.
    """

    sample: int
    delay: float
    frequency: float
    gain: float


def align(sent: np.ndarray, received: np.ndarray, lengths: Sequence[int]) -> np.ndarray:
    """For each received message its index in `sent`, or -1. Stretches of `lengths` move whole."""
    indices = []
    for stretch in np.split(received, np.cumsum(lengths, dtype=int))[:-1]:
        places = np.full(len(stretch), -1)
        if len(sent):
            # A phase that jumps about with the message's number, so that only equal ones add up.
            match = scipy.signal.correlate(np.exp(1j * sent**2.0), np.exp(1j * stretch**2.0))
            found = match.real.argmax() + 1 - len(stretch) + np.arange(len(stretch))
            inside = (found >= 0) & (found < len(sent))
            agreeing = np.sum(sent[found[inside]] == stretch[inside])
            if agreeing >= _LEAST_AGREEMENT * min(len(sent), len(stretch)):
                places[inside] = found[inside]
        indices.append(places)
    return np.concatenate([np.zeros(0, int), *indices])


class StreamDecoder:
    """Find a `StreamEncoder`'s messages in a continuous stream of samples, and track them.

    Start, gain, phase, and the offsets of carrier and sample clock may be unknown and may drift.
    Chunks may have any size: the result does not depend on them, and only a few thousand samples
    are held. Nothing is returned while it is not locked. It locks about 100 messages into a
    stream of random messages, and stays locked on any.

    Args:
        model: A `SequenceAutoencoder` or a `CoherentAutoencoder`. Make a new decoder after
            training it.
        returns: `"bits"` for the bits of the likeliest messages, or `"llrs"` for an outer code.
        max_offset: The largest carrier offset to search, in cycles per sample. By default the most
            there is room for, half a cycle per message: 62.5 kHz for the shipped models at 2
            Msample/s. Once locked, the carrier may drift further.
        correct_cfo: Whether the carrier offset is removed before the networks of a
            `SequenceAutoencoder` see the samples. Without that they are on their own, as in Dörner
            et al., and must have been trained on the offset, like `sequence-paper-cfo`.
        native: Whether a C++ kernel may run the phase-locked loop. False forces its NumPy
            definition.

    Attributes:
        stretches: A `Stretch` for each lock so far. Clear the list to forget them.
        offsets: The latest `StreamOffsets`, or `None` while not locked.

    Example:
        >>> model = e2e.pretrained("sequence-fast")
        >>> bits = np.random.default_rng(1).integers(0, 2, 8 * 1000)
        >>> encoder, decoder = e2e.StreamEncoder(model), e2e.StreamDecoder(model)
        >>> samples = 0.01j * np.concatenate([encoder.push(bits), encoder.flush()])
        >>> received = np.concatenate([decoder.push(samples), decoder.flush()])
        >>> (stretch,) = decoder.stretches
        >>> np.array_equal(received, bits[8 * stretch.sample // 16 :])
        True
    """

    def __init__(
        self,
        model: SequenceLink,
        *,
        returns: str = "bits",
        max_offset: float | None = None,
        correct_cfo: bool = True,
        native: bool = True,
    ) -> None:
        self.returns = checks.choice("returns", returns, ("bits", "llrs"))
        self.correct_cfo = checks.flag("correct_cfo", correct_cfo)
        self._controller = LockController(model, max_offset, native, self.correct_cfo)
        self.max_offset, self.native = self._controller.max_offset, native
        self.stretches: list[Stretch] = []
        self.offsets: StreamOffsets | None = None
        self._bits = label_bits(model.bits_per_message).astype(np.float32)
        self._stretch, self._first_start = Stretch(0, 0, 0), 0.0

    @property
    def locked(self) -> bool:
        """Whether it is tracking a stream. That is known up to 320 messages late."""
        return self._controller.sync is not None

    def push(self, samples: ArrayLike) -> np.ndarray:
        """Whole messages, as far as the flat complex array `samples` settles them, in float32."""
        return self._output(self._controller.push(flat_samples("samples", samples)))

    def flush(self) -> np.ndarray:
        """The messages that are left, as if silence followed. The lock ends; counting goes on."""
        return self._output(self._controller.flush())

    def align(self, sent: ArrayLike, received: ArrayLike) -> np.ndarray:
        """For each message received, its index among those sent, or -1 if it is not among them.

        Each stretch is moved as a whole to where it agrees best. So a message that was lost or
        doubled within one would show as errors.

        Args:
            sent: The bits that were sent, which must not repeat themselves.
            received: All that `push` and `flush` returned for the present `stretches`.
        """
        size, lengths = self._bits.shape[1], [stretch.length for stretch in self.stretches]
        received = checks.array("received", received)
        received = flat_bits("received", received > 0 if self.returns == "llrs" else received)
        if len(received) != size * sum(lengths):
            raise ValueError(
                f"`received` must hold the {size * sum(lengths)} bits of all stretches, got "
                f"{len(received)}."
            )
        sent = to_messages("sent", flat_bits("sent", sent), size)
        return align(sent, to_messages("received", received, size), lengths)

    def _output(self, runs: Iterable[Run]) -> np.ndarray:
        parts = [self._bits[:0]]
        for run in runs:
            self._note(run)
            soft = self.returns == "llrs"
            parts.append(self._llrs(run) if soft else self._bits[run.frame.messages[run.rows]])
        if not self.locked:
            self.offsets = None
        return np.concatenate(parts, dtype=np.float32).ravel()

    def _llrs(self, run: Run) -> np.ndarray:
        logits = self._controller.tracker.logits(run.frame, run.rows)
        floor = math.log(_LEAST_PROBABILITY)
        weights = np.exp(np.maximum(logits - logits.max(1, keepdims=True), floor))
        return np.log(weights @ self._bits) - np.log(weights @ (1 - self._bits))

    def _note(self, run: Run) -> None:
        sync, hop, before = run.frame.sync, self._controller.modem.hop, self._stretch
        start = float(sync.start) + run.rows.start * hop
        if run.is_first:
            before = Stretch(round(start), before.message + before.length, 0)
            self._first_start = start
        elif self.stretches:
            self.stretches.pop()
        self._stretch = before._replace(length=before.length + run.rows.stop - run.rows.start)
        self.stretches.append(self._stretch)
        delay = start - self._first_start - before.length * hop
        frequency = float(sync.frequency) / math.tau
        self.offsets = StreamOffsets(round(start), delay, frequency, float(sync.gain))
