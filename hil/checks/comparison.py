"""Compares a blind measurement with a config's plan and limits."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from hil.analysis.measurement import MIN_GROUPS, Measurement, Step
from hil.analysis.metrics.combine import combine_pairs
from hil.checks import agreement, data, performance, pulses, relative
from hil.checks.decision import downgrade_failures, worst_of
from hil.checks.plan import Epoch, PlanMatch
from hil.config import Config
from hil.config.limits import Limits
from hil.formatting import listed
from hil.result import Check, NotRun, PairResult, StationResult
from waveforms.station import Station, as_planned


@dataclass(frozen=True)
class Comparison:
    measurement: Measurement  # with the plan's names, overlap and bias filled in
    checks: list[Check]
    notes: list[str]
    not_run: list[NotRun]


def compare(
    config: Config, measurement: Measurement, epoch: Epoch, complete: bool = True
) -> Comparison:
    """A `complete` plan states levels, widths and data too: the rig sent it, or it was given."""
    if not measurement.stations:
        return Comparison(measurement, [], [], [])
    planned = as_planned(config.scenario.build())
    one_transmitter = config.bench.transmitter is not None
    starts_s = accumulate((segment.duration_s for segment in measurement.segments), initial=0.0)
    plan_matches = [
        PlanMatch(planned, segment, Epoch() if index else epoch, one_transmitter, next(starts_s))
        for index, segment in enumerate(measurement.segments)
    ]
    gris = {station.gri_us for station in planned}
    measurement = replace(
        measurement,
        stations=[
            _named(*pair, plan_matches, epoch)
            for pair in zip(measurement.stations, measurement.members, strict=True)
        ],
        pairs=[
            _as_planned(pair, plan_matches, config.analysis.pulse_width_us)
            if {pair.tracked_gri_us, pair.interferer_gri_us} <= gris
            else pair
            for pair in measurement.pairs
        ],
    )
    as_a_whole = list(_agreement(planned, measurement, plan_matches, config.limits))
    limited = list(_performance(planned, measurement, plan_matches, config.limits, epoch))
    made = [
        *_through_the_capture(config, plan_matches, complete),
        *_each_pulse(planned, measurement, plan_matches, config.limits, complete),
    ]
    in_detail = [one for one in made if isinstance(one, Check)]
    checks = [*as_a_whole, *limited, *in_detail]
    not_run = [*_not_run(config), *(one for one in made if isinstance(one, NotRun))]
    needed_s = MIN_GROUPS * max(gris) / 1e6
    if max(segment.duration_s for segment in measurement.segments) < needed_s:
        checks = downgrade_failures(
            checks, f"it takes {needed_s:.2f} s unbroken to show every station"
        )
    elif confounded := [s for s in planned if any(s.name in m.confounded for m in plan_matches)]:
        spoilt = _spoilt_by(confounded, planned, measurement)
        # Where these agree with the plan, the samples were divided rightly and the limits hold.
        if any(check.outcome == "fail" and spoilt(check) for check in (*as_a_whole, *in_detail)):
            names = listed([station.name for station in confounded])
            cause = f"{names} are overlapped throughout; move them, or capture longer"
            checks = downgrade_failures(checks, cause, spoilt)
    return Comparison(measurement, checks, _notes(measurement, plan_matches), not_run)


def _spoilt_by(
    confounded: Sequence[Station], planned: Sequence[Station], measurement: Measurement
) -> Callable[[Check], bool]:
    """Whether a wrong division of the samples between these stations could fail a check."""
    names, gris_us = {s.name for s in confounded}, {s.gri_us for s in confounded}
    subjects = {*names, "unplanned stations", "total CRI"}
    subjects |= {
        agreement.pair_name(pair)
        for pair in measurement.pairs
        if gris_us & {pair.tracked_gri_us, pair.interferer_gri_us}
    }
    if {s.name for s in planned} - {s.name for s in measurement.stations} <= names:
        subjects.add("planned stations found")

    def spoilt(check: Check) -> bool:
        # What is wrongly subtracted also lands on single pulses of every other station.
        subject, _, what = check.name.rpartition(": ")
        return (subject or what) in subjects or what in ("missing pulses", "wrong pulses")

    return spoilt


def _named(
    station: StationResult, member: dict[int, int], plan_matches: Sequence[PlanMatch], epoch: Epoch
) -> StationResult:
    """A station takes its name and bias from the first segment that it is in."""
    number, index = next(iter(member.items()))
    name = bias_ns = None
    for planned_name, match in plan_matches[number].matches.items():
        if match.index == index:
            name, loop_ns = planned_name, match.found.lock.toa_bias_ns
            absolute = plan_matches[number].has_epoch and epoch.delay_uncertainty_ns is not None
            if absolute and loop_ns is not None:
                bias_ns = loop_ns + 1e3 * match.late_us
    lock = station.lock.model_copy(update={"toa_bias_ns": bias_ns})
    return station.model_copy(update={"name": name, "lock": lock})


def _as_planned(pair: PairResult, plan_matches: Sequence[PlanMatch], width_us: float) -> PairResult:
    """The plan's overlap, pooled over the segments as the measured one is."""
    gris = pair.tracked_gri_us, pair.interferer_gri_us
    segments = []
    for plan_match in plan_matches:
        for own in plan_match.segment.pairs:
            if (own.tracked_gri_us, own.interferer_gri_us) == gris:
                percent, bunching = plan_match.overlap(own, width_us)
                planned = {"computed_percent": percent, "computed_bunching": bunching}
                segments.append(own.model_copy(update=planned))
    return combine_pairs(segments)


