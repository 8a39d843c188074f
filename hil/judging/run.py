"""Compares a blind measurement with a config's plan and limits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from hil.analysis.measurement import Measurement
from hil.analysis.pool import pool_pairs
from hil.config import Config
from hil.judging import agreement, performance
from hil.judging.plan import Overlay
from hil.result import Check, NotRun, PairResult, StationResult
from waveforms.station import Station, as_planned


@dataclass(frozen=True)
class Timebase:
    """What the rig knows of when the capture began."""

    epoch_us: float | None = None  # the plan's time at sample 0, less any known delay
    delay_uncertainty_ns: float | None = None  # None where the bench's delay is not known


@dataclass(frozen=True)
class Comparison:
    measurement: Measurement  # with the plan's names, overlap and bias filled in
    checks: list[Check]
    notes: list[str]
    not_run: list[NotRun]


def compare(config: Config, measurement: Measurement, timebase: Timebase) -> Comparison:
    if not measurement.stations:
        return Comparison(measurement, [], [], [])
    planned = as_planned(config.scenario.build())
    one_transmitter = config.bench.transmitter is not None
    overlays = [
        Overlay(planned, part, None if index else timebase.epoch_us, one_transmitter)
        for index, part in enumerate(measurement.parts)
    ]
    gris = {station.gri_us for station in planned}
    measurement = replace(
        measurement,
        stations=[_named(station, overlays, timebase) for station in measurement.stations],
        pairs=[
            _as_planned(pair, overlays, config.analysis.pulse_width_us)
            if {pair.tracked_gri_us, pair.interferer_gri_us} <= gris
            else pair
            for pair in measurement.pairs
        ],
    )
    checks = list(_checks(config, planned, measurement, overlays, timebase))
    return Comparison(measurement, checks, _notes(measurement, overlays), _not_run(config))


def _named(
    station: StationResult, overlays: Sequence[Overlay], timebase: Timebase
) -> StationResult:
    """A pooled station has the arrival of the first part that it is in."""
    key = station.gri_us, station.code, station.arrival_us
    name = bias_ns = None
    for overlay in reversed(overlays):
        for planned_name, match in overlay.matches.items():
            if (match.found.gri_us, match.found.code, match.found.arrival_us) == key:
                name, loop_ns = planned_name, match.found.lock.toa_bias_ns
                absolute = overlay.has_epoch and timebase.delay_uncertainty_ns is not None
                if absolute and loop_ns is not None:
                    bias_ns = loop_ns + 1e3 * match.late_us
    lock = station.lock.model_copy(update={"toa_bias_ns": bias_ns})
    return station.model_copy(update={"name": name, "lock": lock})


def _as_planned(pair: PairResult, overlays: Sequence[Overlay], width_us: float) -> PairResult:
    """The plan's overlap, pooled over the parts as the measured one is."""
    gris = pair.tracked_gri_us, pair.interferer_gri_us
    parts = []
    for overlay in overlays:
        for own in overlay.part.pairs:
            if (own.tracked_gri_us, own.interferer_gri_us) == gris:
                percent, bunching = overlay.overlap(own, width_us)
                planned = {"computed_percent": percent, "computed_bunching": bunching}
                parts.append(own.model_copy(update=planned))
    return pool_pairs(parts)


def _checks(
    config: Config,
    planned: Sequence[Station],
    measurement: Measurement,
    overlays: Sequence[Overlay],
    timebase: Timebase,
) -> Iterator[Check]:
    limits = config.limits
    yield from agreement.presence(planned, measurement.stations)
    matched = [
        (s, found) for s in planned for found in measurement.stations if found.name == s.name
    ]
    for station, found in matched:
        yield from agreement.station_checks(station, found, overlays, limits)

    gris = {station.gri_us for station in planned}
    pairs = [p for p in measurement.pairs if {p.tracked_gri_us, p.interferer_gri_us} <= gris]
    yield from agreement.all_pairs(gris & {s.gri_us for s in measurement.stations}, pairs)
    if (tolerance := limits.overlap_tolerance_percent) is not None:
        for pair in pairs:
            yield agreement.overlap_check(pair, planned, overlays, tolerance)
    covered = {station.gri_us for station in planned if limits.cover(station.name)}
    limited = [pair for pair in pairs if pair.tracked_gri_us in covered]
    for pair in limited:
        yield from performance.pair_checks(pair, limits)
    if limited:
        yield from performance.total_check(limited, limits)

    unbroken_s = max(part.duration_s for part in measurement.parts)
    for station, found in matched:
        if limits.cover(station.name):
            delay_ns = timebase.delay_uncertainty_ns or 0.0
            yield from performance.lock_checks(found, limits, unbroken_s, delay_ns)
            yield from performance.data_checks(station, found, limits, unbroken_s)


def _notes(measurement: Measurement, overlays: Sequence[Overlay]) -> list[str]:
    notes = []
    if not all(overlay.has_epoch for overlay in overlays):
        notes.append(
            "The capture is not tied to the start of transmission throughout, so overlap is "
            "computed at the offsets between chains that were measured."
        )
    if short := [pair for pair in measurement.pairs if not pair.whole_periods]:
        longest_s = max(math.lcm(p.tracked_gri_us, p.interferer_gri_us) for p in short) / 1e6
        notes.append(
            f"For {len(short)} of {len(measurement.pairs)} pairs the span captured is less than "
            f"a cross-rate period (up to {longest_s:.4g} s). Measured and computed overlap are "
            "both for that span, and differ from the figure for a whole period."
        )
    return notes


def _not_run(config: Config) -> list[NotRun]:
    """The checks against the plan that the config turns off."""
    limits = config.limits
    off = [
        NotRun(name=name, reason=f"limits.{key} is empty")
        for name, key in (
            ("overlap as computed", "overlap_tolerance_percent"),
            ("relative timing", "timing_tolerance_us"),
            ("missing pulses", "max_missing_percent"),
        )
        if getattr(limits, key) is None
    ]
    if config.analysis.search == "planned":
        off.append(NotRun(name="unplanned chains", reason="analysis.search is `planned`"))
    return off
