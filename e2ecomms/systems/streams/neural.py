"""Algorithms 1 to 3 of Dörner et al.: networks find each frame's offset and decide its messages."""

import dataclasses

import numpy as np
import scipy.ndimage
import tensorflow as tf
from numpy.lib.stride_tricks import sliding_window_view

from ..sequence import SequenceAutoencoder
from .buffer import SampleBuffer
from .modem import Modem
from .tracking import Frame, Sync, Tracker

_PHASE_SPAN = 9  # Messages over which the phase is averaged.


class NeuralTracker(Tracker):
    """The networks see raw samples, less the frequency offset if `correct_cfo` is set.

    The matched filter's symbols decide nothing. They show whether the lock holds, and how the
    frequency moves.
    """

    margin, frame_size = 0, 100

    def __init__(self, modem: Modem, model: SequenceAutoencoder, correct_cfo: bool = True) -> None:
        decoder = model.decoder
        super().__init__(modem, modem.pulse, decoder.window, decoder.lead)
        self._correct_cfo = correct_cfo
        signature = [tf.TensorSpec([None, decoder.window], tf.complex64)]
        self._message_logits = tf.function(decoder.logits, signature, autograph=False)
        self._offset_probabilities = tf.function(
            lambda y: tf.nn.softmax(model.offset_estimator(decoder.normalize(y))),
            signature,
            autograph=False,
        )

    def decode(self, buffer: SampleBuffer, sync: Sync, count: int, locked: bool) -> Frame:
        hop = self.modem.hop
        sync = dataclasses.replace(sync, start=round(sync.start))
        # From half a message earlier, so that the frame can move either way.
        early = dataclasses.replace(sync, start=sync.start - hop // 2)
        block = self.baseband(buffer, early, count * hop + self.window).astype(np.complex64)
        windows = sliding_window_view(block, self.window)
        offset = self._offset(windows, locked)
        logits = self._message_logits(windows[offset::hop][:count]).numpy()
        messages = logits.argmax(1)

        sync = dataclasses.replace(sync, start=early.start + offset)
        symbols = self.matched(buffer, sync, count)
        match = np.vecdot(self.modem.codebook.words[messages], symbols)
        phases = np.unwrap(np.angle(scipy.ndimage.uniform_filter1d(match, _PHASE_SPAN)))
        return Frame(sync, phases, symbols * np.exp(-1j * phases)[:, None], messages, logits)

    def baseband(self, buffer: SampleBuffer, sync: Sync, count: int) -> np.ndarray:
        if not self._correct_cfo:
            sync = dataclasses.replace(sync, frequency=0.0, phase=0.0)
        return super().baseband(buffer, sync, count)

    def _offset(self, windows: np.ndarray, locked: bool) -> int:
        """Algorithm 1: which of the first windows is a message's. It was the middle one so far."""
        hop = self.modem.hop
        # One for each message, at all offsets in turn.
        starts = np.arange(0, len(windows), hop + 1)
        votes = self._offset_probabilities(windows[starts]).numpy()
        votes = np.take_along_axis(votes, (np.arange(hop) - starts[:, None]) % hop, 1).sum(0)
        if not locked:
            return int(votes.argmax())
        allowed = hop // 2 + np.array([0, -1, 1])
        return int(allowed[votes[allowed % hop].argmax()])

    def logits(self, frame: Frame, rows: slice) -> np.ndarray:
        return np.asarray(frame.logits, float)[rows]

    def timing_error(self, symbols: np.ndarray, words: np.ndarray) -> float:
        return 0.0  # The offset estimator looks after timing.

    def windows(self, buffer: SampleBuffer, frame: Frame) -> np.ndarray:
        # The phase stays in, since finding it is the networks' job.
        return super().windows(buffer, dataclasses.replace(frame, phases=0 * frame.phases))
