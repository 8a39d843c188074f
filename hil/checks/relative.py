"""Timing and level of each station against the others, through the whole capture.

What all stations share, such as the receiver's clock and gain, cancels. The reference is the
station that agrees best with the rest, so that one which departs is the one named.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hil.analysis.estimation.distortion import has_same_paths
from hil.analysis.measurement import BIN_US, Bins, Floats
from hil.analysis.metrics.lateness import carrier_std_us, envelope_std_us, lateness_us, level_std_db
from hil.analysis.thresholds import sigmas_for
from hil.checks.decision import FALSE_FAILURE, judge, worst
from hil.checks.plan import Match, PlanMatch
from hil.result import Check
from waveforms.pulse import CYCLE_US

_MARGIN = 10  # tolerance over σ: room for the worst of many bins, and for its own interval


@dataclass(frozen=True)
class _Errors:
    value: Floats
    std: Floats
    at_s: Floats


_REFERENCE = _Errors(*np.zeros((3, 1)))  # against itself
_NOT_TOGETHER = _Errors(*np.zeros((3, 1)))  # no bin holds both stations

Compare = Callable[[Match, Match, float], _Errors]


def timing_checks(plan_match: PlanMatch, tolerance_us: float) -> Iterator[Check]:
    """The error at the start, which the match gives, plus the change since then."""
    for name, match, change in _against_reference(plan_match, _change_us, tolerance_us):
        if match.error_us is not None or len(change.value) > 1:
            at_start_us = 0.0 if match.error_us is None else match.uncertainty_us
            yield _worst(
                f"{name}: relative timing",
                change,
                match.error_us or 0.0,
                at_start_us,
                tolerance_us,
                "µs",
                plan_match.start_s,
            )


def level_checks(plan_match: PlanMatch, tolerance_db: float) -> Iterator[Check]:
    for name, _, errors in _against_reference(plan_match, _level_db, tolerance_db):
        if errors is _NOT_TOGETHER:
            reason = "it was never measured at the same time as the reference station"
            yield judge(
                f"{name}: relative level",
                None,
                0,
                low=-tolerance_db,
                high=tolerance_db,
                unit="dB",
                reason=reason,
            )
        elif errors is not _REFERENCE:
            yield _worst(
                f"{name}: relative level", errors, 0.0, 0.0, tolerance_db, "dB", plan_match.start_s
            )


def _worst(
    name: str,
    errors: _Errors,
    offset: float,
    known_to: float,
    tolerance: float,
    unit: str,
    start_s: float,
) -> Check:
    sigmas = sigmas_for(FALSE_FAILURE, 2 * len(errors.value))
    uncertainty = np.hypot(sigmas * errors.std, known_to)
    return worst(
        name,
        errors.value + offset,
        uncertainty,
        tolerance,
        unit,
        lambda k: f"at {start_s + errors.at_s[k]:.1f} s",
    )


def _against_reference(
    plan_match: PlanMatch, compare: Compare, tolerance: float
) -> Iterator[tuple[str, Match, _Errors]]:
    matches = plan_match.matches
    ranked = sorted(
        plan_match.references().values(),
        key=lambda m: (len(m.detail.steps), -(1 / m.detail.bins.variance).sum()),
    )
    best: tuple[int, dict[str, _Errors]] | None = None
    for reference in ranked[:3]:
        errors = {
            name: _REFERENCE if match is reference else compare(match, reference, tolerance)
            for name, match in matches.items()
        }
        outside = sum(np.abs(one.value).max() > tolerance for one in errors.values())
        if best is None or outside < best[0]:
            best = outside, errors
        if outside <= 1:
            break
    for name, errors_of_one in best[1].items() if best else ():
        yield name, matches[name], errors_of_one


def _pooled(
    own: Bins,
    other: Bins,
    values: list[Floats],
    std: Callable[[Floats], Floats],
    tolerance: float,
) -> tuple[list[Floats], Floats, Floats]:
    """Weighted means over runs of bins, as short as the noise allows; their variance and time."""
    variance = own.variance + other.variance
    kept = np.flatnonzero(np.isfinite(variance))
    weight = 1 / variance[kept]
    needed = (_MARGIN * float(std(np.ones(1))[0]) / max(tolerance, 1e-9)) ** 2
    # A run ends once it has the weight needed, and a remainder joins the last run.
    starts, held = [0], 0.0
    for k, more in enumerate(weight.tolist(), 1):
        if (held := held + more) >= needed:
            starts.append(k)
            held = 0.0
    edges = starts[: max(len(starts) - 1, 1)]
    total = np.add.reduceat(weight, edges)
    at_s = (np.arange(len(variance)) + 0.5) * BIN_US / 1e6
    *means, middle_s = (np.add.reduceat(v[kept] * weight, edges) / total for v in (*values, at_s))
    return means, 1 / total, middle_s


def _change_us(match: Match, reference: Match, tolerance_us: float) -> _Errors:
    own, other = match.detail.bins, reference.detail.bins
    if not np.isfinite(own.variance + other.variance).any():
        return _NOT_TOGETHER
    phase = np.exp(1j * np.angle(own.phasor * other.phasor.conj()))
    values = [phase, own.late_us - other.late_us, np.hypot(own.std_us, other.std_us)]
    (phase, late_us, block_us), variance, at_s = _pooled(
        own, other, values, carrier_std_us, tolerance_us
    )
    variance = np.append(0, variance[1:] + variance[0])
    # Each block has its own model of the pulse, so the envelope's start has its own error.
    cycle_us = 5 * np.hypot(envelope_std_us(variance), np.hypot(block_us, block_us[0]))
    if match.detail.profile is None:
        cycle_us += 3 * CYCLE_US
    change_us = lateness_us(phase * phase[0].conj(), late_us - late_us[0], cycle_us)
    return _Errors(change_us, carrier_std_us(variance), at_s)


def _level_db(match: Match, reference: Match, tolerance_db: float) -> _Errors:
    """By the ground wave; or by all paths if that agrees, since a near sky wave may be unresolved.

    That needs the same paths in both, or one station's sky wave could make up for a low level.
    """
    own, other = match.detail.bins, reference.detail.bins
    if not np.isfinite(own.variance + other.variance).any():
        return _NOT_TOGETHER
    ground_db = 20 * np.log10((np.abs(own.phasor) + 1e-30) / (np.abs(other.phasor) + 1e-30))
    ground_db -= match.planned.level_db - reference.planned.level_db
    values = [ground_db, ground_db + 10 * np.log10(own.energy / other.energy)]
    (ground_db, all_db), variance, at_s = _pooled(own, other, values, level_std_db, tolerance_db)
    profile, others = match.detail.profile, reference.detail.profile
    comparable = not profile or not others or has_same_paths(profile, others)
    error_db = np.where(comparable & (np.abs(all_db) < np.abs(ground_db)), all_db, ground_db)
    return _Errors(error_db, level_std_db(variance), at_s)
