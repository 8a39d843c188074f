"""What acquisition hands over, and estimation keeps up to date: a station's time and frequency."""

import numpy as np

from hil.analysis.frontend.blocks import Array
from hil.analysis.record import record
from waveforms.pulse import CYCLE_US, SLOTS_US, Code

RADIANS_PER_US = 2 * np.pi / CYCLE_US
_GROUP_LENGTH_US = SLOTS_US[-1] + 500


@record
class Track:
    """Group g starts at origin + g·GRI·(1 + clock_offset)."""

    gri_us: int
    code: Code
    origin_us: float
    clock_offset: float
    carrier_offset: float  # rad/µs
    level: float
    template: Array | None = None  # a profile whose ground wave has amplitude 1
    paths: int = 1
    envelope_drift: float = 0.0  # against the carrier, where one clock does not drive both

    @property
    def period_us(self) -> float:
        return self.gri_us * (1 + self.clock_offset)

    def has_rate_of(self, other: "Track") -> bool:
        """One GRI, or one period taken for two GRIs with different clock offsets."""
        return self.gri_us == other.gri_us or abs(self.period_us - other.period_us) < 1

    def is_beside(self, other: "Track") -> bool:
        """On one rate, and too close to be another station of the chain."""
        apart_us = (self.origin_us - other.origin_us + _GROUP_LENGTH_US) % self.period_us
        return self.has_rate_of(other) and apart_us < 2 * _GROUP_LENGTH_US
