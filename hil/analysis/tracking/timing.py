"""Where a receiver takes its station's next groups to be."""

import math
from dataclasses import replace

import numpy as np

from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.frontend.blocks import Array
from hil.analysis.record import record
from hil.analysis.tracking.discriminators import Schedule, Template
from hil.analysis.tracking.loop import Loop
from waveforms.pulse import Code

_EARLIEST_US = -30.0  # a pulse that starts before this has lost its tracking point
_SAME_CLOCK = 3e-8  # what the first-order relation of period to carrier leaves at 170 ppm


@record
class Handover:
    """All that a receiver starts from."""

    start_us: float  # of the envelope of an A group
    period_us: float
    period_std_us: float
    carrier_offset: float  # rad/µs
    template: Template
    rate_weight: float = Loop.rate_weight  # see `Loop`


def tied_period_us(gri_us: int, carrier_offset: Array | float, tuning: float) -> Array:
    """The period if one clock drives carrier and envelope, but for `tuning` rad a group."""
    return np.asarray((RADIANS_PER_US * gri_us + tuning) / (RADIANS_PER_US + carrier_offset))


@record
class Timing:
    """The state after group number `group`. Even groups carry code A."""

    code: Code
    group: int
    loop: Loop
    tuning: float = 0.0  # rad a group that the carrier turns, besides the loop's time
    ecd_us: float = 0.0  # the gate's envelope against the loop's time
    drift_us: float = 0.0  # and its change, a group

    @property
    def period_us(self) -> float:
        return self.loop.gri_us + self.loop.rate_us + self.drift_us

    def start_us(self, ahead: int) -> float:
        last_us = self.group * self.loop.gri_us + self.loop.time_us + self.ecd_us
        return last_us + ahead * self.period_us

    def schedule(self, count: int) -> Schedule:
        ahead = np.arange(1, count + 1)
        group, time_us = self.group + ahead, self.loop.time_us + ahead * self.loop.rate_us
        return Schedule(
            self.code,
            group,
            self.start_us(0) + ahead * self.period_us,
            self.tuning * group - RADIANS_PER_US * time_us - math.pi / 2,
            (self.tuning - RADIANS_PER_US * self.loop.rate_us) / self.period_us,
            self.period_us / self.loop.gri_us - 1,
        )

    def advanced(self, count: int, loop: Loop) -> "Timing":
        ecd_us = self.ecd_us + count * self.drift_us
        return replace(self, group=self.group + count, loop=loop, ecd_us=ecd_us)

    def moved(self, time_us: float, gate_us: float, drift_us: float = 0.0) -> "Timing":
        loop = replace(self.loop, time_us=self.loop.time_us + time_us)
        ecd_us = self.ecd_us + gate_us - time_us
        return replace(self, loop=loop, ecd_us=ecd_us, drift_us=self.drift_us + drift_us)

    def from_handover(self, given: Handover, first: bool) -> "Timing":
        """The `first` numbers the groups from the capture's first A group; later ones run on."""
        gri_us, period_us, group = self.loop.gri_us, given.period_us, self.group
        if first:
            first_us = (given.start_us + 1) % (2 * period_us) - 1  # on time is 0, not 2·GRI
            group = math.ceil((self.start_us(1) + _EARLIEST_US - first_us) / period_us) - 1
            start_us = first_us + group * period_us
        else:
            away_us = given.start_us + group % 2 * period_us - self.start_us(0)
            start_us = self.start_us(0) + math.remainder(away_us, 2 * period_us)
        # Where one clock drives both, the carrier gives the period far better than the envelope.
        tuning, tied_us = self.tuning, tied_period_us(gri_us, given.carrier_offset, self.tuning)
        if abs(tied_us - period_us) < _SAME_CLOCK * gri_us:
            period_us = float(tied_us)
        else:
            tuning = given.carrier_offset * period_us + RADIANS_PER_US * (period_us - gri_us)
        loop = replace(
            self.loop,
            time_us=start_us - group * gri_us - self.ecd_us,
            rate_us=period_us - gri_us,
            rate_weight=given.rate_weight,
        )
        return Timing(self.code, group, loop, tuning, self.ecd_us)
