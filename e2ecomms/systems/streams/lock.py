"""Acquisition, tracking and lock detection on a stream.

The lock detector is a CUSUM test on the error vector magnitude (EVM). A message gives evidence for
the lock if its EVM from the decided word is below a limit, and against it if not. The limit is a
little below the EVM that the same symbols have when they are rotated by a wrong phase. Noise, a
wrong delay and a wrong phase fit no better than that, at any SNR and gain.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core import checks
from ..sequence import SequenceAutoencoder, SequenceLink
from .acquisition import SEARCH_SPAN, Acquisition
from .buffer import SampleBuffer
from .coherent import CoherentTracker
from .modem import Modem
from .neural import NeuralTracker
from .tracking import LOOKAHEAD, Frame, Sync, Tracker

_WRONG_ROTATIONS = np.exp(2j * np.pi * np.arange(1, 8) / 8)[:, None, None]
_LIMIT_SHARE = 0.8
_LIMIT_SAMPLE = 64  # Messages from which the limit is measured.
_LIMIT_GAIN = 0.3
_WORST_EVIDENCE = -2.0  # Of one message. The best is 1.
_LARGEST_FALL = 12.0  # Of the summed evidence: about six messages of silence.
_TRIAL_SIZE = 96  # Messages on which a guess is tried,
_TRIAL_EVIDENCE = 0.1  # and the mean evidence that they must give.
_LARGEST_SQUARED_EVM = 0.3  # Ends most trials on noise early, so that searching keeps up too.
_CHUNK = 2**16  # Samples taken in at a time.


class Run(NamedTuple):
    """The `rows` of a frame that were decoded in lock, and whether the lock began with them."""

    frame: Frame
    rows: slice
    is_first: bool


class LockController:
    """Turns samples into runs of messages. Its steps depend on the samples, not on the chunks."""

    def __init__(
        self,
        model: SequenceLink,
        max_offset: float | None,
        native: bool = True,
        correct_cfo: bool = True,
    ) -> None:
        self.modem = modem = Modem(model, native)
        self.tracker: Tracker
        if isinstance(model, SequenceAutoencoder):
            self.tracker = NeuralTracker(modem, model, correct_cfo)
        elif correct_cfo:
            self.tracker = CoherentTracker(modem, model.decoder)
        else:
            raise ValueError(
                "`correct_cfo=False` needs the networks of a `SequenceAutoencoder`, got a "
                f"`{type(model).__name__}`."
            )
        most = 0.5 / modem.hop  # Beyond it, one line of the mean may pass for the next.
        try:
            self.max_offset = checks.positive(
                "max_offset", most if max_offset is None else max_offset, high=most
            )
        except ValueError as error:
            raise ValueError(f"{error} The unit is cycles per sample.") from None
        self.buffer = SampleBuffer()
        self.sync: Sync | None = None
        self._search = Acquisition(modem, self.max_offset)
        self._search_from = 0
        self._limit = 0.0

    def push(self, samples: np.ndarray) -> Iterator[Run]:
        for first in range(0, len(samples), _CHUNK):
            self.buffer.append(samples[first : first + _CHUNK])
            while self._position + self._needed <= self.buffer.end:
                yield from self._step()

    def flush(self) -> Iterator[Run]:
        while self.sync is not None or self._search_from < self.buffer.end:
            yield from self._step()
        self._search_from = self.buffer.end
        self.buffer.forget_before(self.buffer.end)

    @property
    def _position(self) -> int:
        return self._search_from if self.sync is None else int(self.sync.start)

    @property
    def _needed(self) -> int:
        """Samples from `_position` on that the next step may read."""
        tracker = self.tracker
        size = SEARCH_SPAN // 2 + _TRIAL_SIZE if self.sync is None else tracker.frame_size
        return (tracker.margin + size + LOOKAHEAD) * self.modem.hop + tracker.reach

    def _step(self) -> Iterator[Run]:
        if self.sync is not None:
            size = self.tracker.frame_size
            yield from self._keep(self._decode(self.sync, size, locked=True), size, False)
        elif (frame := self._acquire()) is not None:
            yield from self._keep(frame, _TRIAL_SIZE, True)
        else:
            self._search_from += SEARCH_SPAN // 2 * self.modem.hop
        self.buffer.forget_before(self._position - self.tracker.reach)

    def _decode(self, sync: Sync, size: int, locked: bool) -> Frame:
        return self.tracker.decode(
            self.buffer, sync, self.tracker.margin + size + LOOKAHEAD, locked
        )

    def _acquire(self) -> Frame | None:
        """A first frame, if the search has a guess and its messages bear it out."""
        if (guess := self._search(self.buffer, self._search_from)) is None:
            return None
        symbols = self.tracker.matched(self.buffer, guess, _TRIAL_SIZE)
        power = np.vdot(symbols, symbols).real / _TRIAL_SIZE / self.modem.codebook.energy
        if not power:
            return None
        coarse = self._decode(dataclasses.replace(guess, gain=power**0.5), LOOKAHEAD, locked=False)
        if (
            self.modem.codebook.squared_evm(coarse.symbols, coarse.messages).mean()
            > _LARGEST_SQUARED_EVM
        ):
            return None
        frame = self._decode(self.tracker.sync_at(coarse, 0), _TRIAL_SIZE, locked=False)
        if (limit := self._measure_limit(frame)) is None:
            return None
        self._limit = limit
        total = self._evidence(frame)[:_TRIAL_SIZE].cumsum()
        # From its first message on, or else the signal may have begun within the frame.
        return frame if total.min() > 0 and total[-1] > _TRIAL_EVIDENCE * _TRIAL_SIZE else None

    def _keep(self, frame: Frame, size: int, is_first: bool) -> Iterator[Run]:
        """Give out the frame up to where the evidence turns, and go on from there."""
        modem, margin = self.modem, self.tracker.margin
        total = np.concatenate([[0], self._evidence(frame).cumsum()])
        if (fallen := np.maximum.accumulate(total) - total > _LARGEST_FALL).any():
            total = total[: fallen.argmax()]
        first = frame.sync.start + margin * modem.hop
        buffered = (self.buffer.end - first - modem.centre + modem.hop / 2) // modem.hop
        count = max(min(int(total.argmax()), size, int(buffered)), 0)
        if count:
            yield Run(frame, slice(margin, margin + count), is_first)
        if count < size:
            self.sync, self._search_from = None, int(first) + count * modem.hop
            return
        self.sync = self.tracker.sync_at(frame, size)
        if (limit := self._measure_limit(frame)) is not None:
            self._limit += _LIMIT_GAIN * (limit - self._limit)

    def _evidence(self, frame: Frame) -> np.ndarray:
        codebook = self.modem.codebook
        squared_evm = codebook.squared_evm(frame.symbols, frame.messages)
        # A weak word may lie within the limit of silence, so it has to fit better than that too.
        silence = np.vecdot(frame.symbols, frame.symbols).real / codebook.energy
        evidence = (np.minimum(silence, self._limit) - squared_evm) / self._limit
        return np.maximum(evidence[self.tracker.margin :], _WORST_EVIDENCE)

    def _measure_limit(self, frame: Frame) -> float | None:
        """`None` if the messages hardly vary. They may then be a mere tone that fits a word."""
        codebook, margin = self.modem.codebook, self.tracker.margin
        rows = slice(margin, margin + _LIMIT_SAMPLE)
        if len(set(frame.messages[rows].tolist())) < min(_LIMIT_SAMPLE, len(codebook.words)) / 2:
            return None
        rotated = (frame.symbols[rows] * _WRONG_ROTATIONS).reshape(-1, codebook.words.shape[1])
        squared_evm = codebook.squared_evm(rotated, codebook.nearest(rotated))
        return _LIMIT_SHARE * float(squared_evm.reshape(len(_WRONG_ROTATIONS), -1).mean(1).min())