def _matched(
    planned: Sequence[Station], measurement: Measurement
) -> list[tuple[Station, StationResult]]:
    return [(s, found) for s in planned for found in measurement.stations if found.name == s.name]


def _planned_pairs(planned: Sequence[Station], measurement: Measurement) -> list[PairResult]:
    gris = {station.gri_us for station in planned}
    return [p for p in measurement.pairs if {p.tracked_gri_us, p.interferer_gri_us} <= gris]


def _agreement(
    planned: Sequence[Station],
    measurement: Measurement,
    plan_matches: Sequence[PlanMatch],
    limits: Limits,
) -> Iterator[Check]:
    yield from agreement.presence(planned, measurement.stations)
    for station, found in _matched(planned, measurement):
        steps = _steps(station.name, plan_matches)
        yield from agreement.station_checks(station, found, plan_matches, steps, limits)

    pairs = _planned_pairs(planned, measurement)
    found_gris = {s.gri_us for s in planned} & {s.gri_us for s in measurement.stations}
    yield from agreement.all_pairs(found_gris, pairs)
    if (tolerance := limits.overlap_tolerance_percent) is not None:
        for pair in pairs:
            yield agreement.overlap_check(pair, planned, plan_matches, tolerance)


def _performance(
    planned: Sequence[Station],
    measurement: Measurement,
    plan_matches: Sequence[PlanMatch],
    limits: Limits,
    epoch: Epoch,
) -> Iterator[Check]:
    covered = {station.gri_us for station in planned if limits.cover(station.name)}
    limited = [p for p in _planned_pairs(planned, measurement) if p.tracked_gri_us in covered]
    for pair in limited:
        yield from performance.pair_checks(pair, limits)
    if limited:
        yield from performance.total_check(limited, limits)

    segments_s = [segment.duration_s for segment in measurement.segments]
    for station, found in _matched(planned, measurement):
        if limits.cover(station.name):
            # The bias is tied to the plan at the start, and a step may have moved it since.
            moves_us = accumulate(step.step_us for step in _steps(station.name, plan_matches))
            moved_ns = 1e3 * max(map(abs, moves_us), default=0)
            known_to_ns = math.hypot(epoch.delay_uncertainty_ns or 0, moved_ns)
            yield from performance.lock_checks(found, limits, max(segments_s), known_to_ns)
            yield from performance.data_checks(station, found, limits, segments_s)


