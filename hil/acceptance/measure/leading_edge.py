"""The leading edge of each pulse: its peak, ECD, half-cycle peaks and zero crossings.

Where noise is small each pulse is read exactly. Where it is not, a reading is linearised about the
mean pulse, so that its noise stays Gaussian and averages away.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from drivers.base import Samples
from hil.acceptance.measure import half_cycles
from hil.acceptance.measure.aligned import WAVE_US, WIDE_HZ, Aligned, roll_off
from hil.acceptance.measure.converter import FLATNESS_HZ, Band, Bias, fault_spectrum
from hil.acceptance.measure.estimate import Floats, Integers
from hil.acceptance.measure.groups import RADIANS_PER_US
from hil.acceptance.measure.half_cycles import FITTED, HALF_CYCLE_US, HALF_CYCLES, JUDGED, POINTS
from hil.acceptance.measure.noise import Noise
from hil.acceptance.measure.windows import phasors
from hil.acceptance.measure.worst import Readings
from hil.config.accept import Peak
from waveforms import pulse
from waveforms.pulse import CARRIER_HZ, CYCLE_US, SZC_US

CROSSINGS_US = np.arange(5, 65, 5)
SZC = CROSSINGS_US.tolist().index(int(SZC_US))

_PEAKS_US = (np.arange(HALF_CYCLES) + 0.5) * HALF_CYCLE_US
_EXACT = 0.02  # the relative noise up to which a reading is exact; its bias is then under 0.1 σ
_BATCH = 2048
_CARRIER_SHARE = 0.18  # of a shift of the SZC alone, that the carrier's time shows


@dataclass(frozen=True)
class Shape:
    """By one definition of the pulse's peak."""

    amplitude: Readings  # its natural logarithm
    ecd_us: Readings
    errors: Readings  # of half cycles 1 to 13, over the pulse's peak
    ensemble: Readings
    mean: Floats  # `half_cycles.fit` of the mean pulse


@dataclass(frozen=True)
class LeadingEdges:
    """`Readings.bound` holds what may differ between pulses; `common` what they all share."""

    shapes: list[Shape]
    common: list[Floats]  # for each shape: the bounds of `Shape.mean` from the receiver's flatness
    ecd_by_first_eight_us: float  # its change if the envelope is fitted to 8 half cycles, not 13
    late_us: Floats  # (groups, 9, crossings): each crossing's error, from the pulse's alignment
    slopes: Floats  # the same shape: of the wave there, per µs
    covariance: Floats  # of the noise at the crossings, with signs as if all were rising
    level_bounds: Floats  # (crossings,): the wave's errors there that may differ between pulses
    tilt_bounds: Floats  # and those that do not
    cycle_ns: Floats  # (groups, 9): see `_cycle_ns`
    cycle_sigma_ns: Floats

    def crossings_ns(self, weights: Floats, common: bool = True) -> Readings:
        """A weighted sum of the crossings' errors, for each row of weights."""
        used = weights.any(axis=0)
        weights, covariance = weights[:, used], self.covariance[np.ix_(used, used)]
        levers = 1e3 * weights / self.slopes[..., None, used]
        bounds = np.hypot(self.level_bounds, self.tilt_bounds * common)[used]
        return Readings(
            1e3 * self.late_us[..., used] @ weights.T,
            np.sqrt(np.maximum(np.sum(levers @ covariance * levers, axis=-1), 0)),
            np.sqrt(levers**2 @ bounds**2),
        )


def cycles_early_us(aligned: Aligned) -> float:
    """How many µs, in whole cycles, the alignment is before the pulse; a sky wave may do that."""
    reach = 6
    t_us = half_cycles.times_us(-2 * reach, HALF_CYCLES + 4 * reach)
    peaks = half_cycles.peaks_of(aligned.mean(t_us, aligned.narrow(1.0)).real)
    tries = np.array([peaks[2 * k : 2 * k + HALF_CYCLES] for k in range(2 * reach + 1)])
    figures = half_cycles.fit(tries, tries[:, :20].max(axis=1))
    # An ECD past half a cycle belongs to the next cycle.
    beyond_us = np.maximum(np.abs(figures[:, 1]) - CYCLE_US / 2, 0)
    return float(np.argmin(figures[:, 2 : 2 + FITTED].std(axis=1) + beyond_us) - reach) * CYCLE_US


