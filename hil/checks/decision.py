"""The decision rule: how a value, its uncertainty and its limits become an outcome."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from hil.result import Check, Outcome

FALSE_FAILURE = 1e-5  # of a check that takes the worst of many values, for a station at its limit


def judge(
    name: str,
    value: float | None,
    uncertainty: float,
    *,
    low: float | None = None,
    high: float | None = None,
    unit: str,
    reason: str = "",
    source: str = "",
) -> Check:
    """Pass if value ± uncertainty lies within the limits, fail if it lies outside them.

    An interval that straddles a limit, or a value that is missing or NaN, is inconclusive.
    """
    floor = float("-inf") if low is None else low
    ceiling = float("inf") if high is None else high
    outcome: Outcome = "inconclusive"
    if value is not None and not (math.isfinite(value) and math.isfinite(uncertainty)):
        value = None
    if value is not None:
        if floor <= value - uncertainty and value + uncertainty <= ceiling:
            outcome = "pass"
        elif value + uncertainty < floor or value - uncertainty > ceiling:
            outcome = "fail"
        else:
            reason = reason or "the uncertainty straddles the limit"
    return Check(
        name=name,
        value=value,
        uncertainty=None if value is None else uncertainty,
        low=low,
        high=high,
        unit=unit,
        outcome=outcome,
        reason=reason,
        source=source,
    )


def worst(
    name: str,
    values: NDArray[np.float64],
    uncertainties: NDArray[np.float64],
    tolerance: float,
    unit: str,
    where: Callable[[int], str],
) -> Check:
    """Judges the value surest to be outside ± tolerance, or else least sure to be inside."""
    least, most = np.abs(values) - uncertainties, np.abs(values) + uncertainties
    k = int((least if least.max() > tolerance else most).argmax())
    check = judge(
        name, float(values[k]), float(uncertainties[k]), low=-tolerance, high=tolerance, unit=unit
    )
    return with_reason(check, where(k))


def worst_of(checks: Iterable[Check]) -> list[Check]:
    """The worst check of each name."""
    order, by_name = ("pass", "inconclusive", "fail"), dict[str, list[Check]]()
    for check in checks:
        by_name.setdefault(check.name, []).append(check)
    return [
        max(alike, key=lambda c: (order.index(c.outcome), abs(c.value or 0)))
        for alike in by_name.values()
    ]


def verdict_of(checks: Iterable[Check]) -> Outcome:
    """Any failure fails; otherwise any inconclusive check makes the whole inconclusive."""
    outcomes = {check.outcome for check in checks}
    if "fail" in outcomes:
        return "fail"
    return "inconclusive" if "inconclusive" in outcomes else "pass"


def as_inconclusive(check: Check, reason: str) -> Check:
    return check.model_copy(update={"outcome": "inconclusive", "reason": reason})


def with_reason(check: Check, reason: str) -> Check:
    """Adds `reason` to a check that failed."""
    return check.model_copy(update={"reason": reason}) if check.outcome == "fail" else check


def downgrade_failures(
    checks: Sequence[Check], cause: str, applies: Callable[[Check], bool] = lambda _: True
) -> list[Check]:
    """The same checks, of which none fails that `cause` applies to."""
    reason = f"outside its limit, but {cause}"
    return [
        as_inconclusive(check, reason) if check.outcome == "fail" and applies(check) else check
        for check in checks
    ]
