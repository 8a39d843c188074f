"""Measures a receiver's output: against itself, and against the joint fit of all stations."""

from array import array

import numpy as np

from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.frontend.blocks import Array
from hil.analysis.measurement import MAX_CLOCK_OFFSET, Floats, Series, Settings
from hil.analysis.tracking import thresholds
from hil.analysis.tracking.stability import detrended, stability
from hil.analysis.tracking.tracker import Output
from hil.result import Lock, LockEvent
from waveforms.pulse import CYCLE_US, PEAK_US, PULSE_WIDTH_US


def _wrapped(time_us: Array, period_us: float = CYCLE_US) -> Array:
    return (time_us + period_us / 2) % period_us - period_us / 2


class LockLog:
    """Figures count from the first lock. For a cold start, that is the first in the right cycle.

    A lock on another station is in the series, as the receiver gave it, but counts as none.
    """

    def __init__(self, gri_us: int, settings: Settings, wide: bool) -> None:
        self._gri_us, self._settings, self._wide = gri_us, settings, wide
        self._start_us, self._time_us = array("d"), array("d")
        self._locked = bytearray()  # on this station
        self._truth: Array = np.zeros((4, 0))
        self._first: int | None = None
        self._error_sum_us, self._errors, self._wander_us = 0.0, 0, 0.0
        self._known_events = 0
        self.events: list[LockEvent] = []

    def add(self, outputs: list[Output], truth: Array, events: list[LockEvent]) -> None:
        """`truth` has rows of the joint fit's group numbers, starts, their std and its phases."""
        if not outputs:
            return
        columns = [
            (o.group, o.start_us, o.time_us, o.phase, o.ecd_us + 0 * o.phase) for o in outputs
        ]
        group, start_us, time_us, phase, ecd_us = np.concatenate(columns, axis=1)
        before, locked = len(self._time_us), np.isfinite(time_us)
        self._start_us.frombytes(start_us.tobytes())
        self._time_us.frombytes(time_us.tobytes())
        if self._settings.start == "warm":
            self._begin(before, locked)
        truth = self._truth = truth if truth.size else self._truth[:, -1:]
        if truth.size:
            near = np.searchsorted(truth[1, :-1], start_us - self._gri_us / 2)
            true_group, due_us, std_us, true_phase = truth[:, near]
            late_us = start_us - due_us
            locked &= self._is_on_station(late_us, group - true_group, std_us)
            if self._first is None:
                self._begin(before, locked & self._is_in_cycle(late_us, ecd_us, std_us))
            if self._first is not None:
                known = locked & (np.abs(late_us) < self._gri_us / 2)
                known[: max(self._first - before, 0)] = False
                error_us = _wrapped((true_phase - phase)[known] / RADIANS_PER_US)
                self._add_errors(start_us[known], error_us)
        self._locked += locked.tobytes()
        if self._first is not None:
            since_s = self._start_us[self._first] * 1e-6
            self.events += [e for e in events[self._known_events :] if e.at_s > since_s]
        self._known_events = len(events)

    def _begin(self, before: int, locked: Array) -> None:
        if self._first is None and locked.any():
            self._first = before + int(locked.argmax())

    def _is_on_station(self, late_us: Array, groups_ahead: Array, std_us: Array) -> Array:
        """Whether the gate is on its pulses, or in an outage where they may have drifted to."""
        apart_us = _wrapped(late_us - groups_ahead * self._gri_us, 2 * self._gri_us)
        reach_us = PULSE_WIDTH_US + 2 * std_us + MAX_CLOCK_OFFSET * np.abs(late_us)
        return np.asarray(np.abs(apart_us) < reach_us)

    def _is_in_cycle(self, late_us: Array, ecd_us: Array, std_us: Array) -> Array:
        """Whether the gate is on the ground wave's edge, and the tracked cycle is the one there."""
        if not self._wide:
            return np.asarray(np.abs(late_us) < PEAK_US + 2 * std_us)
        on_edge = np.abs(late_us) < CYCLE_US / 2 + 2 * std_us
        return np.asarray(
            on_edge & (np.abs(late_us - ecd_us) < thresholds.OTHER_CYCLE_US + 2 * std_us)
        )

    def _add_errors(self, start_us: Array, error_us: Array) -> None:
        """A loop that is pushed into another cycle has slipped too, whether or not it notices."""
        self._error_sum_us += float(error_us.sum())
        self._errors += len(error_us)
        wander_us = np.concatenate(([self._wander_us], error_us))
        wander_us[1:] = self._wander_us + _wrapped(wander_us[1:] - wander_us[:-1]).cumsum()
        at = 1
        while (beyond := np.abs(wander_us[at:]) > thresholds.OTHER_CYCLE_US).any():
            at += int(beyond.argmax())
            cycles = 1 if wander_us[at] > 0 else -1
            wander_us -= cycles * CYCLE_US
            at_s = start_us[at - 1] * 1e-6
            self.events.append(LockEvent(kind="cycle_slip", at_s=at_s, cycles=cycles))
            at += 1
        self._wander_us = float(wander_us[-1])

    def series(self) -> Series:
        return Series(np.array(self._start_us) * 1e-6, np.array(self._time_us) * 1e3)

    def detrended_ns(self) -> tuple[Floats, Floats]:
        """Without the first two time constants of lock, or the first quarter if that is less."""
        series = self.series()
        toa_ns = np.where(np.array(self._locked, bool), series.toa_ns, np.nan)
        toa_ns[: self._first] = np.nan
        locked = np.flatnonzero(np.isfinite(toa_ns))
        # A search gives the time to within a pair of groups.
        toa_ns[locked] = np.unwrap(toa_ns[locked], period=2e3 * self._gri_us)
        settling = min(2e6 * self._settings.time_constant_s / self._gri_us, len(locked) / 4)
        toa_ns[locked[: int(settling)]] = np.nan
        return series.time_s, detrended(toa_ns) if len(locked) >= 3 else toa_ns * np.nan

    def lock(self, identified: bool) -> Lock:
        first, toa_ns = self._first, self.detrended_ns()[1]
        known = int(np.isfinite(toa_ns).sum())
        kinds = [event.kind for event in self.events]
        return Lock(
            fraction=0.0 if first is None else float(np.array(self._locked[first:]).mean()),
            losses=kinds.count("loss"),
            cycle_slips=kinds.count("cycle_slip"),
            toa_std_ns=np.sqrt(np.nansum(toa_ns**2) / (known - 2)) if known > 2 else None,
            time_to_lock_s=None if first is None else (self._start_us[first] + self._gri_us) * 1e-6,
            toa_bias_ns=1e3 * self._error_sum_us / self._errors if self._errors else None,
            time_constant_s=self._settings.time_constant_s,
            cycle_identified=identified and first is not None,
            events=sorted(self.events, key=lambda event: event.at_s),
            stability=stability(toa_ns, self._gri_us * 1e-6),
        )