def measure_edges(
    aligned: Aligned, sizes: Floats, noise: Noise, bias: Bias, peak: Peak | None
) -> LeadingEdges:
    """`sizes` are the pulses' rough amplitudes, in any unit. Without `peak`, both are taken."""
    t_us, used = half_cycles.times_us(), aligned.used
    waves, sizes = aligned.waves[used], sizes[used] / sizes[used].mean()
    mean = waves.mean(axis=0, dtype=float) @ _interpolation(t_us)
    mean_peaks = half_cycles.peaks_of(mean)
    amplitude, ecd_us = half_cycles.fit(mean_peaks[None], None)[0, :2]
    age_us = CROSSINGS_US - ecd_us

    # Peaks and crossings both come every half cycle, with alternating sign.
    apart, wide = np.arange(HALF_CYCLES), aligned.wide
    cosines = np.cos(2 * np.pi * np.outer(apart * HALF_CYCLE_US, aligned.frequencies_hz * 1e-6))
    by_lag = (-1.0) ** apart * (cosines @ (noise.variance[: len(wide)] * wide**2))
    covariance = by_lag[np.abs(apart[:, None] - apart)] * noise.padding / 2
    sigma = math.sqrt(covariance[0, 0])
    # Bounds combine as independent errors do, but a carrier may move two readings opposite ways.
    carriers = math.sqrt(2) * noise.carriers(wide)

    def scattered(values: Floats) -> Floats:
        every = np.full((*used.shape, *values.shape[1:]), np.nan)
        every[used] = values
        return every

    peaks, late_us, slopes = _read(waves, sizes, mean, sigma, amplitude * pulse.envelope(age_us))
    bounds = np.hypot(amplitude * _band_error(_PEAKS_US - ecd_us, bias.band), bias.rounding)
    shapes, common = [], []
    for definition in [peak] if peak else ["crest", "envelope"]:
        fit = _Fit(mean_peaks, sigma, definition == "crest")
        figures = scattered(fit.figures(peaks, sizes, np.nonzero(used)[1]))
        scale = 1 / scattered(sizes)[..., None]
        own_covariance = fit.slopes @ covariance @ fit.slopes.T
        sigmas = np.sqrt(np.diag(own_covariance))
        own = np.hypot(np.sqrt(fit.slopes**2 @ bounds**2), np.abs(fit.slopes).sum(1) * carriers)
        common.append(np.sqrt(np.sum(fit.slopes**2, axis=1)) * amplitude * bias.flatness / 4)
        early = slice(2, 2 + FITTED)
        ensemble = Readings(
            figures[..., None, early] / math.sqrt(FITTED),
            scale * math.sqrt(np.linalg.eigvalsh(own_covariance[early, early])[-1] / FITTED),
            math.sqrt(np.mean(own[early] ** 2)),
        )
        size, ecd, errors = [
            Readings(figures[..., some], scale * sigmas[some], own[some])
            for some in (slice(0, 1), slice(1, 2), slice(2, None))
        ]
        names = [f"half cycle {n + 1}" for n in range(JUDGED)]
        shapes.append(Shape(size, ecd, replace(errors, features=names), ensemble, fit.mean))

    eight, thirteen = (_Fit(mean_peaks, sigma, False, count) for count in (FITTED, JUDGED))
    change_us, lever = eight.mean[1] - thirteen.mean[1], eight.slopes[1] - thirteen.slopes[1]
    error_us = math.sqrt(
        9 * lever @ covariance @ lever / len(waves) + lever**2 @ (bounds**2 + carriers**2)
    )

    rise = np.abs(np.diff(mean_peaks))[: len(age_us)] / HALF_CYCLE_US
    return LeadingEdges(
        shapes,
        common,
        float(change_us) * (abs(change_us) > error_us),
        scattered(late_us),
        scattered(slopes),
        covariance[: len(age_us), : len(age_us)],
        np.hypot(amplitude * _band_error(age_us, bias.band), math.hypot(bias.rounding, carriers)),
        bias.flatness * rise / (2 * np.pi * FLATNESS_HZ * 1e-6),
        *_cycle_ns(aligned, scattered(slopes[:, SZC]), noise, bias.band),
    )


