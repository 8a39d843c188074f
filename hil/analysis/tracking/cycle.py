"""Cycle identification: whether the envelope stays where the tracked cycle says it is."""

import cmath
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.estimation.shape import OMEGA, PROFILE
from hil.analysis.frontend.blocks import Array
from hil.analysis.record import record
from hil.analysis.thresholds import MIN_SKY_DELAY_US
from hil.analysis.tracking import thresholds
from hil.analysis.tracking.discriminators import Template, aligned_spectra
from hil.analysis.tracking.pulse import GroundWave, Profile, ShapeFitter
from waveforms.pulse import CYCLE_US

_REVIEWED = 64  # groups in which the pulse's shape is checked


def limited(late_us: Array, variance: Array) -> tuple[Array, Array]:
    """These times, limited, and their weights. A hit with the same code may show no scatter."""
    variance = variance + thresholds.ENVELOPE_FLOOR_US**2
    most_us = CYCLE_US + thresholds.CHANGE_SIGMAS * np.sqrt(variance)
    return np.minimum(np.maximum(late_us, -most_us), most_us), 1 / variance


def most_from_one_group() -> float:
    """The log likelihood ratio for a slip that a group may give, since it may be hit."""
    return thresholds.SLIP_LOG_RATIO / (thresholds.SLIP_GROUPS - 0.5)


class Step(NamedTuple):
    """In groups from the first new one; negative among the earlier ones."""

    begins: int
    shows: int


def find_step(late_us: Array, weight: Array, earlier: "Envelopes | None" = None) -> Step | None:
    """Page's test for a step of a cycle or more."""
    held = len(earlier.weight) if earlier else 0
    if earlier:
        late_us, weight = np.append(earlier.late_us, late_us), np.append(earlier.weight, weight)
    ratio = CYCLE_US * (np.multiply.outer((1, -1), late_us) - CYCLE_US / 2) * weight
    total = np.zeros((2, len(weight) + 1))
    np.minimum(ratio, most_from_one_group()).cumsum(axis=1, out=total[:, 1:])
    over = total - np.minimum.accumulate(total, axis=1) > thresholds.SLIP_LOG_RATIO
    if not over.any():
        return None
    end = int(over.any(axis=0).argmax())
    return Step(int(total[over[:, end].argmax(), :end].argmin()) - held, end - 1 - held)


@record
class Envelopes:
    """Successive groups in lock."""

    start_us: Array
    late_us: Array  # against the gate
    weight: Array  # 1 / its variance
    pulse: Array  # the mean of its eight, in the loop's phase
    pulse_variance: Array  # per sample
    fraction: Array  # of a sample, by which that pulse is late

    def after(self, earlier: "Envelopes | None", keep: int) -> "Envelopes":
        if earlier is None:
            return self
        pairs = ((getattr(earlier, f.name), getattr(self, f.name)) for f in fields(self))
        return Envelopes(*(np.concatenate(pair)[-keep:] for pair in pairs))

    @property
    def identified(self) -> bool:
        """Whether they show that the tracked cycle is the nearest one."""
        weight = float(self.weight.sum())
        centred = abs(self.weight @ self.late_us) < weight * CYCLE_US / 2
        return bool(centred and weight * thresholds.IDENTIFIED_STD_US**2 > 1)

    def drift(self, std_us: float) -> Array | None:
        """A line through them, if it is significant, starts in the cycle and beats any step.

        `std_us` is how fast the envelope may drift against the carrier, each group.
        """
        x, weighted = np.arange(len(self.weight)), self.weight * self.late_us
        s0, s1 = self.weight.sum() + thresholds.IDENTIFIED_STD_US**-2, self.weight @ x
        s2, y0, y1 = self.weight @ x**2 + std_us**-2, weighted.sum(), weighted @ x
        offset_us, slope_us = np.array([s2 * y0 - s1 * y1, s0 * y1 - s1 * y0]) / (s0 * s2 - s1**2)
        explained = offset_us * y0 + slope_us * y1
        if explained < thresholds.CHANGE_SIGMAS**2 or abs(offset_us) > CYCLE_US / 2:
            return None
        sums, weights = np.abs(weighted[::-1].cumsum()), self.weight[::-1].cumsum()
        step_us = CYCLE_US * np.maximum(np.round(sums / weights / CYCLE_US), 1)
        by_step = (step_us * (2 * sums - step_us * weights)).max()
        return np.asarray(offset_us + slope_us * x) if explained > by_step else None

    def profile(self, late_us: Array, part: slice = slice(None)) -> Profile:
        """Of the latest groups, each moved back by so much; or of a part of those."""
        last = slice(-len(late_us), None)
        spectra = aligned_spectra(self.pulse[last], self.fraction[last])
        if late_us.any():
            spectra *= np.exp(1j * OMEGA * late_us[:, None])
        return Profile.of(spectra[part], self.pulse_variance[last][part])

    def shows_new_shape(self, late_us: Array, template: Template) -> bool:
        """A new path stays in place, but a chain on a near GRI slides by."""
        if len(late_us) < thresholds.NEW_SHAPE_GROUPS:
            return False
        half = len(late_us) // 2
        earlier, later = (self.profile(late_us, part) for part in (slice(half), slice(half, None)))
        return earlier.departs_like(later, template)


