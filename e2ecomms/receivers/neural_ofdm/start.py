"""The bases from which the receiver starts: the eigenvectors of the channel's covariances."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core import checks
from ...waveforms.ofdm import OFDMFrame
from ..estimators.covariance import ChannelCovariance, fitting_covariance

_LEFT_OUT = 1e-4  # The share of the channel's energy that a default rank misses, on each axis.
_WEAKEST = 1e-7  # An eigenvalue counts as at least this share of the largest, for its logarithm.
_DOPPLER = 0.02  # Of the symbol rate: 170 km/h at 3.5 GHz and 30 kHz.
_SHORTEST_ECHOES = 1 / 14  # Of a symbol, like the normal cyclic prefix of LTE and 5G.
_MOST_COEFFICIENTS = 512


class Axis(NamedTuple):
    """The strongest eigenvectors of a covariance, as columns of unit mean energy."""

    vectors: np.ndarray
    powers: np.ndarray


def first_basis(
    frame: OFDMFrame, covariance: ChannelCovariance | None, rank: Sequence[int] | None
) -> tuple[Axis, Axis]:
    """The axes of time and of frequency."""
    if rank is not None and np.shape(rank) != (2,):
        raise ValueError(f"`rank` must be a pair, for time and for frequency, got {rank!r}.")
    known = _guess(frame) if covariance is None else fitting_covariance(covariance, frame)
    matrices = known.time, known.frequency
    time, frequency = map(_axis, matrices, (None, None) if rank is None else rank)
    if len(time.powers) * len(frequency.powers) > _MOST_COEFFICIENTS:
        raise ValueError(
            f"`rank` must have a product of at most {_MOST_COEFFICIENTS}, got "
            f"{len(time.powers), len(frequency.powers)}: each stage inverts a matrix of twice that "
            "size. Give the channel's `covariance` or a lower `rank`, or split the band."
        )
    return time, frequency


def _guess(frame: OFDMFrame) -> ChannelCovariance:
    """That of a flat Doppler spectrum and a flat power delay profile."""
    lags, gaps = (np.subtract.outer(x, x) for x in (np.arange(frame.num_rows), frame.frequencies))
    turns = max(frame.prefix / frame.fft_size, _SHORTEST_ECHOES) * gaps
    echoes = np.sinc(turns) * np.exp(-1j * np.pi * turns)
    return ChannelCovariance(np.sinc(2 * _DOPPLER * lags), echoes)


def _axis(covariance: np.ndarray, rank: int | None) -> Axis:
    size = len(covariance)
    values, vectors = np.linalg.eigh(covariance)
    powers = np.maximum(values[::-1], _WEAKEST * values[-1]) / size
    if rank is None:
        rank = 1 + int(np.sum(np.cumsum(powers) < (1 - _LEFT_OUT) * powers.sum()))
    rank = checks.integer("rank", rank, 1, size)
    return Axis(vectors[:, ::-1][:, :rank] * np.sqrt(size), powers[:rank])