def _cycle_ns(aligned: Aligned, slopes: Floats, noise: Noise, band: Band) -> tuple[Floats, Floats]:
    """The SZC's error from the alignment, by a filter matched to the sharpest fault; and its σ.

    It has two thirds of the crossing's noise. With the alignment it reads in full both a shift of
    the whole pulse and one of this crossing alone, but uneven half cycles also move it.
    """
    cosine = np.cos(RADIANS_PER_US * np.clip(WAVE_US - SZC_US, -CYCLE_US / 2, CYCLE_US / 2))
    weights = (1 + cosine) * cosine
    weights /= weights @ cosine
    f_hz = aligned.frequencies_hz
    gain = 2 * fault_spectrum(f_hz) * aligned.wide
    held = fault_spectrum(f_hz) * (f_hz > band.low_hz) * (f_hz < band.high_hz)
    share = gain @ held * (f_hz[1] - f_hz[0]) / CARRIER_HZ
    to_ns = 1e3 * (1 - _CARRIER_SHARE) / max(share - _CARRIER_SHARE, _CARRIER_SHARE) / slopes
    return -(aligned.waves @ weights.astype(np.float32)) * to_ns, noise.sigma(gain) * to_ns


def _crests(peaks: Floats, place: Integers, sigma: float) -> Floats:
    """Each pulse's largest crest.

    The largest of noisy crests is biased. So the half cycle that is largest in all pulses stands
    unless a place's mean beats it clearly, and that one unless the pulse itself does.
    """
    chosen, usual = np.zeros(len(peaks), np.intp), peaks.mean(axis=0).argmax()
    for rows in (place == one for one in np.unique(place)):
        means = peaks[rows].mean(axis=0)
        means[usual] += 2 * sigma / math.sqrt(rows.sum())
        chosen[rows] = means.argmax()
    crests = peaks[np.arange(len(peaks)), chosen]
    return np.asarray(np.maximum(crests, peaks.max(axis=1) - 4 * sigma))


class _Fit:
    """`half_cycles.fit` with the logarithm of the amplitude, and its slopes at the mean pulse."""

    def __init__(self, peaks: Floats, sigma: float, by_crest: bool, count: int = JUDGED) -> None:
        self._peaks, self._sigma, self._by_crest, self._count = peaks, sigma, by_crest, count
        step = 1e-6 * peaks.max()
        moved = np.vstack([peaks, peaks + step * np.eye(len(peaks))])
        moved = self._exact(moved, moved[:, peaks.argmax()])
        self.mean, self.slopes = moved[0], (moved[1:] - moved[0]).T / step

    def figures(self, peaks: Floats, sizes: Floats, place: Integers) -> Floats:
        if self._sigma < _EXACT * self._peaks.max():
            return self._exact(peaks, _crests(peaks, place, self._sigma))
        figures = self.mean + (peaks / sizes[:, None] - self._peaks) @ self.slopes.T
        figures[:, 0] += np.log(sizes)
        return np.asarray(figures)

    def _exact(self, peaks: Floats, crest: Floats) -> Floats:
        figures = half_cycles.fit(peaks, crest if self._by_crest else None, self._count)
        figures[:, 0] = np.log(figures[:, 0])
        return figures


