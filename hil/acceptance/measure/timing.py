"""The station's timing: its clock offset, each pulse's time in its group, and the jitter.

Times are those of the carrier on each pulse's leading edge, about its standard zero crossing.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hil.acceptance.measure.detections import Detections, by_class, mean
from hil.acceptance.measure.estimate import Z95, Estimate, Floats, greatest, unknown
from hil.acceptance.measure.groups import DATA, PLACES_US, Grid
from hil.acceptance.measure.jitter import largest_rms
from hil.acceptance.measure.worst import Readings, Timeline, largest, median

DETREND_S = 10.0  # the two clocks' offset and rate are removed over this long
FLOOR_NS = 0.2  # numerical error

_LEAST_STEP = 1e-7  # as a rate over two groups: about 10 ns
_MAD_TO_SIGMA = 1.4826
_TOO_SHORT = "the capture is too short; record at least 4 whole groups without a break"


@dataclass(frozen=True)
class Timing:
    clock: float  # the receiver's microseconds to one of the station's
    clock_sigma: float  # NaN without two groups in a row; the ratio is then the grid's
    clock_bound: float  # 95 % half-width of `clock`; without two groups, the receiver's own
    group_us: Floats  # (groups,): from sample 0 of the segment; NaN where unknown
    pulse_ns: Floats  # (groups, 9): from the group's time plus the slot's, without Eurofix
    sigma_ns: float  # of the noise in one of those
    within_ns: Floats  # the same, less each place's mean
    within_dof: int
    allowed_ns: float  # the usual rms of those without noise, as far as its limit allows it
    residual_ns: Floats  # (groups,): about the line fitted to each `DETREND_S`
    residual_dof: int


def measure_timing(
    grid: Grid, detected: Detections, clock_ppm: float, jitter_limit_ns: float
) -> Timing:
    """Fits time(group, slot) = group's time + clock·slot + offset(A or B, slot)."""
    parity = grid.number % 2
    lag_us = np.where(detected.slots, detected.lag_us - detected.shift_us * grid.clock, np.nan)
    offset_us = np.zeros((2, DATA))
    for _ in range(6):
        common_us = mean(lag_us - offset_us[parity], axis=1)
        offset_us = by_class(lag_us - common_us[:, None], parity)
    within_ns = (lag_us - offset_us[parity] - common_us[:, None]) * 1e3
    pulses = np.sum(~np.isnan(lag_us), axis=1)
    rows = np.flatnonzero(pulses)
    dof = int(pulses.sum() - len(rows) - np.sum(~np.isnan(offset_us)) + len(set(parity[rows])))

    group_us, sigma_ns = grid.start_us + common_us, detected.sigma_us * 1e3
    clock, clock_sigma = _clock(grid, group_us, rows, detected.sigma_us**2 / np.maximum(pulses, 1))
    pulse_us = lag_us - common_us[:, None] - PLACES_US[:DATA] * (clock - grid.clock)
    residual_us, residual_dof = _detrended(grid, group_us, rows)
    # Differences between neighbouring pulses and like groups keep one faulty pulse to itself.
    changes_us = np.diff(lag_us[2:] - lag_us[:-2], axis=1).ravel()
    usual_ns = _MAD_TO_SIGMA * float(np.nan_to_num(median(np.abs(changes_us)))) * 1e3 / 2
    return Timing(
        clock,
        clock_sigma,
        clock_ppm * 1e-6 if math.isnan(clock_sigma) else Z95 * clock_sigma,
        group_us,
        pulse_us * 1e3,
        sigma_ns,
        within_ns,
        dof,
        min(math.sqrt(max(usual_ns**2 - sigma_ns**2, 0)), jitter_limit_ns),
        residual_us * 1e3,
        residual_dof,
    )


