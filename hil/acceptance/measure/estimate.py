"""Measured values with intervals of at least 95 %."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]

Z95 = 1.959964


@dataclass(frozen=True)
class Sensitivity:
    """What noise leaves open at an interval's outer end, the one that faces the limit.

    A fault is confined if it lies in one place, one kind of group or a tenth of the capture.
    """

    noise: float  # how far noise may have carried that end past the truth
    confined: float  # how far past that end a confined fault may lie
    confined_noise: float  # as `noise`, for that bound
    one_reading: float  # the departure that stands out in a single reading
    groups: int
    group_s: float
    least_averaged: int = 1  # groups; a briefer fault must stand out in one reading

    def scaled(self, factor: float) -> "Sensitivity":
        sizes = (self.noise, self.confined, self.confined_noise, self.one_reading)
        noise, confined, confined_noise, one_reading = (size * factor for size in sizes)
        return Sensitivity(
            noise, confined, confined_noise, one_reading,
            self.groups, self.group_s, self.least_averaged,
        )  # fmt: skip


@dataclass(frozen=True)
class Estimate:
    """The middle and half-width of an interval. NaN: not measured, and `remark` says why."""

    value: float
    uncertainty: float = 0.0
    remark: str = ""
    incomplete: str = ""  # why the check is not fully covered, so that it can fail but not pass
    advice: str = ""  # how to narrow the interval, where something other than noise widens it
    lowest: "Estimate | None" = None  # of a signed quantity, of which this is the highest
    place: str = ""  # of the worst value; empty if all places are alike
    span_s: tuple[float, float] | None = None  # of the worst value; None if it is steady
    sensitivity: Sensitivity | None = None

    @property
    def low(self) -> float:
        return self.value - self.uncertainty

    @property
    def high(self) -> float:
        return self.value + self.uncertainty

    @property
    def extremes(self) -> tuple["Estimate", ...]:
        return (self, self.lowest) if self.lowest else (self,)

    def changed(self, change: Callable[["Estimate"], "Estimate"]) -> "Estimate":
        """With the same change to both extremes."""
        return replace(change(self), lowest=self.lowest and change(self.lowest))

    def spanning(self, low: float, high: float, scale: float = 1.0) -> "Estimate":
        """`scale` is the new unit's factor, for the sensitivity."""
        return replace(
            self,
            value=float(low + high) / 2,
            uncertainty=float(high - low) / 2,
            sensitivity=self.sensitivity and self.sensitivity.scaled(scale),
        )

    def scaled(self, factor: float) -> "Estimate":
        return self.changed(lambda e: e.spanning(e.low * factor, e.high * factor, factor))

    def widened(self, bound: float) -> "Estimate":
        """With an independent error of this half-width."""
        return self.changed(lambda e: replace(e, uncertainty=math.hypot(e.uncertainty, bound)))

    def understated(self, share: float) -> "Estimate":
        """The interval if the measurement's gain may be as low as `share`."""
        return self.changed(
            lambda e: e.spanning(min(e.low, e.low / share), max(e.high, e.high / share), 1 / share)
        )

    def advising(self, advice: str) -> "Estimate":
        return replace(self, advice="; or ".join(filter(None, (self.advice, advice))))

    def noting(self, remark: str) -> "Estimate":
        return self.changed(
            lambda e: replace(e, remark="; ".join(filter(None, (e.remark, remark))))
        )


def unknown(reason: str) -> Estimate:
    return Estimate(math.nan, 0.0, reason)


def between(low: float, high: float, remark: str = "") -> Estimate:
    return Estimate(0.0, 0.0, remark).spanning(low, high)


def plain(value: float, sigma: float, bound: float = 0.0) -> Estimate:
    """`sigma` is the noise's standard deviation; `bound` the half-width of everything else."""
    return Estimate(float(value), math.hypot(Z95 * sigma, bound))


def either(first: Estimate, *others: Estimate) -> Estimate:
    """An interval that covers each of several definitions of one quantity."""

    def covering(every: Sequence[Estimate], side: int) -> Estimate:
        found = every[0].spanning(min(e.low for e in every), max(e.high for e in every))
        return replace(found, sensitivity=_least_sensitive(every, side))

    lowest = [estimate.lowest for estimate in (first, *others) if estimate.lowest]
    return replace(covering((first, *others), 1), lowest=covering(lowest, -1) if lowest else None)


def greatest(first: Estimate, *others: Estimate) -> Estimate:
    """The largest of several magnitudes; unknown if the first is."""
    if math.isnan(first.value):
        return first
    every = [e for e in (first, *others) if not math.isnan(e.value)]
    found = max(every, key=lambda e: e.value)
    found = found.spanning(max(e.low for e in every), max(e.high for e in every))
    return replace(found, sensitivity=_least_sensitive(every, 1))


def _least_sensitive(every: Sequence[Estimate], side: int) -> Sensitivity | None:
    """At the outermost of these intervals' ends: upper for a `side` of 1, lower for −1."""
    ends = [(side * e.value + e.uncertainty, e.sensitivity) for e in every]
    known = [(end, own) for end, own in ends if own]
    if not known:
        return None
    outermost = max(end for end, _ in ends)
    without_noise = max(end - (own.noise if own else 0.0) for end, own in ends)
    end, confined = max(known, key=lambda pair: pair[0] + pair[1].confined)
    return replace(
        known[0][1],
        noise=outermost - without_noise,
        confined=end + confined.confined - outermost,
        confined_noise=confined.confined_noise,
    )
