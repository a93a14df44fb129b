"""Searching for the degrees with the lowest threshold."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..codes.ldpc.degrees import DegreeDistribution
from ..core import checks
from .chart import ExitChart, lowest_db
from .curve import ExitCurve, Scaled, Sweep, curves_of
from .front_end import checked_rate
from .program import Program

# The most check degrees that are tried by default, and the range of rates that is searched.
_CANDIDATES = 8
_LOWEST_RATE, _HIGHEST_RATE = 0.02, 0.98


def _mixed(mean: float) -> dict[int, float]:
    """The fractions of edges for checks of the two degrees around `mean`."""
    low, part = math.floor(mean), mean % 1
    shares = {low: low * (1 - part) / mean, low + 1: (low + 1) * part / mean}
    return {degree: share for degree, share in shares.items() if share}


class Limits:
    """The limits on a design, checked."""

    def __init__(
        self, max_degree: int, check_degrees: Any, max_degree_two: float | None, matched: bool
    ) -> None:
        self.max_degree = checks.integer("max_degree", max_degree, 2, 1000)
        self.max_degree_two = None
        if max_degree_two is not None:
            self.max_degree_two = checks.number("max_degree_two", max_degree_two, low=0)
        self.matched = checks.flag("matched", matched)
        self.check_degrees = None
        if isinstance(check_degrees, tuple):
            raise TypeError(
                f"`check_degrees` must be a number, a list or a `range`, got {check_degrees}."
            )
        if check_degrees is not None:
            several = check_degrees if isinstance(check_degrees, Iterable) else [check_degrees]
            self.check_degrees = [checks.number("check_degrees", c, low=2) for c in several]
            if not self.check_degrees:
                raise ValueError(f"`check_degrees` must hold a degree, got {check_degrees!r}.")

    def _most_twos(self, rate: float) -> float:
        return 1 if self.max_degree_two is None else min(1, self.max_degree_two * (1 - rate))

    def programs(self, rate: float) -> list[Program]:
        """One for each check degree that can give `rate` within the limits."""
        degrees, twos = np.arange(2, self.max_degree + 1), self._most_twos(rate)
        lowest, highest = (3 - twos) / (1 - rate) - 1e-9, self.max_degree / (1 - rate) + 1e-9
        tried = self.check_degrees
        if tried is None:
            # Good ensembles have a mean variable degree near 1 + ln(max_degree).
            top = min(highest, (3 + math.log(self.max_degree)) / (1 - rate))
            whole = np.arange(math.ceil(lowest), math.floor(top) + 1)
            tried = list(whole[:: max(1, -(-len(whole) // _CANDIDATES))]) or [lowest + 1e-9]
        most = np.where(degrees == 2, twos, 1.0)
        return [
            Program(degrees, _mixed(float(c)), c * (1 - rate), most, self.matched)
            for c in tried
            if lowest <= c <= highest
        ]

    def obstacle(self, rate: float) -> str:
        """Why there are no `programs`."""
        means = [c * (1 - rate) for c in self.check_degrees or []]
        start = f"Rate {rate:.4g} with `check_degrees` {self.check_degrees}"
        if not means:
            return (
                f"`max_degree` = {self.max_degree} and `max_degree_two` = {self.max_degree_two} "
                "stand in the way: all nodes would have degree 2, and fewer may."
            )
        if min(means) > self.max_degree:
            return (
                f"`max_degree` = {self.max_degree} stands in the way. {start} needs a mean "
                f"variable degree of {min(means):.3g}."
            )
        mean = max(mean for mean in means if mean <= self.max_degree)
        if mean < 2:
            return (
                f"`check_degrees` stands in the way. {start} needs a mean variable degree of "
                f"{mean:.3g}, below 2. Try {math.ceil(3 / (1 - rate))} or more."
            )
        return (
            f"`max_degree_two` = {self.max_degree_two} stands in the way. {start} needs "
            f"{(3 - mean) / (1 - rate):.3g} nodes of degree 2 per check."
        )


def best_chart(programs: list[Program], curves: Sweep | Scaled) -> tuple[ExitChart, float]:
    """The design that is open at the lowest point of `curves`, and that point."""
    found: list[ExitChart] = []

    def any_open(curve: ExitCurve) -> bool:
        nonlocal programs
        charts = [program.solve(curve) for program in programs]
        if winners := [p for p, chart in zip(programs, charts, strict=True) if chart.is_open]:
            programs = winners  # The search only goes down from here, where the rest stay closed.
            found.append(max(charts, key=lambda chart: chart.margin))
        return bool(winners)

    point = lowest_db(curves, any_open)
    return found[-1], point


def _highest_rate(limits: Limits, curve: ExitCurve) -> ExitChart | None:
    best, low, high = None, _LOWEST_RATE, _HIGHEST_RATE
    while high - low > 5e-4:
        rate = (low + high) / 2
        charts = (program.solve(curve) for program in limits.programs(rate))
        if chart := next((chart for chart in charts if chart.is_open), None):
            best, low = chart, rate
        elif min(limits.check_degrees or [0]) * (1 - rate) > limits.max_degree:
            low = rate  # These checks are for higher rates only.
        else:
            high = rate
    return best


def _too_little(limits: Limits, curve: ExitCurve, rate: float | None) -> ValueError:
    """Say what keeps the tunnel closed at one curve."""
    area = float(np.trapezoid(curve.extrinsic, curve.prior))
    best = None if rate is None else _highest_rate(limits, curve)
    reach = "no rate" if best is None else f"rate {best.degrees.rate:.3f}"
    if (rate or _LOWEST_RATE) >= area:
        return ValueError(
            f"The channel stands in the way: the demapper gives {area:.3f} bit per bit, and `rate` "
            f"must be lower, got {rate}. These limits reach {reach}."
        )
    relaxed = {
        "check_degrees": (limits.max_degree, None, limits.max_degree_two, limits.matched),
        "max_degree_two": (limits.max_degree, limits.check_degrees, None, limits.matched),
        "max_degree": (max(40, limits.max_degree), None, limits.max_degree_two, limits.matched),
    }
    for name, wider in relaxed.items():
        programs = Limits(*wider).programs(rate or _LOWEST_RATE)
        if any(program.solve(curve).is_open for program in programs):
            return ValueError(
                f"`{name}` = {getattr(limits, name)} stands in the way of rate {rate}: these "
                f"limits reach {reach}."
            )
    return ValueError(
        f"`rate` = {rate} is too near the {area:.3f} bit per bit that the demapper gives: these "
        f"limits reach {reach}, and raising any one of them is not enough."
    )


def search(curves: Sweep | Scaled, rate: float | None, limits: Limits) -> DegreeDistribution:
    """`design_degrees` on checked arguments."""
    if rate is None:
        if chart := _highest_rate(limits, curves(0)):
            return chart.degrees
        raise _too_little(limits, curves(0), None)
    if not (programs := limits.programs(rate)):
        raise ValueError(limits.obstacle(rate))
    if isinstance(curves, Scaled):
        if not any(program.solve(curves(0)).is_open for program in programs):
            raise _too_little(limits, curves.curve, rate)
        return best_chart(programs, curves)[0].degrees
    chart, threshold_db = best_chart(programs, curves)
    found = chart.degrees
    return DegreeDistribution(
        found.variable, found.check, levels=found.levels, threshold_db=threshold_db
    )


def design_rate(rate: Any) -> float | None:
    if rate is not None and (rate := checked_rate("rate", rate)) == 1:
        raise ValueError("`rate` must be below 1, got 1.")
    return rate


def design_degrees(
    demapper: Any,
    rate: float | str | None = None,
    *,
    max_degree: int = 12,
    check_degrees: Any = None,
    max_degree_two: float | None = 0.9,
    matched: bool = False,
    seed: int | None = None,
    **options: Any,
) -> DegreeDistribution:
    r"""Find the degrees of the LDPC codes that decode at the lowest Eb/N0 behind a demapper.

    .. math:: I_{E,V}(h) > I_{E,C}^{-1}(h) \text{ for all } h, \qquad
              (c - 1) \sum_j \lambda_{2j} \, e^{-J^{-1}(T_j(1)) / 4} < 1

    These are the open tunnel of `ExitChart` and the stability bound: (19) of Cammerer et al. A
    linear program meets them for each check degree :math:`c`, inside a bisection over Eb/N0.

    An `ExitCurve` or a recording cannot be swept. There the result is the one that leaves most room
    for the LLRs to weaken. If no degrees will do, a `ValueError` names the limit in the way.

    Args:
        demapper: As for `exit_curve`, or an `ExitCurve`.
        rate: The code rate. For an `ExitCurve` or `samples`, `None` asks for the highest.
        max_degree: The highest degree of a variable node.
        check_degrees: The check degrees to try, as a number, a list or a `range`. 7.5 means half of
            degree 7 and half of 8. By default, up to eight that suit the rate.
        max_degree_two: The most nodes of degree 2 per check. Fewer lower the error floor, and from
            1 on they form cycles of their own. `None` leaves only the stability bound.
        matched: Whether to choose also which bit levels the degrees go to, in `.levels`. Such a
            code needs its `matched_interleaver`.
        seed: Fixes the measurements.
        **options: `channel`, `constellation`, `samples`, `feedback` and `num_bits`, as for
            `exit_curve`. Set `feedback=False` unless the receiver is an `IDDReceiver`.

    Example:
        >>> curve = e2e.ExitCurve([0, 1], [[0.56], [0.56]])
        >>> e2e.design_degrees(curve, "1/2", check_degrees=7)
        <DegreeDistribution: rate 0.5, variable {2: 0.2571, 3: ...}, check {7: 1.0}>
    """
    checked = design_rate(rate)
    limits = Limits(max_degree, check_degrees, max_degree_two, matched)
    return search(curves_of(demapper, checked, seed, options), checked, limits)
