"""The EXIT curve of a demapper, and how it is measured."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.information import finite_mean, j_function, measured_information
from ..core.routing import names_taken
from ..core.seeds import fixed_seed
from ..core.types import NoiseVariance, Step, Steps, TensorLike
from ..modulation import PointSet
from .transmission import (
    Samples,
    Transmission,
    checked_demapper,
    checked_rate,
    extrinsic_llrs,
    recorded,
)

_PRIORS = np.linspace(0, 1, 11)
# A larger mean is no more certain, and would round away the demapper's own part of its result.
LARGEST_PRIOR = 50.0
_SYMBOLS_PER_BLOCK, _SYMBOLS_PER_CALL = 16, 2**15
# Between curves that are this far apart, interpolation errs less than the measurement.
GRID_DB = 0.5


class ExitCurve:
    r"""The extrinsic information transfer (EXIT) curve of a demapper: see `exit_curve`.

    .. math:: I_{E,j} = T_j(I_A), \qquad I_E = \frac{1}{m} \sum_j I_{E,j}

    `curve(prior)` interpolates :math:`I_E`. The arguments are kept as attributes.

    Args:
        prior: The a-priori information :math:`I_A`, rising from 0 to 1, `[points]`.
        levels: The extrinsic information of each bit of a symbol, `[points, m]`.
        coupling: Row j weighs the priors of the bit levels by how much they help level j,
            `[m, m]`. By default all other levels help alike.
        ebno_db: Where the curve was measured, if that is known.

    Example:
        >>> curve = e2e.ExitCurve([0, 1], [[0.6, 0.2], [0.7, 0.5]])
        >>> curve.extrinsic, round(float(curve(0.5)), 3)
        (array([0.4, 0.6]), 0.5)
    """

    def __init__(
        self,
        prior: ArrayLike,
        levels: ArrayLike,
        *,
        coupling: ArrayLike | None = None,
        ebno_db: float | None = None,
    ) -> None:
        self.prior, self.levels = np.array(prior, float), np.array(levels, float)
        rising = self.prior.ndim == 1 and self.prior.size and np.all(np.diff(self.prior) > 0)
        if not (rising and self.prior[0] == 0 and self.prior[-1] == 1):
            raise ValueError(f"`prior` must rise from 0 to 1, got {prior!r}.")
        if self.levels.ndim != 2 or len(self.levels) != len(self.prior) or not self.levels.size:
            raise ValueError(
                f"`levels` must have shape [{len(self.prior)}, m], got {self.levels.shape}."
            )
        if (wrong := ~(np.isfinite(self.levels) & (self.levels <= 1))).any():
            raise ValueError(f"`levels` must be at most 1, got {self.levels[wrong][0]}.")
        self.m = self.levels.shape[1]
        alike = 1 - np.eye(self.m) if self.m > 1 else np.ones((1, 1))
        weights = alike if coupling is None else np.array(coupling, float)
        if weights.shape != alike.shape or not np.all(np.isfinite(weights) & (weights >= 0)):
            raise ValueError(f"`coupling` must hold {alike.shape} weights, got {coupling!r}.")
        weights = np.where(weights.any(1, keepdims=True), weights, alike)
        self.coupling = weights / weights.sum(1, keepdims=True)
        self.ebno_db = None if ebno_db is None else checks.number("ebno_db", ebno_db)

    @property
    def extrinsic(self) -> np.ndarray:
        """:math:`I_E` at each `prior`. The BMI is H(X) less `m * (1 - extrinsic[0])`."""
        return self.levels.mean(1)

    def __call__(self, prior: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(prior), self.prior, self.extrinsic)

    def __repr__(self) -> str:
        where = "" if self.ebno_db is None else f" at {self.ebno_db:.4g} dB"
        return f"<ExitCurve{where}: m={self.m}, from {self(0):.3f} to {self(1):.3f}>"


def exit_curve(
    demapper: Step,
    ebno_db: float | None = None,
    *,
    code_rate: float | str = 1,
    channel: Steps | None = None,
    constellation: PointSet | None = None,
    samples: tuple[TensorLike, TensorLike, NoiseVariance] | None = None,
    feedback: bool = True,
    num_bits: int = 1_000_000,
    seed: int | None = None,
) -> ExitCurve:
    r"""Measure the extrinsic information of a demapper, given Gaussian priors :math:`L_A`.

    .. math:: I_E = 1 - \mathbb{E} \log_2 \big(1 + e^{-(2 b - 1)(L - L_A)}\big)

    This is equation (18) of Cammerer et al. LLRs that are too confident count for less, down to
    below 0, since they would mislead a decoder. Give either `ebno_db` or `samples`.

    Shaped points are sent with their probabilities, and carry :math:`H(X) - m (1 - r)` data bits.
    :math:`I_E` then includes what the probabilities tell the decoder of a bit.

    Args:
        demapper: A layer or function `(y, no, prior=None)` that returns a-posteriori LLRs. If it
            takes no `prior`, the curve is flat.
        ebno_db: Eb/N0 in dB, for symbols of unit energy.
        code_rate: The rate of the code, for working out the noise.
        channel: A layer or a list of layers from symbols to symbols, with any equaliser. Side
            values travel by name, as in a `Link`. By default `AWGN`.
        constellation: The points that are sent. By default the demapper's own.
        samples: A recording `(bits, y, no)`: bits `[..., s * m]`, the symbols `[..., s]` that were
            received for them, and their noise variance.
        feedback: False for a receiver that demaps only once. The curve is then flat.
        num_bits: About how many bits to send. A million give :math:`I_E` to 0.001.
        seed: Fixes the bits, the priors and the channel's draws.

    Example:
        >>> demapper = e2e.Demapper(e2e.Constellation.psk(3))
        >>> curve = e2e.exit_curve(demapper, 3.0, code_rate=1 / 2, num_bits=100_000, seed=1)
        >>> curve.levels.shape, bool(curve(1) > curve(0))
        ((11, 3), True)
    """
    if (ebno_db is None) == (samples is None):
        raise ValueError(
            f"Give either `ebno_db` or `samples`, got {'neither' if samples is None else 'both'}."
        )
    options: dict[str, Any] = {"feedback": feedback, "num_bits": num_bits, "seed": seed}
    if ebno_db is not None:
        family = CurveFamily(
            demapper, code_rate, channel=channel, constellation=constellation, **options
        )
        return family.measure(checks.number("ebno_db", ebno_db))
    if channel is not None or constellation is not None:
        raise ValueError("`samples` stand for `channel` and `constellation`: leave those out.")
    return _measure(demapper, recorded(samples), feedback, fixed_seed(seed), None)


def _measure(
    demapper: Step, samples: Samples, feedback: bool, seed: int, ebno_db: float | None
) -> ExitCurve:
    bits, y, no = samples
    m = bits.size // y.size
    if (own := getattr(checked_demapper(demapper), "bits_per_symbol", m)) != m:
        raise ValueError(f"`demapper` has {own} bits per symbol, but {m} were sent.")
    feedback = checks.flag("feedback", feedback) and "prior" in names_taken(demapper)
    # The curve's points, and then each level in turn known for sure amid half-known others.
    wanted = np.concatenate([np.tile(_PRIORS[:, None], m), 0.5 + 0.5 * np.eye(m)])
    means = np.minimum(finite_mean(wanted if feedback else wanted[:1]), LARGEST_PRIOR)
    found = np.zeros(means.shape)
    generator = np.random.default_rng([seed, 1])
    step = max(1, _SYMBOLS_PER_CALL // y.shape[1])
    for rows in (slice(start, start + step) for start in range(0, len(y), step)):
        sent = bits[rows].reshape(-1, m)
        # All points share their noise, so that the curve is smooth and its slope exact.
        signs, noise = 2 * sent - 1, generator.standard_normal(sent.shape, np.float32)
        for total, mean in zip(found, means.astype(np.float32), strict=True):
            prior = (signs * mean + noise * np.sqrt(2 * mean)).reshape(bits[rows].shape)
            llr = extrinsic_llrs(
                demapper, y[rows], no[rows] if np.ndim(no) else no, prior, feedback
            )
            total += measured_information(sent, llr.reshape(-1, m)) * len(sent) / y.size
    found = np.broadcast_to(np.minimum(found, 1), wanted.shape)
    levels, helped = found[: len(_PRIORS)], found[len(_PRIORS) :]
    coupling = np.maximum(helped - levels[len(_PRIORS) // 2], 0).T * (1 - np.eye(m))
    return ExitCurve(_PRIORS, levels, coupling=coupling, ebno_db=ebno_db)


class CurveFamily:
    """The curves of a demapper over Eb/N0, measured on a grid as they are needed."""

    def __init__(
        self,
        demapper: Step,
        code_rate: float | str,
        *,
        channel: Steps | None = None,
        constellation: PointSet | None = None,
        feedback: bool = True,
        num_bits: int = 1_000_000,
        seed: int | None = None,
    ) -> None:
        self.demapper, self.feedback = checked_demapper(demapper), feedback
        self.code_rate, self.seed = checked_rate("code_rate", code_rate), fixed_seed(seed)
        self.send = Transmission(demapper, channel, constellation)
        self.m = self.send.m
        width = _SYMBOLS_PER_BLOCK * self.m
        shape = -(-checks.integer("num_bits", num_bits) // width), width
        self._bits = self.send.draw_bits(np.random.default_rng([self.seed, 0]), *shape)
        self.measure = functools.cache(self._measured)

    def _measured(self, ebno_db: float) -> ExitCurve:
        samples = self._bits, *self.send(self._bits, ebno_db, self.code_rate, self.seed)
        if samples[1].shape != (len(self._bits), _SYMBOLS_PER_BLOCK):
            raise ValueError(
                f"`channel` must return one sample for each symbol, got {samples[1].shape[-1]} "
                f"for {_SYMBOLS_PER_BLOCK}."
            )
        return _measure(self.demapper, samples, self.feedback, self.seed, ebno_db)

    @property
    def start_db(self) -> float:
        """A point of the grid just above Shannon's limit on AWGN."""
        bits = self.send.data_bits(self.code_rate)
        return GRID_DB * math.ceil(10 * math.log10((2**bits - 1) / bits) / GRID_DB)

    def __call__(self, ebno_db: float) -> ExitCurve:
        if not self.send.takes_no:
            raise ValueError(
                "`channel` takes no `no`, so Eb/N0 cannot be swept. Give recorded `samples`, or "
                "the `exit_curve` measured on it."
            )
        place, part = divmod(ebno_db / GRID_DB, 1)
        below = self.measure(place * GRID_DB)
        above = self.measure((place + 1) * GRID_DB) if part else below
        levels = below.levels + part * (above.levels - below.levels)
        coupling = below.coupling + part * (above.coupling - below.coupling)
        return ExitCurve(below.prior, levels, coupling=coupling, ebno_db=ebno_db)


