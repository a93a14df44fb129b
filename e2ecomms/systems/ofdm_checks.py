"""Slips in an OFDM link that would run, and give a wrong curve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..channels.selective import SelectiveFading
from ..core.errors import label
from ..core.layer import Brick
from ..modulation import Mapper
from ..waveforms.ofdm import OFDMDemodulator, OFDMFrame, OFDMModulator, PilotInserter, Synchronizer
from ..waveforms.ofdm.pilots import PilotReader
from ..waveforms.pulses import Downsample, Upsample

# The far tail of a standard's profile passes the standard's prefix too, but stays below this.
_LARGEST_INTERFERENCE = 1e-4


def ofdm_slips(steps: list[Any]) -> Iterator[str]:
    """A message for each slip among the layers of a whole link, in their order."""
    for index, step in enumerate(steps):
        if isinstance(step, SelectiveFading):
            yield from _wrong_domain(step, steps[:index])
        elif isinstance(step, OFDMDemodulator) and not step.accepts_interference:
            yield from _long_echoes(step.frame, _since(OFDMModulator, steps[:index]) or [])
        elif isinstance(step, PilotReader) and getattr(step, "shows_pilots", True):
            yield from _other_pilots(step, steps[:index])


def _since(kind: Any, steps: list[Any]) -> list[Any] | None:
    """The steps after the last of this kind, if there is one."""
    found = [index for index, step in enumerate(steps) if isinstance(step, kind)]
    return steps[found[-1] + 1 :] if found else None


def _wrong_domain(channel: SelectiveFading, before: list[Any]) -> Iterator[str]:
    after = _since(Mapper | PilotInserter | OFDMModulator | OFDMDemodulator, before)
    # A user's layer may modulate or demodulate.
    if after is None or not all(isinstance(step, Brick) for step in after):
        return
    has_samples = isinstance(before[-len(after) - 1], OFDMModulator)
    if has_samples and channel.domain == "frequency":
        yield (
            f'{label(channel)} has `domain="frequency"`, but gets the time samples of an '
            '`OFDMModulator`. Give it `domain="time"`, or leave out modulator and demodulator.'
        )
    elif not has_samples and channel.domain == "time" and channel.frame is not None:
        yield (
            f"{label(channel)} acts on time samples, but gets a resource grid. Give it "
            '`domain="frequency"`, or put it between `OFDMModulator` and `OFDMDemodulator`.'
        )


def _long_echoes(frame: OFDMFrame, between: list[Any]) -> Iterator[str]:
    channels = [one for one in between if isinstance(one, SelectiveFading) and one.domain == "time"]
    if not channels or any(isinstance(step, Upsample | Downsample) for step in between):
        return
    delays: np.ndarray = np.zeros(1)
    powers: np.ndarray = np.ones(1)
    for own_delays, own_powers in map(_delay_profile, channels):
        delays = np.add.outer(delays, own_delays).ravel()
        delays, which = np.unique(delays.round(2), return_inverse=True)
        powers = np.bincount(which, np.outer(powers, own_powers).ravel())
    for step in between:
        if isinstance(step, Synchronizer):
            delays = delays - delays[powers.argmax()] + step.early_samples
    outside = np.clip(np.maximum(delays - frame.prefix, -delays), 0, frame.fft_size)
    share = powers @ (1 - (1 - outside / frame.fft_size) ** 2) / powers.sum()
    if share > _LARGEST_INTERFERENCE:
        yield (
            f"Echoes of {label(channels[-1])} reach {outside[powers > 0].max():.3g} samples beyond "
            f"the cyclic prefix of {frame.prefix}. That adds interference at "
            f"{10 * np.log10(share):.0f} dB, which neither `h` nor `no` describes. Give the frame "
            "a longer `prefix`. If it is meant, write `OFDMDemodulator(frame, "
            "accepts_interference=True)`."
        )


def _delay_profile(channel: Any) -> tuple[np.ndarray, np.ndarray]:
    """Delays in samples and their mean powers, at the largest delay spread that is drawn."""
    if hasattr(channel, "paths"):
        (delays, powers), rate = channel.paths, channel.sample_rate or channel.frame.sample_rate
        return delays * np.max(channel.delay_spread) * rate + channel.offset, powers
    powers = channel.powers if channel.taps is None else np.abs(channel.taps) ** 2
    powers = powers.mean((1, 2)) if powers.ndim == 4 else powers
    delays = np.arange(powers.shape[-1]) if channel.delays is None else channel.delays
    delays, which = np.unique(np.broadcast_to(delays, powers.shape).round(2), return_inverse=True)
    return delays, np.bincount(which.ravel(), powers.ravel())


def _other_pilots(reader: PilotReader, before: list[Any]) -> Iterator[str]:
    inserters = [step for step in before if isinstance(step, PilotInserter)]
    if len(inserters) != 1 or reader.pilots is inserters[0]:
        return
    ours, theirs = reader.frame, inserters[0].frame
    if inserters[0].trainable_pilots:
        yield (
            f"The transmitter's pilots are trainable, but {label(reader)} does not share them. "
            "Build it with `pilots=` that `PilotInserter`."
        )
    elif not np.array_equal(ours.known_symbols.squeeze(), theirs.known_symbols.squeeze()):
        yield (
            f"{label(reader)} expects other pilots than `PilotInserter` sends. Build both from the "
            "same `OFDMFrame`."
        )
