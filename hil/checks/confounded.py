"""Finds the stations that a plan lays on one another throughout.

Another division of the same samples between such stations may fit nearly as well, so one may be
missed, misplaced or found twice. The rule reads the plan, since a missed station has no readings.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hil.analysis.measurement import MIN_GROUPS
from waveforms.pulse import PULSE_WIDTH_US
from waveforms.schedule import Schedule
from waveforms.station import NINTH_SLOT, Station

# Empirical, and held by tests/hil/checks/test_confounded.py.
_CLEAR_PULSES = 8 * MIN_GROUPS
_NEIGHBOURING_US = 50
_SPAN_US = 60e6  # neighbours move by several pulses in this time, and multiples never move


def confounded(stations: Sequence[Station], start_us: float, end_us: float) -> frozenset[str]:
    """The names of those that hardly come clear, and of those that stay on them."""
    if not any(_keep_step(one, other) for one in stations for other in stations):
        return frozenset()
    sent = Schedule(stations).pulses(start_us, min(end_us, start_us + _SPAN_US))
    names: set[str] = set()
    for station, own in zip(stations, sent, strict=True):
        starts_us = own.start_us[own.slot < NINTH_SLOT]
        hits = {
            other: hit
            for other, its in zip(stations, sent, strict=True)
            if other is not station and (hit := _overlapped(starts_us, its.start_us)).any()
        }
        staying = [other for other in hits if _keep_step(station, other)]
        if staying and (~np.any(list(hits.values()), axis=0)).sum() < _CLEAR_PULSES:
            names |= {station.name, *(other.name for other in staying)}
    return frozenset(names)


def _keep_step(one: Station, other: Station) -> bool:
    """Their GRIs differ, but successive groups meet at nearly the same place."""
    short_us, long_us = sorted((one.gri_us, other.gri_us))
    return short_us < long_us and abs(math.remainder(long_us, short_us)) <= _NEIGHBOURING_US


def _overlapped(own_us: NDArray[np.float64], other_us: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which of the pulses that start at `own_us` overlap one at `other_us`, which ascends."""
    first, end = np.searchsorted(other_us, [own_us - PULSE_WIDTH_US, own_us + PULSE_WIDTH_US])
    return np.asarray(first < end)
