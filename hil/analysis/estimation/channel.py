"""A station's channel estimate in one block: when its groups come, how strong, in what shape.

Pulses are detected against it. It uses the whole block at once, unlike the causal receiver in
`tracking`, whose lock is judged.
"""

from dataclasses import replace

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition.track import RADIANS_PER_US, Track
from hil.analysis.estimation import shape
from hil.analysis.estimation.averaging import Interference, Runs, fit_runs, mean_pulses, scatter
from hil.analysis.estimation.shape import OMEGA, PROFILE, energy, unit_slope
from hil.analysis.frontend.arrays import median, power
from hil.analysis.frontend.blocks import Array, Block
from hil.analysis.record import record
from waveforms.pulse import GRI_STEP_US, SLOTS_US

REACH_US = 12_000.0  # groups that start this far outside a block are modelled with it
_FEW_GROUPS = 24
_ITERATIONS = 5
_STEP_US = 60.0  # more than the ripple moves the delay from one run to the next
_LINE_RUNS = 4  # fewer could lie on a line by chance


@record
class ChannelEstimate:
    """A track in one block, group by group."""

    track: Track
    template: Array
    group: Array
    start_us: Array
    gain: Array  # complex amplitude of the ground wave at the group's start
    active: Array  # false where the station is silent
    start_std_us: float = np.inf
    carrier_std_us: float = np.inf
    noise_share: float = 1.0  # of those two; the rest is from error in the pulse's model
    gri_std_us: float = np.inf
    profile: Array | None = None  # spectrum of the averaged pulse
    profile_noise: float = np.inf  # per sample, by its density near the carrier
    template_noise: float = np.inf  # and over the whole band
    channel: shape.Channel | None = None


@record
class Conditions:
    """What all stations in a block share."""

    pulse: Array  # spectrum of the standard pulse behind the receiver's filter
    resolves_paths: bool
    noise: float  # power per sample, of white noise as dense as that near the carrier
    envelope_drift: float
    likely_gris_us: tuple[int, ...]
    channel: shape.Channel | None = None  # of the station that is measured best
    rigid: bool = False  # no steps, and that channel: interference cannot then pass for either


@record
class _Drift:
    """What a track's frequencies are off by."""

    carrier_offset: float  # rad/µs
    clock_offset: float
    clock_std: float


def estimate_channel(
    track: Track,
    x: Array,
    block: Block,
    shared: Conditions,
    interference: Interference,
    learn: bool = False,
) -> ChannelEstimate:
    """Measure a track in x.

    Unless it is to `learn` the pulse's shape afresh, the track keeps its template: until they are
    subtracted, interferers could pass for further paths.
    """
    pulse = shared.pulse if track.template is None else np.fft.fft(track.template)
    before, noise = track, shared.noise / float(energy(pulse))
    for iteration in range(1, _ITERATIONS + 1):
        group, line_us = groups_in(track, block)
        rows, left = _used_groups(interference(track, group), line_us, block)
        if rows.sum() < 2:
            break
        means = mean_pulses(track, x, block, group[rows], left[rows], noise)
        # In a few groups, the drift of a GRI that is one step off would pass for steps in time.
        one_run = shared.rigid or (track.template is None and len(group) < _FEW_GROUPS)
        runs = fit_runs(means, pulse, noise, one_run)
        if not runs.weight.any():
            break
        drift = _drift(runs, pulse)
        if not shared.resolves_paths:
            drift = _across_runs(drift, runs, line_us[rows])
        better = _corrected(track, drift, shared)
        drift = replace(drift, clock_offset=better.period_us / track.period_us - 1)
        span_us = line_us[-1] - line_us[0]
        settled = (
            abs(drift.carrier_offset) * span_us < 0.05 and abs(drift.clock_offset) * span_us < 2
        )
        if settled or iteration == _ITERATIONS:
            coarse = replace(_by_group(track, block, rows, runs, drift, pulse), track=better)
            return _advanced(_with_shape(coarse, runs, pulse, shared) if learn else coarse)
        middle = np.average(group[rows], weights=runs.weight)
        middle_us = (
            track.origin_us + middle * track.period_us + np.median(runs.delay_us[runs.weight > 0])
        )
        track = replace(better, origin_us=float(middle_us - middle * better.period_us))
    group, line_us = groups_in(before, block)
    gain = before.level * np.exp(1j * before.carrier_offset * (line_us - block.start_us))
    silent = np.zeros(len(group), bool)
    return ChannelEstimate(before, np.fft.ifft(pulse), group, line_us, gain, silent)


