"""The worst value of a quantity over the places in the A and B groups, and over time.

A look is the mean of the readings in a set of places (all, A, B, one pulse, or one pulse of A or B)
over a window of time (the whole capture, or 1, 2, 4, ... groups). A look counts if it is one that
the interval always covers, or if it exceeds the same places' mean by more than noise explains.
The interval's lower end holds over all looks together (Bonferroni). Its upper end need only cover
the look that is truly worst, so it is the usual 97.5 % bound.

A fault that does not stand out may still be there. `Sensitivity.confined` bounds it: the largest
mean of one place, one kind of group or any tenth of the readings in a row, plus `MISS_SIGMAS`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

from hil.acceptance.measure.estimate import (
    Z95,
    Estimate,
    Floats,
    Integers,
    Mask,
    Sensitivity,
    between,
    greatest,
    unknown,
)
from hil.acceptance.measure.looks import (
    FALSE_ALARM,
    MISS_SIGMAS,
    confined_sums,
    largest_noise,
    time_windows,
    window_sums,
)

UNSEEN = "the capture is too short to show each A and B pulse undisturbed; capture for longer"

_MEDIAN_SIGMAS = 1.26  # a median's noise, against a mean's
_GROUP_S = 0.01
_CELLS = 1 << 16  # readings that are searched at a time


@dataclass(frozen=True)
class Timeline:
    """The groups that the rows of readings belong to."""

    parity: Integers  # 0 for A
    start_s: Floats | None  # in captured time; None if the rows are already means over it
    group_s: float
    noise_dof: float  # behind the readings' `sigma`
    interference: float = 0.0  # the most that a stray burst could move a reading, in its `sigma`
    in_step: float = 0.0  # the same for bursts that recur with the groups, and so move a median


@dataclass(frozen=True)
class Readings:
    """One quantity, as (groups, places, features), with NaN where it was not read.

    A fourth axis holds the components of a vector, whose length is the quantity. The errors are
    broadcast to the first three axes.
    """

    values: NDArray[Any]
    sigma: Floats | float  # of the noise in one reading, or in one of its components
    bound: Floats | float = 0.0  # 95 % half-width of the errors that averaging does not reduce
    features: Sequence[str] = ()  # their names
    pooled: bool = True  # the places' noises are independent, so places may be averaged
    jitter: float = 0.0  # the station's own rms scatter, where another limit allows it
    # Looks that count even if they do not stand out: each place's mean, the mean of all, or none.
    covers: Literal["each", "places", "mean", "none"] = "places"
    known: float = -math.inf  # from readings with less noise; a look stands out only above it


def largest(readings: Readings, timeline: Timeline) -> Estimate:
    """The largest magnitude."""
    return _robust(readings, timeline, (0,))[0]


def extremes(readings: Readings, timeline: Timeline) -> Estimate:
    """The highest value, with the lowest in `Estimate.lowest`."""
    highest, lowest = _robust(readings, timeline, (1, -1))
    return replace(highest, lowest=lowest.spanning(-lowest.high, -lowest.low))


def _robust(readings: Readings, timeline: Timeline, sides: tuple[int, ...]) -> list[Estimate]:
    """Where stray bursts may have hit pulses, the lower end rests only on what they cannot do:
    move a reading further than their size allows, or move a place's median at random."""
    found = _search(readings, timeline, sides)
    if not timeline.interference or math.isnan(found[0].value):
        return found
    hit = replace(readings, bound=readings.bound + timeline.interference * readings.sigma)
    medians = np.full_like(readings.values, np.nan)
    for rows in (timeline.parity == 0, timeline.parity == 1):
        own = readings.values[rows]
        enough = np.sum(~np.isnan(own), axis=0) >= 3
        medians[rows] = np.where(enough, median(own) + 0 * own, np.nan)
    steady = replace(
        readings,
        values=medians,
        sigma=readings.sigma * _MEDIAN_SIGMAS,
        bound=readings.bound + timeline.in_step * readings.sigma,
    )
    others = zip(_search(hit, timeline, sides), _search(steady, timeline, sides), strict=True)
    least = [-own.high for own in found[::-1]] if len(sides) > 1 else [0.0]
    return [
        own.spanning(min(own.low, max(greatest(*pair).low, floor)), own.high)
        for own, pair, floor in zip(found, others, least, strict=True)
    ]


