"""Checks of the user's limits on CRI, bunching, lock, timing and data."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hil.checks.agreement import pair_name
from hil.checks.decision import as_inconclusive, judge, with_reason
from hil.config import Config
from hil.config.limits import Limits, StabilityLimit
from hil.formatting import listed
from hil.result import Check, PairResult, StationResult
from waveforms.eurofix import FRAME_GROUPS
from waveforms.pulse import CYCLE_US
from waveforms.station import Station

_SETTLING = 5  # time constants that a loop may take to lock
_NEVER = "never locked"
_NO_CYCLE = (
    "the cycle was not identified throughout, so a slip could go unseen; raise the bandwidth or "
    "the level, capture for longer, or leave this limit empty"
)
_PARTIAL = "the capture is shorter than this pair's cross-rate period; capture for longer"


def _at_most(
    name: str, value: float | None, limit: float | None, unit: str = "", uncertainty: float = 0
) -> list[Check]:
    return [] if limit is None else [judge(name, value, uncertainty, high=limit, unit=unit)]


def _no_pass(check: Check, unseen: bool, reason: str) -> Check:
    """A failure stands, but a pass becomes inconclusive if a failure could have gone `unseen`."""
    return as_inconclusive(check, reason) if unseen and check.outcome == "pass" else check


def pair_checks(pair: PairResult, limits: Limits) -> Iterator[Check]:
    name, bunching = pair_name(pair), pair.measured_bunching
    measured, uncertainty = pair.measured_percent, pair.uncertainty_percent
    for check in _at_most(f"{name}: CRI", measured, limits.max_cri_percent, "%", uncertainty):
        yield check if pair.whole_periods else as_inconclusive(check, _PARTIAL)
    for check in (
        *_at_most(f"{name}: groups in a row", bunching.groups_in_a_row, limits.max_groups_in_a_row),
        *_at_most(
            f"{name}: worst frame",
            bunching.worst_frame_percent,
            limits.max_worst_frame_percent,
            "%",
        ),
    ):
        yield _no_pass(check, not pair.whole_periods, _PARTIAL)


def total_check(pairs: Sequence[PairResult], limits: Limits) -> Iterator[Check]:
    total = sum(pair.measured_percent for pair in pairs)
    # Both directions of a pair share their errors, so the uncertainties add.
    uncertainty = sum(pair.uncertainty_percent for pair in pairs)
    for check in _at_most("total CRI", total, limits.max_total_cri_percent, "%", uncertainty):
        whole = all(pair.whole_periods for pair in pairs)
        yield check if whole else as_inconclusive(check, _PARTIAL.replace("this", "a"))


def lock_checks(
    station: StationResult, limits: Limits, unbroken_s: float, bias_uncertainty_ns: float
) -> Iterator[Check]:
    """`unbroken_s` is the longest segment of the capture."""
    name, lock = station.name, station.lock
    first_s = lock.time_to_lock_s
    timely = _at_most(f"{name}: time to lock", first_s, limits.max_time_to_lock_s, "s")
    checks: list[Check] = []
    if (least := limits.min_lock_fraction) is not None:
        checks.append(judge(f"{name}: lock fraction", lock.fraction, 0, low=least, unit=""))
    for what, kind, count, limit in (
        ("losses of lock", "loss", lock.losses, limits.max_losses),
        ("cycle slips", "cycle_slip", lock.cycle_slips, limits.max_cycle_slips),
    ):
        when = listed([f"{event.at_s:.1f} s" for event in lock.events if event.kind == kind])
        for check in _at_most(f"{name}: {what}", count, limit):
            blind = kind == "cycle_slip" and not lock.cycle_identified
            checks.append(_no_pass(with_reason(check, f"at {when}"), blind, _NO_CYCLE))
    if (limit_ns := limits.max_toa_bias_ns) is not None:
        checks.append(_bias(station, limit_ns, unbroken_s, bias_uncertainty_ns))
    share = _std_relative_error(lock.time_constant_s, unbroken_s * lock.fraction)
    std_ns = lock.toa_std_ns
    checks += _at_most(
        f"{name}: arrival scatter", std_ns, limits.max_toa_std_ns, "ns", share * (std_ns or 0)
    )
    for stability in limits.stability:
        checks += _stability(station, stability, unbroken_s)

    if first_s is not None:
        # These figures count from the first lock, so a late one leaves too little data.
        late = f"locked only after {first_s:.3g} of {unbroken_s:.3g} s; capture for longer"
        yield from timely
        yield from (_no_pass(check, first_s > unbroken_s / 2, late) for check in checks)
        return
    for check in (*timely, *checks):
        if unbroken_s < _SETTLING * lock.time_constant_s:
            reason = f"{unbroken_s:.3g} s is too short to lock; lower analysis.time_constant_s"
            yield as_inconclusive(check, reason)
        else:  # a receiver that never locks meets no limit on lock
            yield check.model_copy(update={"outcome": "fail", "reason": _NEVER})


def held_lock(station: StationResult | None, config: Config, unbroken_s: float) -> bool | None:
    """Whether it locked on the right cycle and passed the checks on lock; None if inconclusive."""
    if station is None:
        return None if unbroken_s < _SETTLING * config.analysis.time_constant_s else False
    if station.lock.cycle_identified and abs(station.lock.toa_bias_ns or 0) > 1e3 * CYCLE_US / 2:
        return False
    limits = Limits(
        min_lock_fraction=config.limits.min_lock_fraction or 0,
        **config.limits.model_dump(include={"max_time_to_lock_s", "max_losses", "max_cycle_slips"}),
    )
    outcomes = {check.outcome for check in lock_checks(station, limits, unbroken_s, 0)}
    return False if "fail" in outcomes else None if "inconclusive" in outcomes else True


def _bias(station: StationResult, limit_ns: float, span_s: float, known_to_ns: float) -> Check:
    name, lock = f"{station.name}: arrival bias", station.lock
    mean_ns = 1.96 * (lock.toa_std_ns or 0) * math.sqrt(min(2 * lock.time_constant_s / span_s, 1))
    uncertainty = math.hypot(known_to_ns, mean_ns, 1e3 * station.arrival_uncertainty_us)
    check = judge(name, lock.toa_bias_ns, uncertainty, low=-limit_ns, high=limit_ns, unit="ns")
    if lock.toa_bias_ns is None:
        return as_inconclusive(
            check, "needs a receiver that starts with the transmitter, and `hil calibrate`"
        )
    return check


def _std_relative_error(correlation_s: float, span_s: float) -> float:
    """The 95 % relative error of a standard deviation: 1.96·√(τ / 2T)."""
    return 1.96 * math.sqrt(correlation_s / (2 * max(span_s, correlation_s)))


def _stability(station: StationResult, limit: StabilityLimit, span_s: float) -> Iterator[Check]:
    """Interpolates between the measured τ, on logarithmic axes."""
    lock, tau_s = station.lock, limit.tau_s
    taus_s = np.array([point.tau_s for point in lock.stability])
    covered = len(taus_s) > 0 and taus_s[0] * 0.95 <= tau_s <= taus_s[-1] * 1.05
    share = _std_relative_error(max(tau_s, lock.time_constant_s), span_s * lock.fraction)
    for label, field, high, unit in (
        ("TDEV", "tdev_ns", limit.max_tdev_ns, "ns"),
        ("MTIE", "mtie_ns", limit.max_mtie_ns, "ns"),
        ("ADEV", "adev", limit.max_adev, ""),
    ):
        if high is None:
            continue
        name = f"{station.name}: {label} at {tau_s:g} s"
        if not covered:
            span = f"{taus_s[0]:.3g} to {taus_s[-1]:.3g} s" if len(taus_s) else "no τ"
            reason = f"this capture gives {span}; a longer one gives longer τ"
            yield judge(name, None, 0, high=high, unit=unit, reason=reason)
            continue
        values = np.array([getattr(point, field) for point in lock.stability])
        value = math.exp(np.interp(math.log(tau_s), np.log(taus_s), np.log(values + 1e-30)))
        uncertainty = share * value
        if label == "MTIE":  # an observed maximum, which lies between its neighbours
            above = min(int(np.searchsorted(taus_s, tau_s)), len(taus_s) - 1)
            uncertainty = float(np.abs(values[max(above - 1, 0) : above + 1] - value).max())
        yield judge(name, value, uncertainty, high=high, unit=unit)


def data_checks(
    planned: Station, station: StationResult, limits: Limits, segments_s: Sequence[float]
) -> Iterator[Check]:
    """`segments_s` are the lengths of the capture's unbroken segments."""
    if not planned.eurofix:
        return
    name, data = station.name, station.data_channel
    frames, symbols = (data.frame_error_rate, data.symbol_error_rate) if data else (1.0, None)
    checks = _at_most(f"{name}: frame error rate", frames, limits.max_frame_error_rate)
    for check in _at_most(f"{name}: symbol error rate", symbols, limits.max_symbol_error_rate):
        # Errors are counted in the frames that decoded. In the others, all may be wrong.
        most = 1 - (1 - (symbols or 0)) * (1 - (frames or 0))
        reason = f"with the frames that were lost it may be up to {most:.2g}"
        checks.append(_no_pass(check, most > (check.high or 0) + 1e-12, reason))
    if (least := limits.min_delivered_bps) is not None:
        delivered = data.delivered_bps if data else 0.0
        checks.append(judge(f"{name}: delivered data", delivered, 0, low=least, unit="bit/s"))
    frame_s = FRAME_GROUPS * station.gri_us / 1e6
    sent = sum(max(int(segment_s / frame_s) - 2, 0) for segment_s in segments_s)  # at the least
    for check in checks:
        if data and station.eurofix:
            reason = f"the station was there for {data.frames_expected} frames of {sent} or more"
            yield _no_pass(check, data.frames_expected < sent, reason)
        elif max(segments_s) < 2 * frame_s:
            yield as_inconclusive(check, "too short to be sure of holding a whole frame")
        else:
            yield check.model_copy(update={"outcome": "fail", "reason": "no frame was decoded"})