def groups_in(track: Track, block: Block) -> tuple[Array, Array]:
    first = np.ceil((block.start_us - REACH_US - track.origin_us) / track.period_us)
    last = np.floor((block.end_us + REACH_US - track.origin_us) / track.period_us)
    group = np.arange(int(first), int(last) + 1)
    return group, track.origin_us + group * track.period_us


def _used_groups(interference: Array, line_us: Array, block: Block) -> tuple[Array, Array]:
    """Whole groups with a pulse to use, and the interference. With too few, all pulses count."""
    whole = (line_us > -30) & (line_us + SLOTS_US[7] + 200 < block.captured_us)
    use = np.isfinite(interference) & whole[:, None]
    if use.sum() < whole.sum() or use.any(axis=1).sum() < 3:
        return whole, np.zeros_like(interference)
    return np.asarray(use.any(axis=1)), interference


def _drift(runs: Runs, pulse: Array) -> _Drift:
    """Slopes of the carrier's phase and of the envelope's delay within the runs."""
    leverage = np.abs(runs.amplitude) * runs.offset_us
    spread = float(runs.weight @ leverage**2)
    if not spread:
        return _Drift(0.0, 0.0, np.inf)
    kernel = unit_slope(pulse)
    kernels = np.array([1j * pulse / energy(pulse), kernel]).conj() / PROFILE
    quadrature, late_us = (kernels @ runs.spectra.T).real
    per_amplitude = float(energy(pulse) * energy(kernel)) / 2
    variance = max(runs.variance * per_amplitude, scatter(late_us, runs.weight))
    variance += thresholds.COHERENT_PULSES * runs.interference * per_amplitude
    slopes = (float(runs.weight * leverage @ values) / spread for values in (quadrature, late_us))
    return _Drift(next(slopes), next(slopes), float(np.sqrt(variance / spread)))


def _across_runs(drift: _Drift, runs: Runs, start_us: Array) -> _Drift:
    """In a narrow band, runs whose delays lie on a line are a rounded sample rate, not steps.

    Aliasing ripples the envelope's delay. Runs are then cut on the ripple, and slope with it.
    The line may have one true step in it.
    """
    time_us, delay_us = start_us[runs.weight > 0], runs.delay_us[runs.weight > 0]
    if len(np.unique(delay_us)) < _LINE_RUNS:
        return drift
    jumps_us = np.abs(np.diff(delay_us, prepend=delay_us[0]))
    stepped = (np.arange(len(delay_us)) >= jumps_us.argmax()) * (jumps_us.max() > _STEP_US)
    basis = np.column_stack([time_us - time_us.mean(), np.ones(len(time_us)), stepped])
    line = np.linalg.lstsq(basis, delay_us, rcond=None)[0]
    if np.std(delay_us - basis @ line) > thresholds.RIPPLE_US:
        return drift
    return replace(drift, clock_offset=float(line[0]))


def _corrected(track: Track, drift: _Drift, shared: Conditions) -> Track:
    """One clock normally drives carrier and envelope, and the carrier measures it far better."""
    carrier_offset = track.carrier_offset + drift.carrier_offset
    by_carrier = -carrier_offset / RADIANS_PER_US
    gri_us, period_us = track.gri_us, track.period_us * (1 + drift.clock_offset)
    if track.template is None:  # a new station: in a short capture the search may be a step off
        nominal_us = period_us / (1 + by_carrier + track.envelope_drift)
        reach_us = GRI_STEP_US / 2 + 3 * drift.clock_std * gri_us
        likely = [gri for gri in shared.likely_gris_us if abs(gri - nominal_us) < reach_us]
        nearest = min(likely, key=lambda gri: abs(gri - nominal_us), default=None)
        if nearest or np.isfinite(drift.clock_std):
            gri_us = nearest or GRI_STEP_US * round(nominal_us / GRI_STEP_US)
    own = period_us / gri_us - 1 - by_carrier
    reach = thresholds.SAME_DRIFT_SIGMAS * drift.clock_std + 2e-8
    own = next((usual for usual in (shared.envelope_drift, 0.0) if abs(own - usual) < reach), own)
    return replace(
        track,
        gri_us=gri_us,
        clock_offset=by_carrier + own,
        carrier_offset=carrier_offset,
        envelope_drift=own,
    )


