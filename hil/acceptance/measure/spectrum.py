"""The share of each pulse's energy below, within and above 90 to 110 kHz."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.acceptance.measure.aligned import Aligned, band_weights
from hil.acceptance.measure.converter import Bias
from hil.acceptance.measure.estimate import Estimate, Floats
from hil.acceptance.measure.groups import LEAD_US
from hil.acceptance.measure.noise import WINDOW_US, Noise
from hil.acceptance.measure.worst import Readings, Timeline, extremes
from waveforms import pulse
from waveforms.pulse import CARRIER_HZ

_FLOOR = 1.5e-5  # of a share, from summing the spectrum in steps
_SHARE_PER_CLOCK = 0.15  # a standard pulse's change of share for a relative error in frequency


@dataclass(frozen=True)
class Shares:
    values: dict[str, Estimate]  # in per cent, by the key of the limit
    frequencies_hz: Floats
    density: Floats  # share of the energy per Hz, noise removed
    noise_density: Floats  # what was removed


def energy_shares(
    aligned: Aligned, noise: Noise, bias: Bias, timeline: Timeline, stray_energy: Floats
) -> Shares:
    """Over the capture's whole band, with the noise removed.

    `stray_energy` is the mean square amplitude between the pulses, below and above the band, times
    the µs that pass for each pulse. It may be the station's, so it raises the upper ends.
    """
    f_hz = noise.frequencies_hz
    captured = (aligned.end_us + LEAD_US) / WINDOW_US
    signal = aligned.power - noise.power * np.nanmean(captured)
    total, weights = signal.sum(), band_weights(f_hz)
    energies = aligned.energies - captured[..., None] * (weights @ noise.power)
    # An anti-alias filter may have taken up to this much of a standard pulse.
    margin_hz = (bias.band.high_hz - bias.band.low_hz) / 4
    clipped = (f_hz > bias.band.high_hz - margin_hz) | (
        f_hz < bias.band.low_hz + margin_hz * (bias.band.low_hz > 0)
    )
    ideal = np.abs(pulse.spectrum(f_hz - CARRIER_HZ)) ** 2
    lost = ideal * clipped / ideal.sum() / 2
    rounding = bias.rounding**2 / total
    hidden = stray_energy / (total * noise.padding * WINDOW_US)

    def outside(bands: Floats) -> Estimate:
        own = bands @ weights[:2]
        share = own @ signal / total
        levers = noise.padding * (own - share) ** 2  # padding makes neighbouring lines alike
        floor = levers @ noise.variance**2
        variance = floor + 2 * max(levers * noise.variance @ signal, 0)
        # Noise power is χ²-distributed, and its far tail longer than a Gaussian's.
        skew = (
            2 * math.sqrt(floor) / max(float(own @ noise.variance), 1e-30) * floor / (variance or 1)
        )
        bound = math.hypot(
            (2 * bias.flatness * share + _SHARE_PER_CLOCK * bias.clock),
            2 * math.sqrt(floor / noise.windows) / total,
            2 * math.sqrt(max(levers * noise.steady @ signal, 0)) / total,
            own @ lost,
            rounding,
            _FLOOR,
        )
        readings = Readings(
            100 * (energies[..., :2] @ bands / energies[..., 2])[..., None],
            100 * math.sqrt(variance) * (1 + skew) / energies[..., 2:],
            100 * bound,
        )
        # A burst of the lab's also adds its own energy, which grows as its square.
        burst = 100 * noise.matched_sigma**2 / (total * noise.padding)
        burst /= max(float(np.nanmedian(readings.sigma)), 1e-30)
        sizes = [size + burst * size**2 for size in (timeline.interference, timeline.in_step)]
        found = extremes(readings, replace(timeline, interference=sizes[0], in_step=sizes[1]))
        more = 100 * float(bands @ hidden)
        if more > found.uncertainty + 0.01:
            found = found.noting("energy between the pulses may be the station's; find its source")
        return found.changed(lambda e: e.spanning(e.low, e.high + more))

    both = outside(np.ones(2))
    least, most = (replace(e, value=100 - e.value) for e in both.extremes)
    values = {
        "energy_below": outside(np.array([1.0, 0.0])),
        "energy_within": replace(most, lowest=replace(least, lowest=None)),
        "energy_above": outside(np.array([0.0, 1.0])),
    }
    per_hz = 1 / (total * (f_hz[1] - f_hz[0]))
    return Shares(values, f_hz, signal * per_hz, noise.variance * per_hz)


def third_harmonic(aligned: Aligned) -> float:
    """The mean pulse's amplitude about 300 kHz, as a share of that about the carrier."""
    power = np.abs(aligned.sums.sum(axis=(0, 1))) ** 2
    first, third = (np.abs(aligned.frequencies_hz - n * CARRIER_HZ) < 10e3 for n in (1, 3))
    return math.sqrt(power[third].sum() / power[first].sum())
