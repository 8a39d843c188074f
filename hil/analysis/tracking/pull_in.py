"""Out of lock: whether the station is at the gate, by its whole pulses."""

from dataclasses import field

import numpy as np

from hil.analysis.frontend.arrays import power
from hil.analysis.frontend.blocks import Array
from hil.analysis.record import record
from hil.analysis.tracking import thresholds
from hil.analysis.tracking.batch import Batch
from hil.analysis.tracking.discriminators import Template, scatter
from waveforms.pulse import CYCLE_US

MAX_GROUPS = 256


@record
class Signal:
    amplitude: complex  # against the schedule
    groups: int
    identified: bool  # its envelope is known to be within half a cycle of the gate


@record
class PullIn:
    """For each recent group: w, w², w·mean, w·|mean|², w·slope and w²·(the slope's variance)."""

    terms: Array = field(default_factory=lambda: np.zeros((6, 0), complex))

    def added(self, b: Batch, template: Template) -> "PullIn":
        by_slope = b.slope_variance / template.slope_noise
        weight = 1 / np.maximum(scatter(b.readings.whole) / 8, by_slope)
        terms = (1, weight, b.mean, power(b.mean), b.slope, weight * b.slope_variance)
        fresh = [weight * term for term in terms]
        return PullIn(np.concatenate([self.terms, fresh], axis=1)[:, -MAX_GROUPS:])

    def signal(self) -> Signal | None:
        """From the fewest of the last 2, 4, 8, … groups that stand out, and lie near the gate.

        A hit by a station with the same code leaves no scatter within a group, so they must stand
        out of the scatter among the groups too.
        """
        spans = 2 ** np.arange(1, self.terms.shape[1].bit_length())
        sums = self.terms[:, ::-1].cumsum(axis=1)[:, spans - 1]
        weight, squares, mean, total, slope, slope_variance = sums
        size = power(mean) + 1e-60
        late_us = np.abs((slope * mean.conj()).real) / size
        std_us = np.sqrt(slope_variance.real / size / 2)
        snr = size / weight.real
        excess = total.real - snr - thresholds.LIMITER_SIGMAS**2 * (spans - 1)  # χ² beyond noise
        among = excess / ((weight**2 / squares).real - 1 + 1e-9)  # by its degrees of freedom
        there = snr > thresholds.LOCK_SNR * np.maximum(among, 1)
        there &= late_us < 1.5 * CYCLE_US + thresholds.LIMITER_SIGMAS * std_us
        if not there.any():
            return None
        k = int(there.argmax())
        identified = late_us[k] < CYCLE_US / 2 and std_us[k] < thresholds.IDENTIFIED_STD_US
        return Signal(complex(mean[k] / weight[k]), int(spans[k]), bool(identified))
