"""The result of a sweep: counts, rates and their confidence intervals."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.files import PathLike
from ..plotting import plot_error_rates
from . import curve_files, result_tables
from .axes import (
    Value,
    checked_points,
    checked_values,
    plain_value,
    point_key,
    value_key,
    value_text,
)
from .batches import COUNT_NAMES
from .curve_files import PUBLISHED
from .interpolation import crossing, one_target
from .intervals import bit_interval, block_interval

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


class ErrorRates:
    """Bit and block error rates, as `simulate` and `sweep` return them.

    Counts and rates are read-only arrays: `[points]` over the SNR, `[values]` over a setting, and
    `[values, points]` on a grid of both. A point that was not run has 0 `blocks` and NaN for its
    rates and limits. A point with no errors has rate 0 and an upper limit. Several users make a
    grid whose `values` are their numbers, so `at(0)` is the curve of the first.

    Args:
        ebno_db: Eb/N0 of each point in dB, or one number for all `values`. Beside `esno_db` it
            has the shape of the counts, and NaN where it is not known.
        blocks: Blocks sent.
        block_errors: Blocks with at least one wrong bit.
        bit_errors: Wrong bits.
        squared_bit_errors: The sum over blocks of the squared number of wrong bits, which tells
            how bursty the errors are.
        num_bits: Bits per block. If they differ, one number for each of the `values`.
        label: The curve's name in a legend.
        seed: The seed that repeats the sweep.
        esno_db: Es/N0 in dB, if the points were given as that.
        values: The values of a setting.
        name: The name of that setting.
        metrics: What else was measured, by name.
        metric_intervals: The 95 % limits of each metric.
        user_ebno_db: For a link with several users, the Eb/N0 of the user that was counted. It has
            the shape of the counts. `ebno_db` is that of the whole link.

    Attributes:
        ber: The bit error rate.
        bler: The block error rate.
        ber_interval: Its 95 % limits, in a last axis of 2, which allow for errors coming in bursts.
        bler_interval: Its 95 % Clopper-Pearson limits.

    Example:
        >>> rates = e2e.ErrorRates(
        ...     [1, 2, 3], blocks=[1000, 1000, 0], block_errors=[100, 0, 0],
        ...     bit_errors=[400, 0, 0], squared_bit_errors=[2000, 0, 0], num_bits=100,
        ... )
        >>> rates.bler
        array([0.1, 0. , nan])
        >>> print(f"{rates.bler_interval[1, 1]:.3e}")
        3.682e-03
    """

    esno_db: np.ndarray | None = None
    user_ebno_db: np.ndarray | None = None
    values: np.ndarray | None = None
    name: str | None = None
    #: Whether the rates come from a formula, and are drawn without markers.
    is_formula = False

    def __init__(
        self,
        ebno_db: ArrayLike | None = None,
        *,
        blocks: ArrayLike,
        block_errors: ArrayLike,
        bit_errors: ArrayLike,
        squared_bit_errors: ArrayLike,
        num_bits: ArrayLike,
        label: str | None = None,
        seed: int | None = None,
        esno_db: ArrayLike | None = None,
        values: Iterable[Value] | None = None,
        name: str | None = None,
        metrics: Mapping[str, ArrayLike] | None = None,
        metric_intervals: Mapping[str, ArrayLike] | None = None,
        user_ebno_db: ArrayLike | None = None,
    ) -> None:
        shape = self._set_axes(ebno_db, esno_db, values, name)
        if user_ebno_db is not None:
            self.user_ebno_db = _figures("user_ebno_db", user_ebno_db, shape)
        self.label = None if label is None else checks.instance("label", label, str)
        self.seed = checks.seed(seed)
        self.blocks = _counts("blocks", blocks, shape)
        self.block_errors = _counts("block_errors", block_errors, shape)
        self.bit_errors = _counts("bit_errors", bit_errors, shape)
        self.squared_bit_errors = _counts("squared_bit_errors", squared_bit_errors, shape)
        self.num_bits: Any = self._block_lengths(num_bits)
        lengths = np.broadcast_to(self.num_bits, shape[::-1]).T
        snr_db = np.broadcast_to(self._snr_db, shape)
        for at in np.ndindex(shape):
            counts = {name: int(getattr(self, name)[at]) for name in COUNT_NAMES}
            _check_counts(float(snr_db[at]), counts, int(lengths[at]))

        sent = np.where(self.blocks > 0, self.blocks, np.nan)
        self.bler = _frozen(self.block_errors / sent)
        self.ber = _frozen(self.bit_errors / (sent * lengths))
        self.bler_interval = _frozen(block_interval(self.block_errors, self.blocks))
        bursts = self.bit_errors, self.squared_bit_errors, self.block_errors
        self.ber_interval = _frozen(bit_interval(*bursts, self.blocks, np.maximum(lengths, 1)))
        self.metrics = {key: _figures("metrics", x, shape) for key, x in (metrics or {}).items()}
        self.metric_intervals = {
            key: _figures("metric_intervals", (metric_intervals or {}).get(key), (*shape, 2))
            for key in self.metrics
        }

    def _set_axes(self, ebno_db: Any, esno_db: Any, values: Any, name: Any) -> tuple[int, ...]:
        """Keep what the counts are measured over, and return their shape."""
        snr_name, given = ("ebno_db", ebno_db) if esno_db is None else ("esno_db", esno_db)
        snr_db = np.array(checked_points(given, snr_name))
        shape = snr_db.shape
        if values is not None:
            self.values = _frozen(checked_values(values))
            self.name = "value" if name is None else checks.instance("name", name, str)
            snr_db = snr_db.reshape(np.shape(given))
            shape = self.values.shape + snr_db.shape
        if esno_db is None:
            self.ebno_db = _frozen(snr_db)
        else:
            self.esno_db, self.ebno_db = _frozen(snr_db), _figures("ebno_db", ebno_db, shape)
        return shape

    def _block_lengths(self, num_bits: Any) -> int | np.ndarray:
        if self.values is None or np.ndim(num_bits) == 0:
            return checks.integer("num_bits", num_bits, 1 if self.values is None else 0)
        lengths = _counts("num_bits", num_bits, self.values.shape)
        known = set(lengths.tolist()) - {0}  # 0 stands for a link that was never made.
        return max(known, default=0) if len(known) < 2 else lengths

    @property
    def _snr_db(self) -> np.ndarray:
        return self.ebno_db if self.esno_db is None else self.esno_db

    def at(self, value: Value) -> "ErrorRates":
        """From a `sweep`: the curve over the SNR for one value. Likewise for one user."""
        keys = [] if self.values is None else [value_key(x) for x in self.values.tolist()]
        if (key := value_key(plain_value(value))) not in keys:
            raise ValueError(f"`value` must be one of `values`, [{', '.join(keys)}], got {key}.")
        row = keys.index(key)
        text = f"{self.name} = {value_text(plain_value(value))}"
        return self._part(
            row,
            self._snr_db,
            num_bits=max(np.broadcast_to(self.num_bits, len(keys))[row], 1),
            label=text if self.label is None else f"{self.label}, {text}",
        )

    def at_snr(self, snr_db: float) -> "ErrorRates":
        """From a grid: the curve over the setting, at one of its points of Eb/N0 or Es/N0."""
        keys = [point_key(x) for x in self._snr_db] if self.ber.ndim == 2 else []
        if (key := point_key(checks.number("snr_db", snr_db))) not in keys:
            raise ValueError(f"`snr_db` must be one of the grid's points, {keys}, got {snr_db}.")
        text = f"{'Eb' if self.esno_db is None else 'Es'}/N0 = {key:g} dB"
        label = text if self.label is None else f"{self.label}, {text}"
        same = {"values": self.values, "name": self.name, "num_bits": self.num_bits}
        return self._part((slice(None), keys.index(key)), key, label=label, **same)

    def _part(self, index: Any, snr_db: Any, **more: Any) -> "ErrorRates":
        if self.ber.ndim == 1:
            index = [index]
        if self.esno_db is not None:
            snr_db, more["esno_db"] = self.ebno_db[index], snr_db
        if self.user_ebno_db is not None:
            more["user_ebno_db"] = self.user_ebno_db[index]
        return ErrorRates(
            snr_db,
            **{name: getattr(self, name)[index] for name in COUNT_NAMES},
            seed=self.seed,
            metrics={name: x[index] for name, x in self.metrics.items()},
            metric_intervals={name: x[index] for name, x in self.metric_intervals.items()},
            **more,
        )

    def required_ebno(self, *, ber: float | None = None, bler: float | None = None) -> float:
        """The Eb/N0 in dB at which the curve falls to `ber`, or to `bler`.

        The logarithm of the rate is interpolated between the two points around the target. Both
        must have errors. A curve that falls through the target twice gives the later crossing.

        Raises:
            ValueError: No two points lie around the target. The curve is never extrapolated.
        """
        return self._required(self.ebno_db, ber, bler)

    def required_esno(self, *, ber: float | None = None, bler: float | None = None) -> float:
        """The same in Es/N0, for a curve that was measured over `esno_db`."""
        if self.esno_db is None:
            raise ValueError("This curve was measured over Eb/N0: see `required_ebno`.")
        return self._required(self.esno_db, ber, bler)

    def _required(self, snr_db: np.ndarray, ber: float | None, bler: float | None) -> float:
        name, target = one_target(ber, bler)
        if self.values is not None:
            raise ValueError(f"This is a sweep over {self.name}. `at(value)` gives one curve.")
        if np.isnan(snr_db).any():
            raise ValueError("The Eb/N0 of this curve is not known: see `required_esno`.")
        rates = getattr(self, name)
        found = crossing(snr_db, rates, target)
        if found is None:
            seen = ", ".join(
                f"{rate:.3g} at {ebno:g} dB" for ebno, rate in zip(snr_db, rates, strict=True)
            )
            raise ValueError(
                f"The curve must fall through `{name}={target:g}` between two points with errors, "
                f"got {seen}. Simulate more points or more blocks."
            )
        return found

    def required_ebno_interval(
        self, *, ber: float | None = None, bler: float | None = None
    ) -> tuple[float, float]:
        """Where the lower and the upper 95 % limits of the curve fall to `ber`, or to `bler`.

        An end that the points do not reach is infinite. The interval covers sampling error, not
        the bend of the curve between two points.
        """
        name, target = one_target(ber, bler)
        middle = self.required_ebno(ber=ber, bler=bler)
        lower, upper = getattr(self, f"{name}_interval").T
        low, high = crossing(self.ebno_db, lower, target), crossing(self.ebno_db, upper, target)
        return (
            -math.inf if low is None or low > middle else low,
            math.inf if high is None or high < middle else high,
        )

    def plot(self, ax: "Axes | None" = None, *, rate: str = "ber", **style: Any) -> "Axes":
        """Draw the curve with its intervals, and return the axes. See `plot_error_rates`."""
        return plot_error_rates(self, ax=ax, rate=rate, **style)

    def to_pandas(self) -> "pandas.DataFrame":
        """A table with a row for each point: its place, rates, limits, counts and metrics."""
        return result_tables.as_data_frame(self)

    def save(self, path: PathLike) -> None:
        """Write JSON, from which `load` restores everything, or CSV if `path` ends in `.csv`."""
        curve_files.save(self, path)

    @classmethod
    def load(cls, path: PathLike) -> "ErrorRates":
        """Read a file that `save` wrote, or a published curve from CSV.

        A published curve needs the columns `ebno_db` and `ber` or `bler` (or `fer`). Counts and
        limits that do not follow from the file are NaN. Its `label` is the file's name.
        """
        return curve_files.load(path, ErrorRates, PublishedRates)

    def __repr__(self) -> str:
        return result_tables.as_text(self)


class PublishedRates(ErrorRates):
    """`ErrorRates` with the rates as they were given, and NaN for all that was not.

    The limits of the block error rate need `blocks` and `block_errors`. Those of the bit error
    rate would need the size of each burst, so they are always NaN.
    """

    def __init__(self, ebno_db: Any, *, label: str | None = None, **columns: Any) -> None:
        self.ebno_db = np.array(checked_points(ebno_db))
        self.label = None if label is None else checks.instance("label", label, str)
        self.seed = self.num_bits = None
        self.metrics, self.metric_intervals = {}, {}
        unknown = np.full(len(self.ebno_db), np.nan)
        self.ber, self.bler, self.blocks, self.block_errors, self.bit_errors = (
            np.array(columns.get(name, unknown), float).reshape(unknown.shape) for name in PUBLISHED
        )
        self.squared_bit_errors = unknown
        for name in PUBLISHED:
            values, high = getattr(self, name), 1 if name in ("ber", "bler") else 2**63
            self._refuse((values < 0) | (values > high), f"`{name}` must be from 0 to {high:g}")
        self._refuse(self.block_errors > self.blocks, "`block_errors` must not exceed `blocks`")
        counted = ~np.isnan(self.block_errors) & (self.blocks > 0)
        blocks, errors = (np.where(counted, x, 0) for x in (self.blocks, self.block_errors))
        measured = errors / np.where(counted, blocks, np.nan)
        # Sources round their rates, but a factor of two is a wrong column or a thousands mark.
        self._refuse(
            (self.bler > 2 * measured) | (measured > 2 * self.bler),
            "`bler` must agree with `block_errors` / `blocks`",
        )
        self.bler = np.where(np.isnan(self.bler), measured, self.bler)
        self.bler_interval = block_interval(errors, blocks)
        self.ber_interval = np.full((len(unknown), 2), np.nan)
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def _refuse(self, wrong: np.ndarray, expectation: str) -> None:
        if wrong.any():
            at = np.argmax(wrong)
            given = {name: getattr(self, name)[at] for name in PUBLISHED}
            row = ", ".join(f"{name} = {x:g}" for name, x in given.items() if not np.isnan(x))
            raise ValueError(f"{expectation}, but at {self.ebno_db[at]:g} dB it has {row}.")

    def __repr__(self) -> str:
        name = "" if self.label is None else f" {self.label!r}"
        source = "from a formula" if self.is_formula else "as published"
        rows = (
            f"{ebno_db:8g}  {ber:9.3e}  {bler:9.3e}".replace("nan", "  -")
            for ebno_db, ber, bler in zip(self.ebno_db, self.ber, self.bler, strict=True)
        )
        return "\n".join([f"ErrorRates{name}, {source}", "Eb/N0 dB        BER       BLER", *rows])


class FormulaRates(PublishedRates):
    """`ErrorRates` that a formula gives."""

    is_formula = True


def _check_counts(snr_db: float, counts: dict[str, int], num_bits: int) -> None:
    """Refuse counts that no run can give."""
    blocks, wrong_blocks, wrong_bits, squares = counts.values()
    if not (
        wrong_blocks <= blocks
        and wrong_blocks <= wrong_bits <= wrong_blocks * num_bits
        and wrong_bits**2 <= squares * wrong_blocks
        and squares <= wrong_bits * num_bits
        and (num_bits or not blocks)
    ):
        raise ValueError(
            f"The counts at {snr_db:g} dB must fit blocks of {num_bits} bits, got {counts}."
        )


def _shaped(name: str, entries: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if np.atleast_1d(entries).shape != shape:
        raise ValueError(
            f"`{name}` must have one entry for each of the {' by '.join(map(str, shape))} points, "
            f"got shape {entries.shape}."
        )
    return entries.reshape(shape)


def _counts(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    entries = _shaped(name, np.asarray(values, object), shape)
    counts = [checks.integer(name, entry, 0, 2**63 - 1) for entry in entries.flat]
    return _frozen(np.array(counts, np.int64).reshape(shape))


def _figures(name: str, values: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    """Real numbers, with NaN for those that are not known or not finite."""
    entries = np.full(shape, np.nan) if values is None else np.asarray(values, float)
    return _frozen(_shaped(name, np.where(np.isfinite(entries), entries, np.nan), shape))


def _frozen(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values
