"""The station's time against something else: its nominal GRI, its master, and a 1 PPS."""

import math

import numpy as np
from scipy.special import stdtrit

from hil.acceptance import pps
from hil.acceptance.measure.estimate import Z95, Estimate, plain, unknown
from hil.acceptance.measure.pulses import PulseAnalysis
from hil.acceptance.measure.worst import Readings, extremes
from hil.config.accept import AcceptSettings

CHANNEL_SKEW_NS = 5.0  # between two channels of one instrument, unless the settings say


def gri_error_us(gri_us: int, clock: float, sigma: float, settings: AcceptSettings) -> Estimate:
    assert settings.gri_us
    found_us = gri_us * clock
    error = plain(
        found_us - settings.gri_us, sigma * gri_us, settings.instrument.clock_ppm * 1e-6 * gri_us
    )
    return error.noting(f"{found_us:.2f} µs by the receiver's clock").advising(
        "lock the receiver's clock, and say how good it is with --clock-uncertainty"
    )


def emission_delay_error_ns(
    own: PulseAnalysis, master: PulseAnalysis, settings: AcceptSettings
) -> Estimate:
    """From each of the master's standard zero crossings to the station's next."""
    assert settings.emission_delay_us
    for whose, error in (("", own.szc_error), ("for the master, ", master.szc_error)):
        if math.isnan(error.value):
            return unknown(whose + error.remark)
    grid, timing = own.groups.grid, own.timing
    delays_us = np.full(len(grid.number), np.nan)
    for segment in np.unique(grid.segment):
        theirs = master.szc_us[(master.groups.grid.segment == segment) & ~np.isnan(master.szc_us)]
        ours = own.szc_us[grid.segment == segment]
        before_us = np.append(np.nan, theirs)[np.searchsorted(theirs, ours)]
        delays_us[grid.segment == segment] = (ours - before_us) / timing.clock
    delays_us = np.where(delays_us < grid.gri_us, delays_us, np.nan)
    seen_us = delays_us[~np.isnan(delays_us)]
    if not len(seen_us) or math.isnan(timing.clock_sigma):
        return unknown(
            "no group of the master and the station's next are both clear; capture for longer"
        )
    delay_us = float(seen_us.mean()) + settings.master_path_us
    error_us = math.remainder(delay_us - settings.emission_delay_us, grid.gri_us)
    # Jitter has its own limit, and is noise here. Differences leave a drift or a step out of it.
    dof = max(len(seen_us) - 1, 1)
    jitter_us = np.abs(np.diff(seen_us)).sum() / dof * math.sqrt(math.pi) / 2
    noise_us = math.hypot(own.detected.sigma_us, master.detected.sigma_us) / math.sqrt(8)
    sigma_us = max(jitter_us * stdtrit(dof, 0.975) / Z95, noise_us)
    bound_us = math.hypot(
        own.szc_error.uncertainty, master.szc_error.uncertainty, timing.clock_bound * seen_us.mean()
    )
    errors_ns = (delays_us - seen_us.mean() + error_us)[:, None, None] * 1e3
    found = extremes(Readings(errors_ns, sigma_us * 1e3, bound_us * 1e3), own.timeline)
    return found.noting(f"{delay_us % grid.gri_us:.3f} µs on average")


def pps_offset_ns(own: PulseAnalysis, edge_us: Estimate, settings: AcceptSettings) -> Estimate:
    """How late the group nearest to the edge is. `edge_us` counts from the capture's sample 0."""
    assert settings.pps
    for error in (edge_us, own.szc_error):
        if math.isnan(error.value):
            return error
    grid, timing = own.groups.grid, own.timing
    if grid.code == "secondary" and not settings.emission_delay_us:
        return unknown("a secondary is due at its emission delay; give --emission-delay")
    since_us = own.szc_us[(grid.segment == 0) & ~np.isnan(own.szc_us)] - edge_us.value
    if not len(since_us) or math.isnan(timing.clock_sigma):
        return unknown(
            "too few groups lie between the PPS edge and the first break; capture for longer"
        )
    nearest_us = since_us[np.argmin(np.abs(since_us))] / timing.clock
    due_us = pps.due_us(settings.pps, grid.gri_us, settings.emission_delay_us or 0.0)
    sigma = math.hypot(own.detected.sigma_us / math.sqrt(8), timing.clock_sigma * nearest_us)
    bound = math.hypot(own.szc_error.uncertainty, edge_us.uncertainty)
    offset = Estimate(
        math.remainder(nearest_us - due_us, grid.gri_us), math.hypot(Z95 * sigma, bound)
    ).scaled(1e3)
    delay_ns = settings.instrument.delay_ns
    if delay_ns is None and not settings.pps.channel:
        return unknown(
            f"{offset.value:.0f} ns as captured, but the receiver's own delay is not known; "
            "calibrate the bench, or state it with --pps-offset and --delay-uncertainty"
        )
    offset = offset.widened(CHANNEL_SKEW_NS if delay_ns is None else delay_ns)
    if edge_us.uncertainty > 0.7e-3 * offset.uncertainty and edge_us.uncertainty > 0.03:
        offset = offset.noting("the PPS edge is not resolved; sample at 20 MS/s or more")
    if not settings.pps.utc and abs(offset.value) > 5e3:
        offset = offset.noting(
            "the edge was taken for a time of coincidence; if it is none, give --pps-utc"
        )
    return offset
