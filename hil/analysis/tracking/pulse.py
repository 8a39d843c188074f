"""The receiver's own average of the pulse, and the ground wave in it."""

import math

import numpy as np

from hil.analysis.detection.pulses import WIDTH
from hil.analysis.estimation import shape
from hil.analysis.estimation.shape import IN_BAND, OMEGA, PROFILE, energy
from hil.analysis.frontend.arrays import energies, median
from hil.analysis.frontend.blocks import Array
from hil.analysis.record import record
from hil.analysis.tracking import thresholds
from hil.analysis.tracking.discriminators import Template

_BAND = np.flatnonzero(IN_BAND)


@record
class Profile:
    """An average of groups' pulses."""

    spectrum: Array
    noise: float  # per sample

    @classmethod
    def of(cls, spectra: Array, variance: Array) -> "Profile":
        """`variance` is each group's, per sample. Their scatter shows the noise in the band."""
        variance = np.maximum(variance.astype(float), median(variance) + 1e-60)
        total = float((1 / variance).sum())
        weight = 1 / (total * variance)
        mean = weight.astype(spectra.dtype) @ spectra
        scattered = weight**2 @ energies(spectra.take(_BAND, axis=1) - mean[_BAND])
        return cls(mean.astype(complex), max(float(scattered) / len(_BAND) / WIDTH, 1 / total))

    def fits(self, model: Array) -> bool:
        misfit = energy((self.spectrum - model) * IN_BAND)
        allowed = thresholds.NEW_SHAPE_POWER * len(_BAND) * self.noise
        return bool(misfit < allowed + thresholds.MODEL_ERROR * energy(model))

    def is_of(self, template: Template) -> bool:
        """Whether it is that pulse, in that place."""
        return self.fits(self._scaled(template))

    def departs_like(self, other: "Profile", template: Template) -> bool:
        """Whether the two differ from that pulse in the same way.

        Their departures' product over the power of their mean is 1 if so, and 0 if unrelated.
        """
        own, others = ((p.spectrum - p._scaled(template))[_BAND] for p in (self, other))
        return bool(np.vdot(own, others).real > energies((own + others) / 2) / 2)

    def _scaled(self, template: Template) -> Array:
        pulse = template.spectrum
        return np.asarray(pulse * np.vdot(pulse, self.spectrum) / np.vdot(pulse, pulse))


@record
class GroundWave:
    delay_us: float
    std_us: float
    amplitude: complex
    template: Template


class ShapeFitter:
    """Finds the ground wave in a profile. It keeps the front end's filter once that is known."""

    def __init__(self, cutoff_hz: float, wide: bool) -> None:
        self.wide, self._cutoff_hz = wide, cutoff_hz
        self._filtered: tuple[float, Array] | None = None  # the SNR it was chosen at, and the pulse

    @property
    def pulses(self) -> tuple[Array, ...]:
        narrow_hz = min(2 * self._cutoff_hz, shape.CYCLE_BANDWIDTH_HZ - 1)
        return shape.receiver_pulses(self._cutoff_hz, math.inf if self.wide else narrow_hz)

    def locate(self, profile: Profile, template: Template) -> GroundWave | None:
        """By the template, if that fits at some delay."""
        fit = shape.fit_paths(profile.spectrum, template.spectrum, profile.noise, 1, False)
        # A sky wave that has changed may pass for a delay, but not at the tracking point.
        gate = template.kernels[0]
        misfit = abs(np.vdot(gate, profile.spectrum - fit.model) / PROFILE) ** 2
        allowed = thresholds.CHANGE_SIGMAS**2 * profile.noise * energy(gate) / 2
        allowed += thresholds.MODEL_ERROR * abs(fit.amplitude[0]) ** 2
        if misfit > allowed or not profile.fits(fit.model):
            return None
        std_us = float(fit.std_us[0]) * math.sqrt(profile.noise)
        return GroundWave(float(fit.delay_us[0]), std_us, complex(fit.amplitude[0]), template)

    def learn(self, profile: Profile) -> GroundWave:
        mean, noise = profile.spectrum, profile.noise
        snr = float(energy(mean)) / noise
        if self._filtered is None or snr > 4 * self._filtered[0]:
            self._filtered = snr, shape.choose_pulse(mean, self.pulses, noise)
        paths = shape.fit_paths(mean, self._filtered[1], noise, 1, self.wide)
        ground = shape.ground_wave(paths)
        delay_us, amplitude = float(paths.delay_us[ground]), complex(paths.amplitude[ground])
        recentre = np.exp(1j * OMEGA * delay_us) / amplitude
        measured, model = np.fft.ifft(mean * recentre), np.fft.ifft(paths.model * recentre)
        template = shape.denoise(measured, model, noise / abs(amplitude) ** 2)[0]
        std_us = float(paths.std_us[ground]) * math.sqrt(noise)
        return GroundWave(delay_us, std_us, amplitude, Template(np.fft.fft(template)))
