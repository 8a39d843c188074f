"""Covers the time between a station's pulses with frames that lie alike in every group."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hil.acceptance.measure.detections import Detections
from hil.acceptance.measure.estimate import Floats, Mask
from hil.acceptance.measure.groups import DATA, PLACES_US, TAIL_US, Grid, Groups
from hil.acceptance.measure.tail import TRAILING_US
from hil.acceptance.measure.worst import median
from waveforms.ldc import DELAYS_US

FRAME_US = 130.0


@dataclass(frozen=True)
class Layout:
    """Where the frames lie."""

    offsets_us: Floats  # (frames,): from the start of pulse 1
    in_tail: Mask  # (frames,): in a pulse's own window
    group_us: Floats  # (groups,): the start of pulse 1, from sample 0 of the segment
    seen: Mask  # (groups, frames): captured, and clear of other stations
    carrier_us: Floats  # (groups,): the time from which the carrier's phase counts


def lay_out(groups: Groups, detected: Detections, start_us: Floats, guard_us: float) -> Layout:
    """`start_us` is (groups, 9): where the pulses start, or NaN."""
    grid = groups.grid
    sent = detected.slots | ~groups.clear[:, :DATA].any(axis=0)
    offsets_us = _offsets_us(grid, sent, detected.data_symbols is not None, guard_us)
    age_us = offsets_us[:, None] + FRAME_US / 2 - PLACES_US[:DATA][sent]
    in_tail = np.any((age_us > 0) & (age_us < TAIL_US - FRAME_US / 4), axis=1)

    late_us = start_us - grid.places_us[:, :DATA]
    group_us = median(late_us.T)
    group_us = np.where(np.isnan(group_us), median(group_us), group_us)
    # A pulse far from its place is judged as such, and is left out here like another station's.
    displaced = np.abs(late_us - group_us[:, None]) > 5
    others_us = {
        segment: np.sort(np.append(own, start_us[displaced & (grid.segment == segment)[:, None]]))
        for segment, own in grid.others_us.items()
    }
    group_us += grid.start_us
    from_us = group_us[:, None] + offsets_us
    seen = grid.holds(from_us - 20, from_us + FRAME_US + 20)
    seen &= replace(grid, others_us=others_us).is_clear(from_us - 200, from_us + FRAME_US)
    return Layout(offsets_us, in_tail, group_us, seen, group_us + detected.drift_us)


def _offsets_us(grid: Grid, sent: Mask, data_pulse: bool, guard_us: float) -> Floats:
    """Where the frames start after pulse 1; they overlap by half."""
    places_us = PLACES_US[:DATA][sent]
    busy_us = [(us, us) for us in (*places_us, grid.gri_us + places_us[0])]
    busy_us += [(PLACES_US[DATA], PLACES_US[DATA] + float(np.ptp(DELAYS_US)))] * data_pulse
    busy_us.sort()
    offsets = []
    for (_, last_us), (next_us, _) in pairwise(busy_us):
        low_us = last_us * grid.clock + TRAILING_US
        high_us = next_us * grid.clock - guard_us - FRAME_US
        offsets.append(
            np.linspace(low_us, high_us, math.ceil(2 * (high_us - low_us) / FRAME_US) + 1)
        )
    return np.concatenate(offsets)
