"""Is each pulse as planned? Its sign, its place in the group, its level and its width."""

from collections.abc import Iterator, Sequence

import numpy as np

from hil.analysis.estimation import distortion
from hil.analysis.estimation.shape import FREQUENCY_HZ
from hil.analysis.measurement import MISPLACED_STEP_US, Detail
from hil.analysis.metrics.lateness import (
    carrier_std_us,
    envelope_std_us,
    is_inverted,
    lateness_us,
    level_std_db,
)
from hil.analysis.thresholds import sigmas_for
from hil.checks.decision import FALSE_FAILURE, judge, with_reason, worst
from hil.checks.plan import PlanMatch
from hil.config import Config
from hil.config.limits import Limits
from hil.formatting import listed
from hil.result import Check, NotRun, StationResult
from waveforms.pulse import CARRIER_HZ, CYCLE_US, PULSE_WIDTH_US
from waveforms.station import NINTH_SLOT, Station

_SIGMAS = sigmas_for(FALSE_FAILURE, 2 * 18)  # either way, at each place of an A and a B group


def place_checks(
    planned: Station,
    found: StationResult,
    details: Sequence[Detail],
    limits: Limits,
    complete: bool,
) -> Iterator[Check | NotRun]:
    """`details` are the station's, one for each segment that it is in."""
    name, places = planned.name, [detail.places for detail in details]
    weights = np.array([1 / one.variance for one in places])
    weights[..., NINTH_SLOT] *= found.pulses_per_group > NINTH_SLOT
    seen = weights.sum(axis=0) > 0
    if not seen.any():
        yield NotRun(name=f"{name}: phase code and pulse timing", reason="no pulse is clear enough")
        return
    variance = 1 / weights.sum(axis=0)[seen]
    amplitude, envelope_us = (
        (weights * values).sum(axis=0)[seen] * variance
        for values in ([one.amplitude for one in places], [one.late_us for one in places])
    )
    if unseen := [_label(*place) for place in np.argwhere(~seen[:, :NINTH_SLOT])]:
        yield NotRun(name=f"{name}: {listed(unseen)}", reason="never sent, or never seen clearly")
    labels = [_label(*place) for place in np.argwhere(seen)]
    # In a narrow band, gain control and sky wave move the envelope by more than a cycle.
    cycle_us = _SIGMAS * envelope_std_us(variance) + (np.inf if details[0].profile is None else 0)

    inverted = is_inverted(amplitude, envelope_us, variance, _SIGMAS)
    check = judge(f"{name}: places with a wrong sign", int(inverted.sum()), 0, high=0, unit="")
    yield with_reason(check, listed([labels[k] for k in np.flatnonzero(inverted)]))

    if (tolerance_db := limits.level_db(complete)) is not None and details[0].profile:
        level_db, std_db = 20 * np.log10(np.abs(amplitude) + 1e-9), level_std_db(variance)
        yield worst(
            f"{name}: pulse level",
            level_db,
            _SIGMAS * std_db,
            tolerance_db,
            "dB",
            labels.__getitem__,
        )

    wrong = sum(one.inverted for one in places)
    if (tolerance_us := limits.timing_tolerance_us) is not None:
        late_us = lateness_us(amplitude, envelope_us, cycle_us) * ~inverted
        uncertainty_us = _SIGMAS * carrier_std_us(variance)
        yield worst(
            f"{name}: pulse timing", late_us, uncertainty_us, tolerance_us, "µs", labels.__getitem__
        )
        if cycle_us.max() > CYCLE_US:
            yield NotRun(
                name=f"{name}: pulses whole cycles out of place",
                reason="the envelope is timed too roughly to tell",
            )
        wrong += sum(
            one.misplaced[int(tolerance_us / MISPLACED_STEP_US) + 1 :].sum() for one in places
        )
    if limits.max_missing_percent is not None:
        # Now and then a small impulse moves a pulse and leaves no other trace.
        percent, chance = (
            100 * int(n) / max(found.pulses_found, 1) for n in (wrong, min(wrong, 2))
        )
        limit = limits.max_missing_percent
        check = judge(f"{name}: wrong pulses", percent, chance, high=limit, unit="%")
        yield with_reason(check, f"{wrong} are inverted or out of place")


def _label(parity: int, slot: int) -> str:
    return f"pulse {slot + 1} of {'AB'[parity]} groups"


def width_checks(
    config: Config, plan_matches: Sequence[PlanMatch], percent: float
) -> Iterator[Check | NotRun]:
    """The ground wave's width: 320 µs times its stretch in time, with filter and paths fitted."""
    profiles = {
        name: profile
        for plan_match in reversed(plan_matches)
        for name, match in plan_match.matches.items()
        if (profile := match.detail.profile)
    }
    if not profiles:
        yield NotRun(name="pulse width", reason="the bandwidth is too small to show the shape")
    elif unseen := sorted({name for one in plan_matches for name in one.matches} - set(profiles)):
        yield NotRun(name=f"pulse width of {listed(unseen)}", reason="its shape was not measured")
    best: distortion.Width | None = None
    band = config.bench.channel.band_pass
    confounded = {name for plan_match in plan_matches for name in plan_match.confounded}
    for name in sorted(profiles, key=lambda name: (name in confounded, profiles[name].noise)):
        profile = profiles[name]
        response = [band.response(CARRIER_HZ + FREQUENCY_HZ)] if band else []
        others = [profile.pulses[0] * one for one in response]
        width = distortion.width(profile, others, best.pulse if best else None)
        # The others are measured behind the best station's filter and paths, and share its error.
        uncertainty = max(width.uncertainty, best.uncertainty if best else 0.0)
        best = best or width
        yield judge(
            f"{name}: pulse width",
            PULSE_WIDTH_US * width.stretch,
            PULSE_WIDTH_US * uncertainty,
            low=PULSE_WIDTH_US * (1 - percent / 100),
            high=PULSE_WIDTH_US * (1 + percent / 100),
            unit="µs",
        )