@record
class Correction:
    at_us: float  # where the change began
    cycles: int = 0
    time_us: float = 0.0  # the loop's move, cycles included
    gate_us: float = 0.0
    drift_us: float = 0.0  # of the gate, a group
    shape: GroundWave | None = None  # where the pulse has changed


def review(
    seen: Envelopes,
    stepped: int,
    template: Template,
    fitter: ShapeFitter,
    drift_std_us: float,
    gate_level: float | None,
) -> Correction | None:
    """Follow the envelope: by whole cycles where it steps, by the gate where it drifts.

    The averaged pulse has the last word, since a sky wave that changes moves the envelope too.
    `stepped` counts the groups since a step that `find_step` showed, or is 0.
    `gate_level` is what the tracking point has been reading, once the pulse has proved right.
    """
    held, line_us = len(seen.weight), seen.drift(drift_std_us)
    step, still = line_us is None and stepped > 0, line_us is None and not stepped
    if line_us is None:
        line_us = np.zeros(min(stepped or _REVIEWED, held))
    profile = seen.profile(line_us)
    if still and profile.is_of(template):
        return None
    ground = fitter.locate(profile, template)
    if ground is None and not seen.shows_new_shape(line_us, template):
        return None
    ground = ground or fitter.learn(profile)
    move_us, at_us = float(ground.delay_us + line_us[-1]), float(seen.start_us[-len(line_us)])
    drift_us = float(line_us[-1] - line_us[0]) / max(held - 1, 1)
    if ground.template is template:
        cycles = round(move_us / CYCLE_US) if step and fitter.wide else 0
        return None if still else Correction(at_us, cycles, cycles * CYCLE_US, move_us, drift_us)

    if gate_level and fitter.wide and move_us > -MIN_SKY_DELAY_US:
        # A cycle early or late, the tracking point reads 0.5 or 1.5 of its level.
        as_heard = seen.profile(0 * line_us)
        read = np.vdot(template.kernels[0], as_heard.spectrum) / PROFILE
        if abs(abs(read) / gate_level - 1) < 0.5 / 2:
            in_place = _in_place(ground, move_us, complex(read))
            return Correction(at_us, shape=replace(in_place, amplitude=gate_level))
    if not fitter.wide or abs(move_us) < CYCLE_US / 2 + thresholds.CHANGE_SIGMAS * ground.std_us:
        return Correction(at_us, gate_us=move_us, drift_us=drift_us, shape=ground)
    turn_us = -cmath.phase(ground.amplitude) / RADIANS_PER_US  # another path has another phase
    cycles = round((move_us - turn_us) / CYCLE_US)
    return Correction(at_us, cycles, turn_us + cycles * CYCLE_US, move_us, drift_us, ground)


def _in_place(fitted: GroundWave, late_us: float, amplitude: complex) -> GroundWave:
    """The same pulse, with its ground wave taken to be at the gate and of this amplitude."""
    spectrum = fitted.template.spectrum * fitted.amplitude * np.exp(-1j * OMEGA * late_us)
    return GroundWave(0.0, fitted.std_us, amplitude, Template(spectrum / amplitude))