def median(values: NDArray[Any]) -> NDArray[Any]:
    """Along the first axis, leaving out NaN; numpy's nanmedian without its warning."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    ordered, count = np.sort(values, axis=0), np.sum(~np.isnan(values), axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, at // 2, 0)[0] for at in (count - 1, count))
    return np.asarray((low + high) / 2)


def _search(readings: Readings, timeline: Timeline, sides: tuple[int, ...]) -> list[Estimate]:
    """For each side: 0 for the magnitude, or the sign that the values are given."""
    values = readings.values if readings.values.ndim == 4 else readings.values[..., None]
    groups, places, features, parts = values.shape
    sigma, bound = (np.broadcast_to(a, values.shape[:3]) for a in (readings.sigma, readings.bound))
    valid = np.isfinite(values).all(axis=3) & np.isfinite(sigma) & np.isfinite(bound)
    if not valid.any():
        return [unknown(UNSEEN)] * len(sides)
    windows = time_windows(groups, 1 if timeline.start_s is not None else groups)
    # Each length of window has an equal share of the false alarms.
    looks = [len(windows) * len(first) * 3 * (places + 1) * features for first, _ in windows]
    sigmas = np.sqrt(parts * fdtri(parts, timeline.noise_dof, 1 - FALSE_ALARM / np.array(looks)))

    rows_read = np.flatnonzero(valid.any(axis=(1, 2)))
    seen, few = len(rows_read), rows_read[:: max(len(rows_read) // 64, 1)]
    counted: list[list[Floats]] = [[] for _ in sides]
    confined: list[list[tuple[float, float]]] = [[] for _ in sides]
    step = max(_CELLS // (groups * places), 1)
    for start in range(0, features, step):
        some = np.s_[:, :, start : start + step]
        errors = np.stack([sigma[some] ** 2, bound[some], valid[some]], axis=-1)
        cells = np.where(valid[some][..., None], np.concatenate([values[some], errors], -1), 0.0)
        if readings.covers != "none":
            own = confined_sums(cells, timeline.parity, readings.pooled, seen)
            for side, bounds in zip(sides, confined, strict=True):
                bounds.append(_upper_bound(own, side))
        usual: dict[int, Floats] = {}
        for level, sums in enumerate(window_sums(cells, timeline.parity, readings.pooled, windows)):
            count = np.where(sums[..., -1] > 0.5, sums[..., -1], np.nan)
            variance = np.maximum(sums[..., -3], 0) / count**2
            noise = sigmas[level] * np.sqrt(variance + readings.jitter**2 / count)
            for side, table in zip(sides, counted, strict=True):
                size = _size(sums, side) / count
                counts = size - noise > np.maximum(usual.get(side, 0.0), readings.known)
                counts |= _covered(readings, level, count)
                if not level:  # a window of both kinds of group may hold only one
                    usual[side] = np.concatenate([size[:, :2], np.fmax.reduce(size, 1)[:, None]], 1)
                window, kind, place, feature = at = np.nonzero(counts)
                error = sums[..., -2][at] / count[at]
                low = size[at] - np.hypot(noise[at], error)
                spread = np.sqrt(variance[at])
                high = size[at] + np.hypot(Z95 * spread, error)
                first, last = (ends[window] for ends in windows[level])
                where = first, last, kind, place, feature + start
                table.append(np.column_stack([size[at], noise[at], low, high, *where, spread]))

    typical = float(
        np.nanmax(median(np.where(valid[few], sigma[few], np.nan).reshape(-1, features)))
    )
    one_reading = (float(sigmas[-1]) + MISS_SIGMAS) * math.hypot(typical, readings.jitter)
    luck = largest_noise(parts, 2 * places * features * (seen if readings.covers == "each" else 1))
    estimates = []
    for side, tables, bounds in zip(sides, counted, confined, strict=True):
        rows = np.vstack(tables)
        found = _summary(rows, readings, timeline, side)
        if bounds:
            (end, end_sigma), high_sigma = max(bounds), float(rows[rows[:, 3].argmax(), -1])
            sensitivity = Sensitivity(
                (luck + Z95) * high_sigma, end - found.high, (luck + MISS_SIGMAS) * end_sigma,
                one_reading, seen, timeline.group_s,
            )  # fmt: skip
            found = replace(found, sensitivity=sensitivity)
        estimates.append(found)
    return estimates


def _size(sums: Floats, side: int) -> Floats:
    return side * sums[..., 0] if side else np.sqrt(np.sum(sums[..., :-3] ** 2, axis=-1))


def _upper_bound(sums: Floats, side: int) -> tuple[float, float]:
    """Of the largest of these looks, with that look's σ."""
    sigma = np.sqrt(np.maximum(sums[:, -3], 0))
    ends = (_size(sums, side) + np.hypot(MISS_SIGMAS * sigma, sums[:, -2])) / sums[:, -1]
    if not len(ends):
        return -math.inf, 0.0
    at = ends.argmax()
    return float(ends[at]), float(sigma[at] / sums[at, -1])