def _through_the_capture(
    config: Config, plan_matches: Sequence[PlanMatch], complete: bool
) -> Iterator[Check | NotRun]:
    limits = config.limits
    if all(len(plan_match.matches) < 2 for plan_match in plan_matches):
        yield NotRun(name="relative timing and level", reason="they take two stations")
    if (tolerance_us := limits.timing_tolerance_us) is not None:
        yield from worst_of(
            c for one in plan_matches for c in relative.timing_checks(one, tolerance_us)
        )
    if (tolerance_db := limits.level_db(complete)) is None:
        yield _left_out("relative level", "level_tolerance_db", limits)
    else:
        yield from worst_of(
            c for one in plan_matches for c in relative.level_checks(one, tolerance_db)
        )
    if (percent := limits.width_percent(complete)) is None:
        yield _left_out("pulse width", "width_tolerance_percent", limits)
    else:
        yield from pulses.width_checks(config, plan_matches, percent)


def _left_out(name: str, key: str, limits: Limits) -> NotRun:
    unset = f"the rig only receives; set limits.{key}"
    return NotRun(name=name, reason=unset if getattr(limits, key) else f"limits.{key} is empty")


def _each_pulse(
    planned: Sequence[Station],
    measurement: Measurement,
    plan_matches: Sequence[PlanMatch],
    limits: Limits,
    complete: bool,
) -> Iterator[Check | NotRun]:
    for station, found in _matched(planned, measurement):
        name = station.name
        details = [one.matches[name].detail for one in plan_matches if name in one.matches]
        yield from pulses.place_checks(station, found, details, limits, complete)
        yield from data.data_checks(station, plan_matches, complete)


def _steps(name: str, plan_matches: Sequence[PlanMatch]) -> list[Step]:
    return [
        Step(plan_match.start_s + step.at_s, step.step_us)
        for plan_match in plan_matches
        if name in plan_match.matches
        for step in plan_match.matches[name].detail.steps
    ]


def _notes(measurement: Measurement, plan_matches: Sequence[PlanMatch]) -> list[str]:
    notes = []
    if not all(plan_match.has_epoch for plan_match in plan_matches):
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
    if (at_s := _common_upset_s(measurement.stations)) is not None:
        notes.append(
            f"Every station lost lock or slipped at about {at_s:.1f} s. That points to the bench "
            "(a cable, a reference, lost samples) rather than to any one of them."
        )
    return notes


def _common_upset_s(stations: Sequence[StationResult]) -> float | None:
    """The first time at which all stations, two or more, are upset within a second."""
    first, *others = ([e.at_s for e in s.lock.events if e.kind != "relock"] for s in stations)
    for at_s in first if others else ():
        if all(any(abs(other_s - at_s) < 1 for other_s in own) for own in others):
            return at_s
    return None


def _not_run(config: Config) -> Iterator[NotRun]:
    """What a reader could take to have been checked: usual checks, and limits with no subject."""
    limits = config.limits
    for name, key in (
        ("overlap as computed", "overlap_tolerance_percent"),
        ("relative timing, pulse timing and time steps", "timing_tolerance_us"),
        ("missing and wrong pulses", "max_missing_percent"),
        ("lock fraction", "min_lock_fraction"),
        ("losses of lock", "max_losses"),
        ("cycle slips", "max_cycle_slips"),
    ):
        if getattr(limits, key) is None:
            yield NotRun(name=name, reason=f"limits.{key} is empty")
    if config.analysis.search == "planned":
        yield NotRun(name="unplanned chains", reason="analysis.search is planned")
    stations = config.scenario.build()
    if len({station.gri_us for station in stations}) == 1:
        yield NotRun(name="overlap, CRI and bunching", reason="the scenario has only one GRI")
    if others := [station.name for station in stations if not limits.cover(station.name)]:
        yield NotRun(name=f"lock of {listed(others)}", reason="not in limits.applies_to")
    for section in ("accept", "sweep"):
        if getattr(config, section) is not None:
            yield NotRun(name=f"the {section} section", reason=f"it is for hil {section}")
