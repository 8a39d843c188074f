"""With steady clocks and paths, one block's channel estimates predict the next one's.

The prediction then serves as the coarse estimate. The channel is still estimated afresh; where that
would change the fit by much less than the noise does, the pulses need not be fitted again.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.analysis import thresholds
from hil.analysis.detection.pulses import PulseFit, predict
from hil.analysis.estimation.channel import ChannelEstimate, groups_in
from hil.analysis.estimation.shape import OMEGA, PROFILE, energy, unit_slope
from hil.analysis.frontend.arrays import phasors
from hil.analysis.frontend.blocks import Array, Block
from hil.analysis.record import record


@record
class Change:
    """What a fit against the prediction reads of the measured pulse, group by group."""

    amplitude: Array
    late_us: Array
    error: float  # the most energy by which the two pulses differ
    has_moved: bool  # the ground wave's start, by more than its uncertainty


def extrapolated(last: ChannelEstimate, block: Block) -> ChannelEstimate:
    group, start_us = groups_in(last.track, block)
    gain = last.gain[-1] * np.exp(1j * last.track.carrier_offset * (start_us - last.start_us[-1]))
    active = np.full(len(group), last.active[-1])
    return ChannelEstimate(last.track, last.template, group, start_us, gain, active)


def residual(block: Block, predicted: Sequence[ChannelEstimate], noise: float) -> Array:
    """The samples less pulses 1 to 8 of each group, as predicted."""
    rest = block.samples.copy()
    for estimate in predicted:
        predict(estimate, block, noise).subtract_regular(rest, block)
    return rest


def small_changes(
    predicted: Sequence[ChannelEstimate], fresh: Sequence[ChannelEstimate]
) -> list[Change]:
    """One for each station; or none, unless every group of each is near its prediction."""
    small = [*filter(None, map(_small_change, predicted, fresh))]
    return small if len(small) == len(fresh) else []


def _small_change(predicted: ChannelEstimate, fresh: ChannelEstimate) -> Change | None:
    if not np.array_equal(predicted.group, fresh.group):
        return None
    if not (predicted.active & fresh.active).all():
        return None
    apart_us, pulse = fresh.start_us - predicted.start_us, np.fft.fft(predicted.template)
    pulses = phasors(-apart_us, OMEGA) * np.fft.fft(fresh.template).astype(np.complex64)
    pulses *= (fresh.gain / predicted.gain).astype(np.complex64)[:, None]
    error = energy(pulses - pulse.astype(np.complex64))
    if not error.max() < thresholds.PREDICTION_SHARE * energy(pulse):
        return None
    amplitude, late_us = np.conj([pulse / energy(pulse), unit_slope(pulse)]) @ pulses.T / PROFILE
    reach_us = thresholds.TIMING_FLOOR_US + thresholds.SAME_DRIFT_SIGMAS * fresh.start_std_us
    most = float((error * np.abs(predicted.gain) ** 2).max())
    return Change(amplitude, late_us.real, most, bool(np.abs(apart_us).max() > reach_us))


def fit_stands(changes: Sequence[Change], predicted_noise: float, noise: float) -> bool:
    return abs(noise / predicted_noise - 1) < thresholds.PREDICTED_NOISE and all(
        change.error < thresholds.PREDICTION_SNR * noise and not change.has_moved
        for change in changes
    )


def referred_to(fresh: ChannelEstimate, fit: PulseFit, change: Change) -> PulseFit:
    """The same model of the samples, with each pulse's readings taken against `fresh`."""
    return replace(
        fit,
        grid=replace(fit.grid, estimate=fresh),
        isolated=fit.isolated / change.amplitude[:, None],
        late_us=fit.late_us - change.late_us[:, None],
    )
