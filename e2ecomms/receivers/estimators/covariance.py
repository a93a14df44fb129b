"""What an LMMSE estimator knows of the channel beforehand."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from ...channels import TDL, Multipath
from ...channels.correlated import checked_covariance
from ...channels.doppler import jakes_correlation, mean_phasor
from ...core import checks
from ...core.layer import register
from ...core.types import TensorLike
from ...core.value import Value
from ...waveforms.ofdm import OFDMFrame

# Eigenvalues below this share of the largest are rounding errors, or 120 dB down.
_SMALLEST_EIGENVALUE = 1e-12


@register
class ChannelCovariance(Value):
    r"""The covariance of the frequency response on a resource grid, over time and frequency.

    .. math:: \mathbb{E}[h_{t,k} \, h_{u,l}^*] = R^\mathrm{time}_{t,u} \, R^\mathrm{frequency}_{k,l}

    This is exact if all paths have one Doppler spectrum. With a line of sight, each factor is still
    right by itself. It keeps only the principal components, so its size grows in proportion to the
    subcarriers for a given number of paths.

    Args:
        time: Hermitian and positive semidefinite, `[num_rows, num_rows]`.
        frequency: Likewise, `[subcarriers, subcarriers]`.

    Attributes:
        time_root: The eigenvectors of `time` times the roots of their eigenvalues, the largest
            first, `[num_rows, rank]`.
        frequency_root: Those of `frequency`, `[subcarriers, rank]`.

    Example:
        >>> frame = e2e.OFDMFrame.grid(14, 48, subcarrier_spacing=30e3)
        >>> channel = e2e.TDL("C", delay_spread=300e-9, max_doppler=400, sample_rate=1.44e6)
        >>> e2e.ChannelCovariance.of(channel, frame).time[0, [0, 7, 13]].real.round(2)
        array([1.  , 0.92, 0.72])
    """

    time_root: np.ndarray
    frequency_root: np.ndarray

    def __init__(self, time: ArrayLike, frequency: ArrayLike) -> None:
        self._set(
            time_root=_root(checked_covariance("time", time)),
            frequency_root=_root(checked_covariance("frequency", frequency)),
        )

    @classmethod
    def of(cls, channel: TDL | Multipath, frame: OFDMFrame | None = None) -> Self:
        """That of a channel model, averaged over a Doppler shift or delay spread that is drawn.

        Args:
            channel: A `TDL` or a `Multipath`, with its settings as they are now.
            frame: The `OFDMFrame` that goes through it. By default the channel's own.
        """
        if not isinstance(channel, TDL | Multipath):
            raise TypeError(
                f"`channel` must be a `TDL` or a `Multipath`, got a `{type(channel).__name__}`. "
                "For any other, give its gains to `ChannelCovariance.measured`."
            )
        frame = checks.instance("frame", channel.frame if frame is None else frame, OFDMFrame)
        if isinstance(channel, Multipath):
            responses = _compressed(_multipath_root(channel, frame))
            return cls._from_roots(np.ones((frame.num_rows, 1)), responses)
        time, frequency = channel.time_covariance(frame), channel.frequency_covariance(frame)
        return cls._from_roots(_root(time), _low_rank_root(frequency))

    @classmethod
    def uniform(
        cls, frame: OFDMFrame, *, delays: tuple[float, float], max_doppler: checks.Range
    ) -> Self:
        """For a channel of which only the limits are known: equal power at all delays between two.

        Args:
            frame: An `OFDMFrame` with a `subcarrier_spacing`.
            delays: The first and the last, in seconds. Behind a `Synchronizer`, all lie within the
                cyclic prefix.
            max_doppler: That of Jakes' spectrum in hertz, or a `(low, high)` tuple to average over.

        Example:
            >>> frame = e2e.OFDMFrame.grid(14, 48, subcarrier_spacing=30e3)
            >>> e2e.ChannelCovariance.uniform(frame, delays=(0, 2e-6), max_doppler=100).shape
            (14, 48)
        """
        rate = checks.instance("frame", frame, OFDMFrame).sample_rate
        longest = frame.fft_size / rate
        try:
            ends = checks.instance("delays", delays, tuple)
            span = checks.number_or_range("delays", ends, -longest, longest)
            doppler = checks.number_or_range("max_doppler", max_doppler, 0, rate / 2)
        except ValueError as error:
            raise ValueError(f"{error} The units are seconds and hertz.") from None
        lags = np.subtract.outer(frame.symbol_times, frame.symbol_times)
        apart = np.subtract.outer(frame.frequencies, frame.frequencies) / longest
        time, frequency = jakes_correlation(lags, doppler), mean_phasor(-apart, span)
        return cls._from_roots(_root(time), _low_rank_root(frequency))

    @classmethod
    def measured(cls, h: TensorLike, frame: OFDMFrame) -> Self:
        """The sample covariances of frequency responses, such as a ray tracer's.

        Args:
            h: Gains on the whole grid, `[..., num_rows * subcarriers]`. Each entry of the leading
                axes, antennas too, is one sample. It takes hundreds, and noise in them would count
                as channel.
            frame: Their `OFDMFrame`.

        Example:
            >>> still = e2e.ChannelCovariance.measured(np.ones((9, 6)), e2e.OFDMFrame.grid(2, 3))
            >>> still.time.real.round(3)
            array([[1., 1.],
                   [1., 1.]])
        """
        size = checks.instance("frame", frame, OFDMFrame).num_elements
        gains = checks.array("h", h)
        if gains.dtype.kind not in "iufc" or gains.shape[-1:] != (size,):
            raise ValueError(
                f"`h` must hold gains on the whole grid, [..., {size}], got shape {gains.shape} of "
                f"{gains.dtype}."
            )
        if not (np.isfinite(gains).all() and gains.any()):
            raise ValueError("`h` must be finite and not all zero.")
        grids = gains.astype(complex).reshape(-1, frame.num_rows, frame.num_subcarriers)
        time = np.tensordot(grids, grids.conj(), ((0, 2), (0, 2)))
        symbols = grids.reshape(-1, frame.num_subcarriers)
        frequency = symbols.T @ symbols.conj() / len(symbols)
        return cls._from_roots(_root(time / time.diagonal().mean()), _root(frequency))

    @property
    def time(self) -> np.ndarray:
        """The covariance between OFDM symbols."""
        return self.time_root @ self.time_root.conj().T

    @property
    def frequency(self) -> np.ndarray:
        """The covariance between subcarriers."""
        return self.frequency_root @ self.frequency_root.conj().T

    @property
    def shape(self) -> tuple[int, int]:
        """The OFDM symbols and the subcarriers of its grid."""
        return len(self.time_root), len(self.frequency_root)

    def __repr__(self) -> str:
        return "<ChannelCovariance of {} OFDM symbols by {} subcarriers>".format(*self.shape)

    @classmethod
    def _from_roots(cls, time: np.ndarray, frequency: np.ndarray) -> Self:
        covariance = cls.__new__(cls)
        covariance._set(time_root=time.astype(complex), frequency_root=frequency.astype(complex))
        return covariance

    def _arguments(self) -> dict[str, Any]:
        roots = {"time_root": self.time_root, "frequency_root": self.frequency_root}
        return {name: np.stack([x.real, x.imag], -1).tolist() for name, x in roots.items()}

    @classmethod
    def _from_arguments(cls, **arguments: Any) -> Self:
        parts = (np.array(arguments[name], float) for name in ("time_root", "frequency_root"))
        return cls._from_roots(*(one.view(complex)[..., 0] for one in parts))


def fitting_covariance(covariance: Any, frame: OFDMFrame) -> ChannelCovariance:
    """Return `covariance`, which must be of a grid like that of `frame`."""
    if not isinstance(covariance, ChannelCovariance):
        raise TypeError(
            "`covariance` must be a `ChannelCovariance`, such as `ChannelCovariance.of(channel, "
            f"frame)`, got a `{type(covariance).__name__}`."
        )
    if covariance.shape != (grid := (frame.num_rows, frame.num_subcarriers)):
        raise ValueError(
            f"`covariance` must be of the frame's grid of {grid} OFDM symbols and subcarriers, got "
            f"one of {covariance.shape}."
        )
    return covariance


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix.astype(complex))
    kept = np.flatnonzero(values > _SMALLEST_EIGENVALUE * values[-1])[::-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).astype(complex)


def _compressed(root: np.ndarray) -> np.ndarray:
    """`_root(root @ root.conj().T)`, without that large matrix."""
    vectors, values, _ = np.linalg.svd(root, full_matrices=False)
    return (vectors * values)[:, values**2 > _SMALLEST_EIGENVALUE * values[0] ** 2]


def _low_rank_root(matrix: np.ndarray) -> np.ndarray:
    """`_root` for an exact matrix. Pivoted Cholesky saves time: it stops at the rank."""
    factor, order, rank, _ = lapack.zpstrf(matrix, _SMALLEST_EIGENVALUE * matrix[0, 0].real, 1)
    return _compressed(np.tril(factor[:, :rank])[np.argsort(order)])


def _multipath_root(channel: Multipath, frame: OFDMFrame) -> np.ndarray:
    """Columns of frequency responses whose outer products sum to the covariance."""
    powers: Any = channel.powers
    taps: Any = channel.taps if powers is None else np.diag(np.sqrt(powers / powers.sum()))
    taps = np.atleast_2d(taps)
    taps = taps.reshape(len(taps), -1, taps.shape[-1])
    delays = np.arange(taps.shape[-1]) if channel.delays is None else channel.delays
    cycles = np.multiply.outer(delays, frame.frequencies) / frame.fft_size
    responses = (taps @ np.exp(-2j * np.pi * cycles)).reshape(-1, frame.num_subcarriers)
    return responses.T / (len(responses) if powers is None else 1) ** 0.5
