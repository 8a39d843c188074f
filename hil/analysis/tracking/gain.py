"""Gain control and the noise estimate. Medians over pulses keep hits and gaps out of both."""

import math

import numpy as np

from hil.analysis.frontend.arrays import median, power
from hil.analysis.frontend.blocks import Array
from hil.analysis.record import record
from hil.analysis.tracking import thresholds
from hil.analysis.tracking.discriminators import Readings, Template

_GROUPS = 128  # the averages' length


@record
class Noise:
    """Power in one pulse's readings."""

    gate: float = 1.0
    whole: float = 1.0
    groups: int = 0

    def updated(self, r: Readings, template: Template) -> "Noise":
        """The slope's reading holds no signal, nor does the difference of two at the gate."""
        groups = self.groups + len(r.gate)
        share = len(r.gate) / min(groups, _GROUPS)
        gate = median(power(r.gate[:, 1:] - r.gate[:, :-1])) / 2
        whole = median(power(r.slope)) / template.slope_noise
        # Averaged as logarithms, so that a hit at the start is soon forgotten.
        gate, whole = (
            old ** (1 - share) * (new / math.log(2) + 1e-60) ** share
            for old, new in ((self.gate, gate), (self.whole, whole))
        )
        return Noise(gate, whole, groups)


@record
class Level:
    """A pulse's amplitude, as a whole and at the tracking point."""

    whole: float
    gate: float
    groups: int

    def at_gate(self, noise: Noise) -> float:
        """The whole pulse measures it far better, unless its shape has changed."""
        variance = math.pi / 4 * noise.gate / (8 * min(self.groups, _GROUPS))
        differs = (self.gate - self.whole) ** 2 > thresholds.CHANGE_SIGMAS**2 * variance
        return max(self.gate, self.whole / 2) if differs else self.whole

    def lasts_for(self, mean: Array, noise: Noise) -> int:
        """How many of these groups it serves: up to the third in a row that is over twice it."""
        over = np.abs(mean) > 2 * self.whole + thresholds.CHANGE_SIGMAS * math.sqrt(noise.whole / 8)
        third = np.flatnonzero(over[2:] & over[1:-1] & over[:-2])
        return int(third[0]) + 3 if len(third) else len(mean)

    def updated(self, r: Readings, mean: Array, noise: Noise) -> "Level":
        """Each pulse is taken in phase with its group's `mean`, so jitter does not lower it."""
        size = np.abs(mean)
        turn = (mean.conj() / (size + 1e-30))[:, None]
        whole = max(median((r.whole * turn).real), median(size)) + 1e-30
        # Noise in the mean's phase adds this much power.
        unbiased = math.sqrt(max(1 - noise.whole / 16 / whole**2, 0.25))
        whole, gate = whole * unbiased, median((r.gate * turn).real) * unbiased
        groups = self.groups + len(mean)
        share = len(mean) / min(groups, _GROUPS)
        spread = thresholds.CHANGE_SIGMAS * math.sqrt(noise.whole / (8 * len(mean)))
        # After a jump in level, an average would leave the loop's gain too high for too long.
        if len(size) > 2 and size.min() > 2 * self.whole + spread:
            return Level(whole, gate, len(mean))
        return Level(
            whole=self.whole + share * (min(whole, 2 * self.whole) - self.whole),
            gate=self.gate + share * (min(gate, 2 * self.whole + 4 * spread) - self.gate),
            groups=groups,
        )