def _covered(readings: Readings, level: int, count: Floats) -> Mask:
    if readings.covers == "each" or (readings.covers == "places" and not level):
        return np.asarray(count > 0)
    covered = np.zeros(count.shape, np.bool_)
    if readings.covers == "mean" and not level:
        covered[:, 2, -1] = count[:, 2, -1] > 0
    return covered


def _summary(table: Floats, readings: Readings, timeline: Timeline, side: int) -> Estimate:
    if not len(table):
        return Estimate(0.0)
    size, noise, low, high, first, last = table.T[:6]
    found = between(low.max() if side else max(low.max(), 0.0), high.max())
    # The surest look is named, and of equal ones the widest, unless a brief one is clearly larger.
    sure = size - noise
    named = int(np.flatnonzero(sure >= sure.max() - 1e-9 * abs(sure.max()))[-1])
    brief = np.where(last - first < len(timeline.parity), size - 0.6 * noise, -np.inf)
    if brief.max() > high[named]:
        named = int(brief.argmax())
    is_brief = (last - first)[named] < len(timeline.parity) and sure[named] > 0
    if found.low <= 0 <= found.high and not is_brief:
        return found
    *where, feature = table[named, 4:9].astype(int).tolist()
    alike = (table[:, [4, 5, 7, 8]] == table[named, [4, 5, 7, 8]]).all(axis=1)
    if {0, 1} <= set(table[alike & (size >= low[named]), 6]):  # A and B groups do not differ
        where[2] = 2
    read = ~np.isnan(readings.values.reshape(*readings.values.shape[:2], -1)).all(axis=2)
    found = located(found, timeline, read, *where)
    return found.noting(readings.features[feature]) if len(readings.features) else found


def located(
    found: Estimate, timeline: Timeline, read: Mask, first: int, last: int, kind: int, place: int
) -> Estimate:
    """With the name of a look. `read` marks the (groups, places) that have a reading."""
    is_one_pulse = read.shape[1] > max(place, 1)
    held = read[:, place] if is_one_pulse else read.any(axis=1)
    held = held & ((timeline.parity == kind) | (kind == 2))
    rows = np.flatnonzero(held[first:last]) + first
    is_steady = len(rows) == held.sum() or timeline.start_s is None
    names = [f"pulse {place + 1}"] * is_one_pulse
    if kind < 2 and (is_steady or len(rows) > 1) and read[timeline.parity != kind].any():
        names.append(f"{'AB'[kind]} groups")
    found = replace(found, place=" of ".join(names)).noting(" of ".join(names))
    if is_steady or timeline.start_s is None:
        return found
    start_s = max(float(timeline.start_s[rows[0]]), 0.0)
    end_s = float(timeline.start_s[rows[-1]]) + _GROUP_S
    when = f"from {start_s:.2f} to {end_s:.2f} s"
    found = replace(found, span_s=(start_s, end_s))
    return found.noting(when if len(rows) > 1 else f"the group at {start_s:.2f} s")
