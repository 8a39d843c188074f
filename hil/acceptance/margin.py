"""What a capture's noise leaves open about a limit, and the capture that would settle it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from hil.acceptance.limits import Limit
from hil.acceptance.measure.estimate import Estimate, Sensitivity
from hil.acceptance.measure.looks import tenth

_NOMINAL = {"late_carrier": 100.0, "energy_within": 100.0}  # where it is not 0
# Empirical; benchmarks/acceptance_verdicts.py tries the advice that they give.
_HOPE, _SPARE, _MAX_FACTOR = 1.3, 1.3, 100.0


@dataclass(frozen=True)
class Remedy:
    """Either a capture of this length, or noise that is lower by this factor."""

    duration_s: float
    factor: float

    def __or__(self, other: "Remedy") -> "Remedy":
        return Remedy(max(self.duration_s, other.duration_s), max(self.factor, other.factor))

    def __str__(self) -> str:
        step_s = 10.0 ** (math.floor(math.log10(self.duration_s)) - 1)
        duration_s = math.ceil(self.duration_s / step_s) * step_s
        less_db = max(math.ceil(20 * math.log10(self.factor)), 1)
        return f"capture for longer, about {duration_s:g} s, or with {less_db} dB less noise"


@dataclass(frozen=True)
class Margin:
    """One end of a limit and the interval that faces it, as distances from the nominal value."""

    tolerance: float
    inner: float
    outer: float
    sensitivity: Sensitivity
    is_brief: bool  # a window of time stands out, which a longer capture would not read better

    @property
    def may_hide_a_fault(self) -> bool:
        """Whether one place, one kind of group or a tenth of the time may be at twice the limit."""
        return self.outer + self.sensitivity.confined >= 2 * self.tolerance

    @property
    def unseen_s(self) -> float:
        """How long one place could be at twice the limit, and not stand out."""
        found, usual = self.sensitivity, abs(self.inner + self.outer) / 2
        groups = (found.one_reading / (2 * self.tolerance - min(usual, self.tolerance))) ** 2
        # A window that is not aligned with the fault loses up to a third of its readings.
        averaged = max(1.5 * groups, found.least_averaged)
        return min(averaged, found.groups) * found.group_s * (groups > 1)

    @property
    def remedy(self) -> Remedy | None:
        """None if the check can pass as it is, or if less noise is not likely to let it."""
        found, tolerance = self.sensitivity, self.tolerance
        if self.is_brief or not (self.outer > tolerance or self.may_hide_a_fault):
            return None
        # The true value is itself a guess. Where that leaves little room, it is the hopeful one.
        hopeful = max(self.outer - _HOPE * found.noise, 0.6 * tolerance)
        likely = max(min(self.outer - found.noise, hopeful), self.inner, 0.0)
        bound = self.outer + found.confined
        worst = max(min(bound - found.confined_noise, 2 * hopeful), likely)
        if likely >= tolerance or worst >= 2 * tolerance:
            return None
        steady = _SPARE * (self.outer - likely) / (tolerance - likely)
        brief = _SPARE * (bound - worst) / (2 * tolerance - worst)
        tenths = math.ceil(tenth(found.groups) * brief**2) * (brief > 1)
        groups = max(found.groups * steady**2, 10 * tenths + 1)
        factor = max(steady, brief)
        return Remedy(groups * found.group_s, factor) if factor < _MAX_FACTOR else None


def margins(key: str, found: Estimate, limit: Limit) -> Iterator[Margin]:
    """For each end of the limit. The nominal value of a range is its middle."""
    nominal = _NOMINAL.get(key, 0.0)
    if found.lowest and limit.low is not None and limit.high is not None:
        nominal = (limit.low + limit.high) / 2
    for side, end, own in ((1, limit.high, found), (-1, limit.low, found.lowest)):
        if end is not None and own and own.sensitivity and side * (end - nominal) > 0:
            distance = side * (own.value - nominal)
            inner, outer = distance - own.uncertainty, distance + own.uncertainty
            yield Margin(side * (end - nominal), inner, outer, own.sensitivity, bool(own.span_s))