def _read(
    waves: Samples, sizes: Floats, mean: Floats, sigma: float, envelope: Floats
) -> tuple[Floats, ...]:
    """Each pulse's half-cycle peaks, its crossings' errors in µs, and its slopes at them.

    `envelope` is the standard pulse's at the crossings. It stands in where even the mean pulse
    is so noisy that its crossing may be the noise's.
    """
    t_us = half_cycles.times_us()
    signs = (-1.0) ** np.arange(HALF_CYCLES)
    mean_peaks = half_cycles.peaks_of(mean)
    tops = (mean[1:-1].reshape(HALF_CYCLES, POINTS) * signs[:, None]).argmax(axis=1)
    tops += 1 + POINTS * np.arange(HALF_CYCLES)
    mean_us, mean_slopes = _crossings(mean)
    is_noisy = envelope < 6 * sigma / math.sqrt(len(waves))
    standard = np.maximum(envelope, 1e-4 * mean_peaks.max()) * RADIANS_PER_US
    mean_slopes = np.where(is_noisy, np.minimum(mean_slopes, standard), mean_slopes)
    mean_us = np.where(is_noisy, 0.0, mean_us)
    at_crossings = _interpolation(CROSSINGS_US + mean_us) * -signs[: len(CROSSINGS_US)]
    to_fine = _interpolation(t_us)
    found = []
    for low in range(0, len(waves), _BATCH):
        some, scale = waves[low : low + _BATCH], sizes[low : low + _BATCH, None]
        fine = some @ to_fine
        peaks = (fine[:, tops] - scale * mean[tops]) * signs + scale * mean_peaks
        peaks = np.where(sigma < _EXACT * mean_peaks, half_cycles.peaks_of(fine), peaks)
        exact = sigma * RADIANS_PER_US < 2 * _EXACT * mean_slopes
        late_us, slopes = _crossings(fine)
        slopes = np.where(exact, np.maximum(slopes, mean_slopes / 100), scale * mean_slopes)
        found.append(
            (peaks, np.where(exact, late_us, mean_us - some @ at_crossings / slopes), slopes)
        )
    return tuple(np.concatenate(parts) for parts in zip(*found, strict=True))


def _crossings(waves: Floats) -> tuple[Floats, Floats]:
    """Along the last axis: the error of the last crossing near each nominal one, and the slope."""
    span, step_us = np.arange(-POINTS // 2, POINTS // 2 + 1), HALF_CYCLE_US / POINTS
    number = np.arange(1, len(CROSSINGS_US) + 1)
    rising = waves[..., 1 + POINTS * number[:, None] + span] * (-1.0) ** number[:, None]
    last = np.max((rising[..., :-1] <= 0) * np.arange(POINTS), axis=-1, keepdims=True)
    middle = np.clip(last, 1, POINTS - 1)
    before, at, after = (np.take_along_axis(rising, middle + k, -1)[..., 0] for k in (-1, 0, 1))
    slope, bend = (after - before) / 2, (before - 2 * at + after) / 2
    tiny = 1e-9 * np.abs(waves).max() + 1e-30
    share = np.clip(-at / np.maximum(after - at, tiny), -1, 1)
    share = np.clip(-at / np.maximum(slope + bend * share, tiny), -1, 1)
    slope = np.maximum(slope + 2 * bend * share, tiny)
    return (span[middle[..., 0]] + share) * step_us, slope / step_us


def _interpolation(t_us: Floats) -> Floats:
    """The matrix that takes a wave at `WAVE_US` to these times."""
    return np.asarray(_spline()(t_us).T)


@cache
def _spline() -> Any:
    return make_interp_spline(WAVE_US, np.eye(len(WAVE_US)), k=5)


def _band_error(age_us: Floats, band: Band) -> Floats:
    """The size of the part of a standard pulse that lies outside the band, at each age."""
    step_hz = 2e3
    f_hz = np.arange(-1.5e6, 1.7e6, step_hz)
    kept = roll_off(f_hz, *WIDE_HZ) * (f_hz > 0)
    for edge_hz in (band.high_hz, *[band.low_hz] * (band.low_hz > 0)):
        width_hz = (edge_hz - (band.low_hz + band.high_hz) / 2) / 2
        kept *= roll_off(f_hz, edge_hz - width_hz, edge_hz + width_hz)
    lost = pulse.spectrum(f_hz - CARRIER_HZ) * (1 - kept) * step_hz * 1e-6
    turning = phasors(np.outer(age_us, f_hz * 1e-6))
    below = f_hz < CARRIER_HZ
    return np.asarray(sum(np.abs(turning[:, side] @ lost[side]) for side in (below, ~below)))
