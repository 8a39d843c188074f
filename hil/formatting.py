"""Numbers as text, the same in the terminal, the report, JUnit and pytest."""

import math
from collections.abc import Sequence

MISSING = "–"
_ROUNDING = 1e-9  # relative; more than floating-point error, and less than any stated digit


def number(value: float | None, decimals: int | None = None) -> str:
    """To so many decimals, or else to five significant digits."""
    if value is None or not math.isfinite(value):
        return MISSING
    if decimals is not None:
        return f"{value:z.{decimals}f}"
    return f"{value:z.0f}" if abs(value) >= 1e5 else f"{value:z.5g}"


def uncertainty(value: float, decimals: int) -> str:
    """It never reads as zero."""
    return number(max(value, 10.0**-decimals), decimals)


def at_most(value: float, decimals: int) -> str:
    return f"≤ {number(math.ceil(value * 10**decimals) / 10**decimals, decimals)}"


def percent_in_lock(fraction: float, decimals: int) -> str:
    """Rounded down, so that 100 means all of the time."""
    return number(math.floor(fraction * 10 ** (decimals + 2) + 1e-9) / 10**decimals, decimals)


def measured(value: float | None, error: float | None, unit: str) -> str:
    """The value with its uncertainty and unit, to the uncertainty's second digit."""
    if value is None:
        return "not measured"
    if not error:
        return f"{number(value)} {unit}".strip()
    decimals = max(0, 1 - math.floor(math.log10(error)))
    if decimals > 4 and abs(value) >= 1:
        return f"{number(value, 4)} ± {uncertainty(error, 4)} {unit}".strip()
    if decimals > 6:
        return f"{number(round(value, decimals))} ± {error:.2g} {unit}".strip()
    return f"{number(value, decimals)} ± {number(error, decimals)} {unit}".strip()


def limits(low: float | None, high: float | None, unit: str) -> str:
    """A limit that someone stated keeps its digits. A computed one gets three."""
    if low is None and high is None:
        return MISSING
    if low is None and high == 0 and not unit:
        text = "= 0"  # a count
    elif low is None:
        text = f"≤ {_bound(high)}"
    elif high is None:
        text = f"≥ {_bound(low)}"
    elif low == high:
        text = f"= {number(low)}"
    elif _has_digits(half := (high - low) / 2, 3) and not (
        _has_digits(low, 4) and _has_digits(high, 4)
    ):
        text = f"{_rounded(low + half, half)} ± {number(half)}"  # about a computed value
    else:
        text = f"{_bound(low, half)} to {_bound(high, half)}"
    return f"{text} {unit}".strip()


def _bound(value: float | None, scale: float | None = None) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:z.7g}" if _has_digits(value, 6) else _rounded(value, scale or value)


def _rounded(value: float, scale: float) -> str:
    """To the third significant digit of `scale`."""
    decimals = 2 - math.floor(math.log10(abs(scale)) + _ROUNDING) if math.isfinite(scale) else 2
    return f"{round(value, max(0, decimals)):z.12g}"


def _has_digits(value: float, most: int) -> bool:
    """Whether so many significant digits give the value, apart from floating-point error."""
    shortened = float(f"{value:.{most}g}")
    return math.isfinite(value) and math.isclose(shortened, value, rel_tol=_ROUNDING)


def place(latitude_deg: float, longitude_deg: float) -> str:
    return (
        f"{abs(latitude_deg):.2f} °{'NS'[latitude_deg < 0]}, "
        f"{abs(longitude_deg):.2f} °{'EW'[longitude_deg < 0]}"
    )


def listed(items: Sequence[str]) -> str:
    return ", ".join(items[:5]) + ", …" * (len(items) > 5)
