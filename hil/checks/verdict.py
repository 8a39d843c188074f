"""What holds for every result: the rig must be sound, and there must be a signal."""

from collections.abc import Iterable, Sequence
from typing import Any

from drivers.base import Fault
from hil.analysis.measurement import Measurement, Unexplained
from hil.checks.decision import as_inconclusive, downgrade_failures, judge, verdict_of
from hil.result import Check, NotRun, Residual, Result

_CAUSES_NAMED = 3


def _none_of(name: str, causes: Sequence[str]) -> Check:
    """Passes if there are no causes, and is otherwise inconclusive."""
    check = judge(name, len(causes), 0, high=0, unit="")
    named = list(causes[:_CAUSES_NAMED])
    if len(causes) > _CAUSES_NAMED:
        named.append(f"and {len(causes) - _CAUSES_NAMED} more")
    return as_inconclusive(check, "; ".join(named)) if causes else check


def _provided(condition: Check, checks: Sequence[Check], otherwise: str) -> list[Check]:
    """The condition, then the other checks. Unless it passes, none of them can fail."""
    met = condition.outcome == "pass"
    return [condition, *(checks if met else downgrade_failures(checks, otherwise))]


def rig_check(faults: Sequence[Fault]) -> Check:
    return _none_of("rig faults", [f"{f.kind} at {f.at_s:.3f} s: {f.detail}" for f in faults])


def with_rig(checks: Sequence[Check], faults: Sequence[Fault]) -> list[Check]:
    return _provided(rig_check(faults), checks, "the rig had a fault")


def with_model(checks: Sequence[Check], unexplained: Iterable[Unexplained]) -> list[Check]:
    causes = list(dict.fromkeys(cause for one in unexplained for cause in one.causes))
    condition = _none_of("unexplained features", causes)
    return _provided(condition, checks, "the model does not explain the capture")


def signal_check(measurement: Measurement) -> Check:
    check = judge("stations found", len(measurement.stations), 0, low=1, unit="")
    if measurement.stations:
        return check
    return as_inconclusive(
        check, "no Loran signal; check the cable, the level, the channel and the rate"
    )


def residual_of(measurement: Measurement) -> Residual | None:
    parts = [segment.unexplained for segment in measurement.segments]
    if not (signal := sum(part.signal for part in parts)):
        return None
    return Residual(
        at_pulses_percent=100 * sum(part.at_pulses for part in parts) / signal,
        between_pulses_percent=100 * sum(part.between for part in parts) / signal,
    )


def gri_checks(measurement: Measurement, gris_us: Sequence[int]) -> list[Check]:
    """A chain that was asked for and not found may only be too weak, so that is no failure."""
    checks = []
    for gri_us in gris_us:
        count = sum(station.gri_us == gri_us for station in measurement.stations)
        check = judge(f"stations on GRI {gri_us}", count, 0, low=1, unit="")
        checks.append(
            check if count else as_inconclusive(check, "none found; leave out --gri to search")
        )
    return checks


def conclude(
    measurement: Measurement,
    checks: Sequence[Check],
    faults: Sequence[Fault],
    provenance: dict[str, Any],
    notes: Sequence[str] = (),
    not_run: Sequence[NotRun] = (),
) -> Result:
    """The result of a test that needs a signal, and the model to explain it."""
    unexplained = [segment.unexplained for segment in measurement.segments]
    checks = with_model([signal_check(measurement), *checks], unexplained)
    return result_of(measurement, checks, faults, provenance, notes, not_run)


def result_of(
    measurement: Measurement,
    checks: Sequence[Check],
    faults: Sequence[Fault],
    provenance: dict[str, Any],
    notes: Sequence[str],
    not_run: Sequence[NotRun],
) -> Result:
    checks = with_rig(checks, faults)
    return Result(
        verdict=verdict_of(checks),
        stations=measurement.stations,
        pairs=measurement.pairs,
        residual=residual_of(measurement),
        checks=checks,
        not_run=list(not_run),
        notes=list(dict.fromkeys([*notes, *measurement.notes])),
        provenance=provenance,
    )
