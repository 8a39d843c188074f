"""The carrier loop and the lock detector: one step a group.

The loop is of second order and critically damped: with θ = exp(−GRI/τ), time moves by
(1 − θ²)·error and rate by (1 − θ)²·error. The error is linear in the samples.
"""

import math
from cmath import rect
from dataclasses import replace

import numpy as np

from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.frontend.blocks import Array
from hil.analysis.record import record
from hil.analysis.tracking import thresholds
from hil.analysis.tracking.discriminators import MEAN
from hil.gri.receiver import DETECTOR_S, DETECTOR_STD, START_GAIN, UNLOCK_BELOW, loop_gains
from waveforms.pulse import CYCLE_US

_START_WEIGHT = START_GAIN - 1  # of the phase at lock, in groups: it comes from whole pulses
_SCHEDULE_US = 2.0  # readings are made afresh when the loop has moved this far from their gates


@record
class Loop:
    """Its state after a group. Time is the tracked cycle's arrival less group·GRI."""

    gri_us: int
    time_constant_s: float
    time_us: float
    rate_us: float  # a group
    rate_weight: float = 1e15  # of the starting rate: a group's variance over that of the rate
    steps: int = 0
    detector: float = 1.0

    def coasted(self, groups: int) -> "Loop":
        return replace(self, time_us=self.time_us + groups * self.rate_us)

    def _gains(self, count: int) -> tuple[Array, Array]:
        """At first those of a least-squares line through the start and all groups since."""
        k = self.steps + np.arange(1.0, count + 1)
        s0 = _START_WEIGHT + k
        s1 = _START_WEIGHT * (k + 1) + k * (k - 1) / 2
        s2 = self.rate_weight + _START_WEIGHT * (k + 1) ** 2 + k * (k - 1) * (2 * k - 1) / 6
        alpha, beta = loop_gains(self.gri_us, self.time_constant_s)
        determinant = s0 * s2 - s1**2
        return np.maximum(s2 / determinant, alpha), np.maximum(s1 / determinant, beta)

    def run(self, gate: Array, used: Array, noise: float) -> tuple["Loop", Array]:
        """The state after these groups, and how far it was from the coasting loop at each.

        `gate` has the pulses read against the coasting loop, over their amplitude, and `noise`
        their noise power. It stops early when lock is lost, or the readings no longer fit.
        """
        limit = 1 + thresholds.LIMITER_SIGMAS * math.sqrt(noise)
        limited = (gate * (limit / np.maximum(np.abs(gate), limit))) @ MEAN
        # A group that is hit counts for no less than one that is absent, so one cannot break lock.
        least = -thresholds.LIMITER_SIGMAS * math.sqrt(noise / 16)
        # At DETECTOR_STD, noise alone breaks lock in 1e-10 of the groups.
        smoothing = min(
            -math.expm1(-self.gri_us * 1e-6 / DETECTOR_S),
            4 * DETECTOR_STD**2 / (noise / 8 + 1e-30),
        )
        alphas, betas = self._gains(len(gate))
        errors_us = gate @ MEAN / -RADIANS_PER_US
        # A group that moves the loop by a whole cycle has done all the harm that it can.
        errors_us /= np.maximum(alphas * np.abs(errors_us) / CYCLE_US, 1)
        columns = (errors_us, limited, used, alphas, betas)
        offset_us, rate_us, detector, offsets_us = 0.0, 0.0, self.detector, []
        for linear, bounded, share, alpha, beta in zip(*(c.tolist() for c in columns), strict=True):
            offset_us += rate_us
            turn = rect(1.0, RADIANS_PER_US * offset_us)
            error_us = (linear * turn).imag
            offset_us += alpha * error_us
            rate_us += beta * error_us
            detector += smoothing * (max((bounded * turn).real, least) - share * detector)
            offsets_us.append(offset_us)
            if detector < UNLOCK_BELOW or abs(offset_us) > _SCHEDULE_US:
                break
        after = replace(
            self,
            time_us=self.time_us + len(offsets_us) * self.rate_us + offset_us,
            rate_us=self.rate_us + rate_us,
            steps=self.steps + len(offsets_us),
            detector=detector,
        )
        return after, np.array(offsets_us)

    def outlasted(self, groups: int) -> bool:
        """Whether it has run so long, or was handed a rate that needs no proving."""
        return self.steps > groups or self.rate_weight == Loop.rate_weight

    @property
    def holds(self) -> bool:
        return self.detector >= UNLOCK_BELOW
