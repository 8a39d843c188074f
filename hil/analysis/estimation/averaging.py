"""Averages a station's pulses within each group, and its groups between change points.

Pulses are weighted against the interference on them. On neighbouring or commensurate GRIs it
repeats for many groups, so it does not average out, and would pass for a step or a sky wave.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition.track import Track
from hil.analysis.estimation.change_points import change_points
from hil.analysis.estimation.shape import LEAD, OMEGA, PROFILE, PROFILE_US, energy
from hil.analysis.frontend.arrays import energies, fft, phasor, phasors, power, windows
from hil.analysis.frontend.blocks import SAMPLE_US, Array, Block
from hil.analysis.record import record
from waveforms.pulse import PHASE_CODES, SLOTS_US

_LAGS = np.arange(-25, 26)  # a larger step makes a new track
_DERIVATIVES = (1j * OMEGA) ** np.arange(3)[:, None]
_OVERLAP_US = 150.0  # apart, at which two pulses couple by about 1/e
_REACH_US = SLOTS_US[-1] + 1200  # of a group, with half a slot before it and a sky wave after

# For pulses 1 to 8 of a track's groups: the squared amplitude of the interference that may be left
# on each. It is infinite for a pulse that is not to be used.
Interference = Callable[[Track, Array], Array]


@record
class MeanPulses:
    """Each group's weighted mean pulse. One of weight w has the variance σ²/w."""

    spectra: Array
    start_us: Array
    weight: Array  # 1 for a group that nothing disturbs
    noise_gain: float  # σ² over the variance of a single pulse, in white noise
    interference: float  # σ² of the amplitude, from interference


@record
class Runs:
    """Group by group: the delay and amplitude of the run of groups that it is in."""

    spectra: Array  # each group's mean pulse, aligned on its run
    weight: Array  # 0 where the station is silent
    delay_us: Array
    amplitude: Array
    offset_us: Array  # from the middle of the run
    variance: float  # of the amplitude, for a group of weight 1
    interference: float  # the same, from interference that may not show in the scatter


def interference_of(tracks: Sequence[Track]) -> Interference:
    """From the times and levels of the other tracks, each of which may have a sky wave."""

    def interference(track: Track, group: Array) -> Array:
        start_us = track.origin_us + group * track.period_us
        others = [other for other in tracks if not other.has_rate_of(track)]
        origin_us, period_us, level = (
            np.array([getattr(other, name) for other in others], float)
            for name in ("origin_us", "period_us", "level")
        )
        # Only a group that meets one of the other's can have any.
        into_us = (start_us[:, None] - origin_us + 500 + SLOTS_US[7]) % period_us - SLOTS_US[7]
        row, other = np.nonzero(into_us < _REACH_US)
        into_us = into_us[row, other]
        coupling = np.exp(-(((into_us % 1000 - 500) / _OVERLAP_US) ** 2))
        coupling = np.maximum(coupling, thresholds.SKY_WAVE_COUPLING) * level[other] ** 2
        into_us = into_us[:, None] + SLOTS_US[:8]
        total = np.zeros((len(group), 8))
        np.add.at(total, row, coupling[:, None] * ((into_us >= 0) & (into_us < _REACH_US)))
        return total

    return interference


def weights(track: Track, interference: Array, noise: float) -> Array:
    """Of each pulse. `noise` is the variance that noise gives to a pulse's amplitude."""
    return 1 / (1 + interference / (noise + thresholds.WEIGHTING_FLOOR * track.level**2))


def mean_pulses(
    track: Track, x: Array, block: Block, group: Array, interference: Array, noise: float
) -> MeanPulses:
    """With code and carrier offset taken out."""
    start_us = track.origin_us + group * track.period_us
    index, fraction = block.locate(start_us + SLOTS_US[:8].mean() * track.clock_offset)
    since_us = start_us[:, None] + SLOTS_US[:8] - block.start_us
    weight = weights(track, interference, noise)
    taps = PHASE_CODES[track.code][group % 2, :8] * weight / weight.sum(axis=1, keepdims=True)
    taps = (taps * phasor(-track.carrier_offset * since_us)).astype(np.complex64)
    pulses = windows(x, index[:, None] - LEAD + 100 * np.arange(8), PROFILE)
    rows = (taps[:, None, :] @ pulses)[:, 0]
    rows *= phasor(-track.carrier_offset * PROFILE_US)
    # An impulse would outweigh many groups, so each is limited by its neighbours' power.
    held = energies(rows)
    usual = np.sort(windows(np.pad(held, 2, "reflect"), np.arange(len(held)), 5))[:, 2]
    rows *= np.minimum(1, np.sqrt(thresholds.IMPULSE_POWER * usual / (held + 1e-30)))[:, None]
    share = weight**2 / (8 * weight.sum())
    return MeanPulses(
        fft(rows) * phasors(SAMPLE_US * fraction, OMEGA + track.carrier_offset),
        start_us,
        weight.mean(axis=1),
        float(share.sum()),
        float((share * np.where(weight > 0, interference, 0)).sum()),
    )


def scatter(values: Array, weight: Array) -> float:
    """σ² for a row of weight 1, from the differences of successive rows; of the worst column."""
    if len(values) < 8:
        return 0.0
    pair = 2 * weight[1:] * weight[:-1] / (weight[1:] + weight[:-1] + 1e-30)
    return float(np.max(pair**2 @ power(values[1:] - values[:-1])) / (2 * pair.sum() + 1e-30))


def fit_runs(groups: MeanPulses, pulse: Array, noise: float, one_run: bool) -> Runs:
    """`noise` is the variance that noise gives to a pulse's amplitude."""
    weight = groups.weight
    matched = groups.spectra * (pulse.conj() / energy(pulse)).astype(np.complex64)
    by_lag = np.fft.ifft(matched).take(_LAGS, axis=1)
    variance = max(noise * groups.noise_gain, scatter(by_lag, weight))
    edges = np.array([0, len(by_lag)])
    if not one_run:
        edges = change_points(by_lag, weight, variance + groups.interference)

    run = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    in_run = weight * (run == np.arange(len(edges) - 1)[:, None])
    total, needed = in_run.sum(axis=1), thresholds.PRESENT_SNR * variance
    means = in_run @ matched / total[:, None] / PROFILE
    # A run keeps the delay of the whole unless another is clearly better: it may be a sky wave's.
    explained = power(in_run @ by_lag) / total[:, None]
    explained[:, explained.sum(axis=0).argmax()] += needed
    lag = _LAGS[explained.argmax(axis=1)]
    delay_us = lag * SAMPLE_US
    for _ in range(3):  # Newton's method on |correlation|²
        advanced = means * np.exp(1j * OMEGA * delay_us[:, None])
        value, first, second = _DERIVATIVES @ advanced.T
        curve = np.minimum(np.abs(first) ** 2 + (value.conj() * second).real, -1e-30)
        delay_us = delay_us - np.clip((value.conj() * first).real / curve, -5, 5)
    size = np.abs(value)
    present = (size**2 * total > needed) & (np.abs(lag) < _LAGS[-1])
    present &= size > thresholds.SILENT_SHARE * size.max()
    aligning = phasor(OMEGA * delay_us[:, None] - np.angle(value)[:, None])
    return Runs(
        groups.spectra * aligning[run],
        weight * present[run],
        delay_us[run],
        value[run],
        groups.start_us - (in_run @ groups.start_us / total)[run],
        variance,
        groups.interference,
    )
