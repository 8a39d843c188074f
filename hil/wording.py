"""Numbers and checks in words, the same in the terminal, the report, JUnit and pytest."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.result import Check, Result, StationResult

MISSING = "–"


def number(value: float | None, decimals: int | None = None) -> str:
    """To so many decimals, or else to five significant digits."""
    if value is None or not math.isfinite(value):
        return MISSING
    if decimals is not None:
        return f"{value:z.{decimals}f}"
    return f"{value:z.0f}" if abs(value) >= 1e5 else f"{value:z.5g}"


def uncertainty(value: float, decimals: int) -> str:
    """Rounded up, so that it never reads as nought."""
    return number(
        math.ceil(value * 10**decimals) / 10**decimals if math.isfinite(value) else None, decimals
    )


def percent_in_lock(fraction: float, decimals: int) -> str:
    """Rounded down, so that 100 means all of the time."""
    return number(math.floor(fraction * 10 ** (decimals + 2) + 1e-9) / 10**decimals, decimals)


def measured(check: "Check") -> str:
    """The value with its uncertainty and unit, to the uncertainty's second digit."""
    if check.value is None:
        return "not measured"
    if not check.uncertainty:
        return f"{number(check.value)} {check.unit}".strip()
    decimals = max(0, 1 - math.floor(math.log10(check.uncertainty)))
    if decimals > 4 and abs(check.value) >= 1:
        return (
            f"{number(check.value, 4)} ± {uncertainty(check.uncertainty, 4)} {check.unit}".strip()
        )
    if decimals > 6:
        return f"{number(check.value)} ± {check.uncertainty:.2g} {check.unit}".strip()
    value, error = number(check.value, decimals), number(check.uncertainty, decimals)
    return f"{value} ± {error} {check.unit}".strip()


def limits(check: "Check") -> str:
    if check.low is None and check.high is None:
        return MISSING
    if check.low is None and check.high == 0 and not check.unit:
        text = "= 0"  # a count
    elif check.low is None:
        text = f"≤ {number(check.high)}"
    elif check.high is None:
        text = f"≥ {number(check.low)}"
    elif check.low == check.high:
        text = f"= {number(check.low)}"
    else:
        text = f"{number(check.low)} to {number(check.high)}"
    return f"{text} {check.unit}".strip()


def sentence(check: "Check") -> str:
    """One line that stands alone in a log."""
    text = f"{check.name}: {measured(check)}"
    if limits(check) != MISSING:
        text += f", limit {limits(check)}"
    return f"{text} ({check.reason})" if check.reason else text


def tally(checks: "list[Check]") -> str:
    """As in "2 failed, 31 passed"."""
    words = {"fail": "failed", "inconclusive": "inconclusive", "pass": "passed"}
    counts = {word: sum(c.outcome == outcome for c in checks) for outcome, word in words.items()}
    return ", ".join(f"{n} {word}" for word, n in counts.items() if n) or "nothing to judge"


def doubts(checks: "list[Check]") -> "list[Check]":
    """The checks that did not pass, failures first."""
    return sorted((c for c in checks if c.outcome != "pass"), key=lambda c: c.outcome != "fail")


def explanation(result: "Result") -> str:
    """The verdict, then a line for each check that did not pass."""
    lines = [f"  {check.outcome.upper()} {sentence(check)}" for check in doubts(result.checks)]
    return "\n".join([f"{result.verdict.upper()}: {tally(result.checks)}", *lines])


def label(station: "StationResult") -> str:
    """The scenario's name, or else what tells a station from the others."""
    return station.name or f"{station.gri_us} {station.code} at {station.arrival_us / 1e3:.1f} ms"