class ScaledCurve:
    """A `CurveFamily` from one curve: the LLRs' means are scaled by some dB."""

    start_db = 0.0

    def __init__(self, curve: ExitCurve) -> None:
        self.curve, self.m = curve, curve.m

    def __call__(self, gain_db: float) -> ExitCurve:
        levels = j_function(finite_mean(self.curve.levels) * 10 ** (gain_db / 10))
        return ExitCurve(self.curve.prior, levels, coupling=self.curve.coupling)


def curves_of(
    source: Any, rate: float | None, seed: int | None, options: dict[str, Any]
) -> CurveFamily | ScaledCurve:
    """The curves for a demapper and the options of `exit_curve`, or for one `ExitCurve`."""
    known = ("channel", "constellation", "samples", "feedback", "num_bits")
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"Unknown argument `{unknown[0]}`. Those of `exit_curve` are {known}.")
    if isinstance(source, ExitCurve):
        if options:
            raise ValueError(f"An `ExitCurve` is already measured: leave out `{min(options)}`.")
        return ScaledCurve(source)
    if options.get("samples") is not None:
        return ScaledCurve(exit_curve(source, seed=seed, **options))
    if rate is None:
        raise ValueError("`rate` can be left out only for an `ExitCurve` or recorded `samples`.")
    options = {name: value for name, value in options.items() if name != "samples"}
    return CurveFamily(source, rate, seed=seed, **options)
