"""Successive groups as a receiver reads them. No row depends on a later group."""

import numpy as np

from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.frontend.arrays import energies, power
from hil.analysis.frontend.blocks import Array
from hil.analysis.record import record
from hil.analysis.tracking.demodulator import Symbols
from hil.analysis.tracking.discriminators import MEAN, Readings, Schedule, scatter


@record
class Batch:
    schedule: Schedule
    windows: Array
    symbols: Symbols
    readings: Readings  # with the Eurofix shifts taken out
    mean: Array  # of each group's whole pulses
    slope: Array  # and of their slopes
    slope_variance: Array

    @classmethod
    def of(
        cls, schedule: Schedule, windows: Array, r: Readings, symbols: Symbols, slope_noise: float
    ) -> "Batch":
        unshift = symbols.unshift
        r = Readings(r.gate * unshift, r.whole * unshift, r.slope * unshift)
        variance = np.maximum(scatter(r.slope), slope_noise) / 8
        return cls(schedule, windows, symbols, r, r.whole @ MEAN, r.slope @ MEAN, variance)

    def late_us(self, level: float) -> tuple[Array, Array]:
        """Each envelope's time against the gate, and its variance.

        The slope is taken in phase with its own group, so a step of the carrier does not hide it.
        """
        variance = self.slope_variance * np.maximum(power(self.mean), level**2) / (2 * level**4)
        return (self.slope * self.mean.conj()).real / level**2, variance

    def mean_pulses(self, offsets_us: Array) -> tuple[Array, Array]:
        """Of the first groups, for a loop so far off the schedule; and their variance a sample."""
        count = len(offsets_us)
        taps = self.schedule.wipe[:count, :8] * self.symbols.unshift[:count]
        taps *= np.exp(1j * RADIANS_PER_US * offsets_us)[:, None] / 8
        windows = self.windows[:count, :8]
        rows = (taps.astype(np.complex64)[:, None] @ windows)[:, 0]
        total = energies(self.windows[:count])[:, :8].sum(axis=1) / 8
        variance = np.maximum(total - energies(rows), 1e-4 * total)  # float32 cancels
        return rows, variance / 7 / rows.shape[1]