def _by_group(
    track: Track, block: Block, rows: Array, runs: Runs, drift: _Drift, pulse: Array
) -> ChannelEstimate:
    """Groups that are silent, or cut by the capture's ends, go by the nearest one present."""
    group, line_us = groups_in(track, block)
    present = np.flatnonzero(runs.weight)
    near = present[np.abs(group[:, None] - group[rows][present]).argmin(axis=1)]
    offset_us = runs.offset_us[near] + line_us - line_us[rows][near]
    phase = track.carrier_offset * (line_us - block.start_us) + drift.carrier_offset * offset_us
    return ChannelEstimate(
        track,
        np.fft.ifft(pulse),
        group,
        line_us + runs.delay_us[near] + drift.clock_offset * offset_us,
        runs.amplitude[near] * np.exp(1j * phase),
        np.interp(group, group[rows], runs.weight) > 0,
        gri_std_us=drift.clock_std * track.gri_us,
    )


def _with_shape(
    coarse: ChannelEstimate, runs: Runs, pulse: Array, shared: Conditions
) -> ChannelEstimate:
    """Learn the pulse's shape, and refer time and phase to its ground wave."""
    taps = np.abs(runs.amplitude) * runs.weight
    weight = float(taps @ np.abs(runs.amplitude))
    profile = taps @ runs.spectra / weight
    rows = runs.spectra - np.outer(
        runs.spectra @ profile.conj() / PROFILE / energy(profile), profile
    )
    # The groups' own scatter counts interference too, which the noise floor leaves out.
    scattered = np.mean(power(rows[:, shape.IN_BAND]), axis=1) / PROFILE
    noise = float((taps / weight) ** 2 @ scattered)
    noise = max(noise, shared.noise / 8 * float(taps @ taps) / weight**2)
    leaked = thresholds.COHERENT_PULSES * runs.interference * float(energy(pulse)) / weight
    if shared.rigid and shared.channel:
        leaked += float(energy(profile))
    paths, channel = shape.fit_channel(
        profile,
        shared.pulse,
        noise + leaked,
        coarse.track.paths,
        shared.resolves_paths,
        shared.channel,
    )
    ground = shape.ground_wave(paths)
    delay_us, amplitude = float(paths.delay_us[ground]), complex(paths.amplitude[ground])
    recentre = np.exp(1j * OMEGA * delay_us) / amplitude
    # What the paths leave unexplained may have moved them as much as noise of that energy would.
    unexplained = shape.unexplained(profile - paths.model, noise + leaked)
    std_us = float(paths.std_us[ground] * np.sqrt(noise + unexplained))
    noise_share = float(np.sqrt(noise / (noise + unexplained)))
    if channel:
        channel = replace(channel, std_us=std_us * noise_share)
    elif shared.channel and shared.channel.paths > 1:
        std_us = float(np.hypot(std_us, shared.channel.std_us))
    count = shared.channel.paths if shared.channel and not channel else len(paths.delay_us)
    noise, leaked = noise / abs(amplitude) ** 2, leaked / abs(amplitude) ** 2
    template, template_noise = shape.denoise(
        np.fft.ifft(profile * recentre), np.fft.ifft(paths.model * recentre), noise, leaked
    )
    # A path's phase is as uncertain as its delay, in the ratio of the carrier to the envelope.
    carrier_std_us = std_us * np.sqrt(energy(OMEGA * pulse) / energy(pulse)) / RADIANS_PER_US
    return replace(
        coarse,
        track=replace(coarse.track, template=template, paths=count),
        template=template,
        start_us=coarse.start_us + delay_us,
        gain=coarse.gain * amplitude,
        start_std_us=std_us,
        carrier_std_us=float(carrier_std_us),
        noise_share=noise_share,
        profile=profile * recentre,
        profile_noise=noise,
        template_noise=template_noise,
        channel=channel,
    )


def _advanced(e: ChannelEstimate) -> ChannelEstimate:
    """The track goes on from the last group present."""
    last = int(np.flatnonzero(e.active)[-1])
    origin_us = float(e.start_us[last] - e.group[last] * e.track.period_us)
    level = median(np.abs(e.gain[e.active]))
    return replace(e, track=replace(e.track, origin_us=origin_us, level=level))
