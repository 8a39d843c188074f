"""The correlators: what a receiver reads off each pulse, at the times and phases that it expects.

Each row of a result depends on that group's samples alone.
"""

from functools import cached_property

import numpy as np

from hil.analysis.detection.pulses import WIDTH, delayed
from hil.analysis.estimation.shape import BODY, LEAD, OMEGA, PROFILE, energy, unit_slope
from hil.analysis.frontend.arrays import energies, fft, phasor, power, windows
from hil.analysis.frontend.blocks import SAMPLE_US, Array
from hil.analysis.record import record
from hil.analysis.tracking import thresholds
from hil.analysis.tracking.samples import Samples
from hil.gri.receiver import TRACKING_POINT_US
from waveforms.pulse import PHASE_CODES, Code, envelope

SLOT_US = 1000.0 * np.arange(9)  # pulses 1 to 8, then the data pulse, which is coded like pulse 8
MEAN = np.full(8, 1 / 8, complex)  # `pulses @ MEAN` is quicker than `mean(axis=1)`
_SLOT_SAMPLES = (SLOT_US / SAMPLE_US).astype(np.intp)
_SIGNS = {code: signs[:, [*range(8), 7]] for code, signs in PHASE_CODES.items()}
_MIDDLE_US = float(SLOT_US[:8].mean())
_FRACTIONS_US = SAMPLE_US * np.linspace(0, 1, 33)[:, None]
_ADVANCE = phasor(OMEGA * _FRACTIONS_US)
_GATE = np.zeros(PROFILE)
_GATE[LEAD + (TRACKING_POINT_US / SAMPLE_US).astype(int)] = envelope(TRACKING_POINT_US)
GATE = np.fft.fft(_GATE)  # the spectrum of the samples at the tracking point


@record
class Template:
    """The pulse that a receiver expects, sky wave included. Its ground wave has amplitude 1."""

    spectrum: Array

    @cached_property
    def kernels(self) -> Array:
        """By which this pulse reads 1 at the tracking point, 1 as a whole, and 0 µs late."""
        pulse, gate = self.spectrum, GATE
        at_gate = np.vdot(gate, pulse) / PROFILE
        # A sky wave that reaches the gate turns it. The loop follows that, so the others must too.
        turn = abs(at_gate) / at_gate if abs(np.angle(at_gate)) > thresholds.TEMPLATE_TURN else 1
        return np.stack(
            [gate / abs(at_gate), turn * pulse / energy(pulse), turn * unit_slope(pulse)]
        )

    @cached_property
    def taps(self) -> Array:
        """As (fraction of a sample, kernel, sample)."""
        return np.stack([delayed(kernel).conj() for kernel in self.kernels], axis=1)

    @cached_property
    def energy(self) -> float:
        return float(energy(self.spectrum))

    @cached_property
    def slope_noise(self) -> float:
        """The noise in the slope's reading over that in the whole pulse's, in µs²."""
        return float(energy(self.kernels[2]) / energy(self.kernels[1]))


@record
class Schedule:
    """Where a receiver expects its next groups."""

    code: Code
    group: Array  # even groups carry code A
    start_us: Array  # of the envelope
    phase: Array  # of the carrier there
    carrier_offset: float  # rad/µs
    clock_offset: float

    @cached_property
    def place(self) -> tuple[Array, Array]:
        """The sample before each group's start, and the fraction of a sample that is left."""
        at = (self.start_us + _MIDDLE_US * self.clock_offset) / SAMPLE_US
        index = np.floor(at)
        return index.astype(np.intp), at - index

    @cached_property
    def wipe(self) -> Array:
        """What takes the phase code and the carrier off each slot."""
        turn = np.exp(-1j * self.phase)[:, None] * np.exp(-1j * self.carrier_offset * SLOT_US)
        return np.asarray((_SIGNS[self.code][self.group % 2] * turn).astype(np.complex64))

    def windows(self, samples: Samples, first: int = BODY.start, width: int = WIDTH) -> Array:
        """As (group, slot, sample), from sample `first` of a profile."""
        index = self.place[0] - LEAD + first
        x = samples.span(int(index[0]), int(index[-1] + _SLOT_SAMPLES[-1]) + width)
        return windows(x, index[:, None] - index[0] + _SLOT_SAMPLES, width)


@record
class Readings:
    """Pulses 1 to 8 as (groups, pulses). One that is as expected reads its amplitude, or 0 late."""

    gate: Array  # at the tracking point
    whole: Array  # by the matched filter
    slope: Array  # amplitude times µs late

    def first(self, count: int) -> "Readings":
        return Readings(self.gate[:count], self.whole[:count], self.slope[:count])


def correlate(bodies: Array, schedule: Schedule, template: Template) -> Readings:
    taps = template.taps
    row = (schedule.place[1] * (len(taps) - 1) + 0.5).astype(np.intp)
    read = (taps[row] @ bodies[:, :8].transpose(0, 2, 1)) * schedule.wipe[:, None, :8]
    return Readings(*read.transpose(1, 0, 2).astype(np.complex128, order="C"))


def aligned_spectra(bodies: Array, fraction: Array) -> Array:
    """Spectra of profiles that hold these windows, each advanced by a fraction of a sample."""
    profiles = np.zeros((len(bodies), PROFILE), np.complex64)
    profiles[:, BODY] = bodies
    return np.asarray(fft(profiles) * _ADVANCE[(32 * fraction + 0.5).astype(int)])


def is_clear(interference: Array, level: float, noise: float) -> Array:
    """Which pulses `blank` keeps. Leaving one out costs more than a disturbance under the noise."""
    least = max(thresholds.BLANKED_SHARE * level, thresholds.BLANKED_SIGMAS * noise**0.5)
    return np.asarray(np.abs(interference) < least)


def scatter(pulses: Array) -> Array:
    """The variance among each group's pulses. The phase codes make an interferer's differ."""
    return np.asarray((energies(pulses) - 8 * power(pulses @ MEAN)) / 7)
