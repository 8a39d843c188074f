"""Channel estimates of all stations, each with the others cancelled as well as they are known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition.track import RADIANS_PER_US, Track
from hil.analysis.detection.pulses import PulseFit, predict
from hil.analysis.estimation.averaging import Interference, interference_of
from hil.analysis.estimation.channel import ChannelEstimate, Conditions, estimate_channel
from hil.analysis.estimation.shape import Channel, energy
from hil.analysis.frontend.arrays import median
from hil.analysis.frontend.blocks import Array, Block


def coarse_pass(
    x: Array, block: Block, tracks: Sequence[Track], shared: Conditions
) -> list[ChannelEstimate]:
    """Strongest first: estimate each, then subtract it so that weaker ones stand clear."""
    rest, estimates = x.copy(), list[ChannelEstimate]()
    for track in tracks:
        estimate = estimate_channel(
            track, rest, block, _led_by(estimates, shared), interference_of(tracks)
        )
        predict(estimate, block, shared.noise).subtract_regular(rest, block)
        estimates.append(estimate)
    return estimates


def refining_pass(
    residual: Array, block: Block, fits: Sequence[PulseFit], shared: Conditions, leakage: float
) -> list[ChannelEstimate]:
    """Estimate each from the residual with its own pulses put back, unmodulated.

    `leakage` is the share of an interferer's power that cancelling it may have left.
    """
    buffer, estimates = residual.copy(), list[ChannelEstimate]()
    for fit in fits:
        grid, own = fit.grid, fit.amplitude * np.exp(1j * RADIANS_PER_US * fit.shift_us)
        grid.add_to(buffer, block, own, grid.unshifted_us)
        others = [*estimates, *(later.grid.estimate for later in fits[len(estimates) + 1 :])]
        channel = min((e.channel for e in others if e.channel), key=_relative_noise, default=None)
        conditions = replace(
            _led_by(estimates, shared),
            channel=channel,
            rigid=shared.rigid and fit.in_long_collision,
        )
        interference = _left_on(fit, leakage)
        new = estimate_channel(fit.track, buffer, block, conditions, interference, learn=True)
        estimates.append(new)
        # The later stations gain from this estimate, unless the pulses no longer correspond.
        same = np.array_equal(new.group, grid.estimate.group) and not grid.displaced.any()
        if same and fit.in_long_collision:
            grid = predict(new, block, shared.noise)
            own = np.where(fit.overlapped, own, fit.presence)
        grid.add_to(buffer, block, -own, grid.unshifted_us)
    return estimates


def _relative_noise(channel: Channel) -> float:
    return channel.noise / float(energy(channel.pulse))


def _left_on(fit: PulseFit, leakage: float) -> Interference:
    power = leakage * fit.interference[:, :8] * np.abs(fit.grid.gain[:, :8]) ** 2
    # What is left on all its pulses alike is its own shape, which is yet to be learnt.
    impulses = np.maximum(fit.excess - 2 * median(fit.excess[:, :8]), 0)
    power += thresholds.LEAKAGE * impulses[:, :8] / energy(fit.grid.spectrum)
    power[~_trusted(fit)] = np.inf
    first = fit.grid.estimate.group[0]
    return lambda _, group: power.take(group - first, axis=0, mode="clip")


def _led_by(estimates: Sequence[ChannelEstimate], shared: Conditions) -> Conditions:
    """The strongest station measures the receiver's envelope drift for all."""
    return (
        replace(shared, envelope_drift=estimates[0].track.envelope_drift) if estimates else shared
    )


def _trusted(fit: PulseFit) -> Array:
    """Of pulses 1 to 8, those that are surely the station's own, and in their place."""
    sure = fit.present & ~(fit.overlapped & (fit.outlier | (fit.presence < 0.95))) & ~fit.masked
    if fit.grid.decidable and sure.any():  # a pulse that reads half its size is displaced
        sure &= np.abs(fit.isolated) > 0.6 * median(np.abs(fit.isolated[sure]))
    # Where it seemed silent for long, all slots are used: it may have moved.
    silent = np.convolve(fit.on_air, np.ones(5))[2:-2] == 0
    return np.asarray(sure & fit.grid.regular | silent[:, None])[:, :8]
