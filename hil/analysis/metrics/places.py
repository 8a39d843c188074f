"""The sign and time of a station's pulses, by their place in the A and B groups."""

import numpy as np

from hil.analysis import thresholds
from hil.analysis.detection.pulses import DATA
from hil.analysis.measurement import MISPLACED_STEP_US, Places
from hil.analysis.metrics.groups import Groups
from hil.analysis.metrics.lateness import carrier_std_us, envelope_std_us, is_inverted, lateness_us

_STEPS = round(500 / MISPLACED_STEP_US)  # a pulse is looked for up to half-way to the next


class PlaceLog:
    def __init__(self, wide: bool) -> None:
        # In a narrow band, aliasing and gain control move a single envelope by whole cycles.
        self._ripple_us = 0.0 if wide else thresholds.RIPPLE_US
        self._sums = np.zeros((3, 2, DATA), complex)  # of w, w·amplitude and w·lateness
        self._misplaced = np.zeros(_STEPS + 1, np.int64)
        self._inverted = self._unsure = 0
        self._undisturbed = np.zeros(DATA + 1, np.int64)

    def add(self, r: Groups) -> None:
        amplitude, late_us, variance = (v[:, :DATA] for v in (r.amplitude, r.late_us, r.variance))
        terms = np.stack([np.ones_like(amplitude), amplitude, late_us]) / variance
        for parity in (0, 1):
            self._sums[:, parity] += terms[:, r.group % 2 == parity].sum(axis=1)
        absent = (r.presence <= 0.5) & r.captured & r.active[:, None]
        self._unsure += int((absent & ~r.clear & ~r.explained)[:, :8].sum())
        self._undisturbed += (~r.hit & r.captured).sum(axis=0)
        # One of another size has an impulse on it.
        clear = (r.clear & r.explained)[:, :DATA] & np.isfinite(variance)
        clear &= np.abs(np.abs(amplitude) - 1) < 0.1 + 3 * np.sqrt(np.minimum(variance, 1) / 2)
        amplitude, late_us, variance = amplitude[clear], late_us[clear], variance[clear]
        sigmas = thresholds.PULSE_SIGMAS
        inverted = is_inverted(amplitude, late_us, variance, sigmas)
        std_us = np.hypot(envelope_std_us(variance), self._ripple_us)
        least_us = np.abs(lateness_us(amplitude, late_us, sigmas * std_us))
        least_us = (least_us - sigmas * carrier_std_us(variance))[~inverted]
        steps = np.clip(least_us / MISPLACED_STEP_US, 0, _STEPS).astype(np.intp)
        self._misplaced += np.bincount(steps, minlength=_STEPS + 1)
        self._inverted += int(inverted.sum())

    def result(self) -> Places:
        weight = self._sums[0].real
        amplitude, late_us = self._sums[1:] / np.where(weight > 0, weight, 1)
        variance = np.divide(1, weight, out=np.full(weight.shape, np.inf), where=weight > 0)
        return Places(
            amplitude,
            late_us.real,
            variance,
            self._misplaced,
            self._inverted,
            self._undisturbed,
            self._unsure,
        )