def from_first_pulse(
    times: Floats,
    sigma: Floats | float,
    bound: Floats | float,
    clock: Floats | float,
    jitter: float,
) -> Readings:
    """(groups, 9) times against each group's first. `clock` is how far its error may move each."""
    first = int(np.argmax(~np.isnan(times).all(axis=0)))
    sigma, bound, clock = (np.broadcast_to(a, times.shape) for a in (sigma, bound, clock))
    values = times - times[:, first, None]
    values[:, first] = np.nan
    error = np.hypot(np.hypot(bound, bound[:, first, None]), clock - clock[:, first, None])
    return Readings(
        values[..., None],
        np.hypot(sigma, sigma[:, first, None])[..., None],
        error[..., None],
        [f"against pulse {first + 1}"],
        pooled=False,
        jitter=math.sqrt(2) * jitter,
    )


def judge_timing(
    grid: Grid, timing: Timing, timeline: Timeline, bound_ns: float
) -> dict[str, Estimate]:
    """By the key of the limit. `bound_ns` is what steady errors of the receiver do to a time."""
    bound_ns += FLOOR_NS
    clock_us = PLACES_US[:DATA] * timing.clock_bound
    spacing = from_first_pulse(
        timing.pulse_ns / 1e3,
        timing.sigma_ns / 1e3,
        bound_ns / 1e3,
        clock_us,
        timing.allowed_ns / 1e3,
    )
    values = {"pulse_spacing": largest(spacing, timeline)}
    values |= dict.fromkeys(("group_jitter", "pulse_jitter", "timing_step"), unknown(_TOO_SHORT))

    def jitter(residuals: Floats, dof: int, sigma_ns: float) -> Estimate:
        found = largest_rms(residuals, dof, sigma_ns, timeline)
        return found.spanning(max(found.low - bound_ns, 0.0), found.high + FLOOR_NS)

    if timing.within_dof > 0:
        values["pulse_jitter"] = jitter(timing.within_ns, timing.within_dof, timing.sigma_ns)
    if timing.residual_dof:
        pulses = np.sum(~np.isnan(timing.pulse_ns), axis=1)
        rows = np.flatnonzero(pulses)
        variance = timing.sigma_ns**2 / np.maximum(pulses, 1)
        values["group_jitter"] = jitter(
            timing.residual_ns[:, None], timing.residual_dof, math.sqrt(variance[rows].mean())
        )
        early, late = _pairs(grid, rows, 1)
        due_us = (grid.number[late] - grid.number[early]) * grid.gri_us * timing.clock
        steps = np.full((3, len(pulses), 1, 1), np.nan)
        steps[:, late, 0, 0] = (
            (timing.group_us[late] - timing.group_us[early] - due_us) * 1e3,
            np.sqrt(variance[early] + variance[late]),
            np.hypot(bound_ns, timing.clock_bound * due_us * 1e3),
        )
        single = Readings(timing.within_ns[..., None], timing.sigma_ns, bound_ns, pooled=False)
        values["timing_step"] = greatest(
            largest(Readings(steps[0], steps[1], steps[2], covers="each"), timeline),
            largest(replace(single, covers="each"), timeline).noting("one pulse against its group"),
        )
    return values


def _pairs(grid: Grid, rows: NDArray[np.intp], apart: int) -> tuple[NDArray[np.intp], ...]:
    early, late = rows[:-apart], rows[apart:]
    unbroken = grid.segment[early] == grid.segment[late]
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
    return grid.clock, math.nan


def _detrended(grid: Grid, group_us: Floats, rows: NDArray[np.intp]) -> tuple[Floats, int]:
    residual_us, dof = np.full(len(group_us), np.nan), 0
    for segment in np.unique(grid.segment[rows]):
        own = rows[grid.segment[rows] == segment]
        for piece in np.array_split(own, math.ceil(len(own) * grid.gri_us * 1e-6 / DETREND_S)):
            if len(piece) > 2:
                count = grid.number[piece] - grid.number[piece[0]]
                since_us = group_us[piece] - group_us[piece[0]] - count * grid.gri_us
                residual_us[piece] = since_us - np.polyval(np.polyfit(count, since_us, 1), count)
                dof += len(piece) - 2
    return residual_us, dof
