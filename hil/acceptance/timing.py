"""The station's rhythm: its clock, each pulse's standing offset, and what is left as jitter."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.acceptance.census import Census, by_class, mean
from hil.acceptance.estimate import (
    Z95,
    Estimate,
    Floats,
    Mask,
    between,
    largest,
    or_worse,
    scatter,
    unknown,
)
from hil.acceptance.groups import DATA, PLACES_US, Grid

STRETCH_S = 10.0  # the two clocks' offset and rate are removed over this long
FLOOR_NS = 0.2  # of the arithmetic

_CLOCK_SIGMA = 25e-6  # of a receiver's clock, where the capture does not show it
_LEAST_STEP = 1e-7  # as a rate over two groups: about 10 ns
_TOO_SHORT = "the capture is too short; record at least 4 whole groups without a break"


@dataclass(frozen=True)
class Timing:
    scale: float  # the receiver's microseconds to one of the station's
    scale_sigma: float  # NaN where no two groups follow each other: `scale` is then the grid's
    offset_us: Floats  # (A or B, 9): of the carrier, from the group's mean time plus the slot's
    group_us: Floats  # (groups,): from sample 0 of the part; NaN where unknown
    residual_ns: Floats  # (groups,): about each stretch's straight line
    group_jitter_ns: Estimate
    pulse_jitter_ns: Estimate
    step_ns: Estimate
    spacing_us: Estimate  # the pulse that is furthest from its place, by its whole carrier


def measure_timing(grid: Grid, census: Census, noise_freedom: float) -> Timing:
    """Fits time(group, slot) = group's time + scale·slot + offset(A or B, slot)."""
    parity = grid.number % 2
    lag_us = np.where(census.slots, census.lag_us - census.shift_us * grid.scale, np.nan)
    offset_us = np.zeros((2, DATA))
    for _ in range(6):
        common_us = mean(lag_us - offset_us[parity], axis=1)
        offset_us = by_class(lag_us - common_us[:, None], parity)
    left_us = lag_us - offset_us[parity] - common_us[:, None]
    pulses = np.sum(~np.isnan(lag_us), axis=1)
    rows = np.flatnonzero(pulses)

    group_us = grid.start_us + common_us

    noise_us2 = census.sigma_us**2 / np.maximum(pulses, 1)
    scale, scale_sigma = _clock(grid, group_us, rows, noise_us2)
    offset_us -= PLACES_US[:DATA] * (scale - grid.scale)
    residual_us, freedom = _detrended(grid, group_us, rows)
    within = pulses.sum() - len(rows) - np.sum(~np.isnan(offset_us)) + len(set(parity[rows]))

    def jitter(values_us: Floats, freedom: int, noise: float) -> Estimate:
        if freedom < 1:
            return unknown(_TOO_SHORT)
        found = scatter(float(np.nansum(values_us**2)), freedom, noise, noise_freedom)
        return between(max(found.low * 1e3 - FLOOR_NS, 0.0), found.high * 1e3 + FLOOR_NS)

    step_ns = unknown(_TOO_SHORT)
    if freedom:
        timed = ~np.isnan(left_us)
        single = largest(left_us[timed] * 1e3, census.sigma_us * 1e3, FLOOR_NS)
        step_ns = _largest_step(grid, group_us, rows, noise_us2, scale, scale_sigma)
        step_ns = or_worse(step_ns, [single.noting("one pulse against its group")])
    return Timing(
        scale,
        scale_sigma,
        offset_us,
        group_us,
        residual_us * 1e3,
        jitter(residual_us, freedom, float(noise_us2[rows].mean())),
        jitter(left_us, int(within), census.sigma_us**2),
        step_ns,
        _spacing(offset_us, ~np.isnan(lag_us), parity, census.sigma_us, scale_sigma),
    )


def _pairs(grid: Grid, rows: NDArray[np.intp], apart: int) -> tuple[NDArray[np.intp], ...]:
    early, late = rows[:-apart], rows[apart:]
    unbroken = grid.part[early] == grid.part[late]
    return early[unbroken], late[unbroken]


def _clock(
    grid: Grid, group_us: Floats, rows: NDArray[np.intp], noise_us2: Floats
) -> tuple[float, float]:
    """The mean rate between nearby groups, leaving out any step in time."""
    for apart in (2, 1):  # from A to A or B to B, if possible
        early, late = _pairs(grid, rows, apart)
        if len(early):
            span_us = (grid.number[late] - grid.number[early]) * grid.gri_us
            sigma = np.sqrt(noise_us2[early] + noise_us2[late]) / span_us
            rates = (group_us[late] - group_us[early]) / span_us
            off = np.abs(rates - np.sort(rates)[len(rates) // 2])
            rates = rates[off <= 8 * max(np.median(sigma), np.median(off), _LEAST_STEP)]
            spread = max(float(np.median(sigma)), float(rates.std(ddof=len(rates) > 1)))
            return float(rates.mean()), spread / math.sqrt(len(rates))
    return grid.scale, math.nan


def _detrended(grid: Grid, group_us: Floats, rows: NDArray[np.intp]) -> tuple[Floats, int]:
    residual_us, freedom = np.full(len(group_us), np.nan), 0
    for part in np.unique(grid.part[rows]):
        own = rows[grid.part[rows] == part]
        for piece in np.array_split(own, math.ceil(len(own) * grid.gri_us * 1e-6 / STRETCH_S)):
            if len(piece) > 2:
                count = grid.number[piece] - grid.number[piece[0]]
                since_us = group_us[piece] - group_us[piece[0]] - count * grid.gri_us
                residual_us[piece] = since_us - np.polyval(np.polyfit(count, since_us, 1), count)
                freedom += len(piece) - 2
    return residual_us, freedom


def _largest_step(
    grid: Grid,
    group_us: Floats,
    rows: NDArray[np.intp],
    noise_us2: Floats,
    scale: float,
    scale_sigma: float,
) -> Estimate:
    early, late = _pairs(grid, rows, 1)
    due_us = (grid.number[late] - grid.number[early]) * grid.gri_us * scale
    step_ns = (group_us[late] - group_us[early] - due_us) * 1e3
    at = [f"at {start_us * 1e-6:.2f} s" for start_us in grid.start_us[late]]
    sigmas_ns = np.sqrt(noise_us2[early] + noise_us2[late]) * 1e3
    return largest(step_ns, sigmas_ns, np.hypot(FLOOR_NS, Z95 * scale_sigma * due_us * 1e3), at)


def _spacing(
    offset_us: Floats, timed: Mask, parity: NDArray[np.int64], sigma_us: float, scale_sigma: float
) -> Estimate:
    code, slot = np.nonzero(~np.isnan(offset_us))
    first = np.argmax(~np.isnan(offset_us), axis=1)[code]
    count = np.array([timed[parity == which].sum(axis=0) for which in (0, 1)])
    sigmas = sigma_us * np.sqrt(1 / count[code, slot] + 1 / count[code, first])
    clock_us = PLACES_US[slot] * (_CLOCK_SIGMA if math.isnan(scale_sigma) else scale_sigma)
    labels = [f"pulse {s + 1}{'AB'[c]}" for c, s in zip(code, slot, strict=True)]
    errors_us = offset_us[code, slot] - offset_us[code, first]
    return largest(errors_us, np.hypot(sigmas, clock_us), FLOOR_NS * 1e-3, labels)
