"""The checks that count pulses: phase code, pulses in a group, and missing pulses."""

import numpy as np

from hil.acceptance.estimate import Estimate, Mask, unknown
from hil.acceptance.groups import DATA, NINTH
from hil.acceptance.pulses import UNSEEN, Pulses
from hil.acceptance.settings import AcceptSettings


def phase_code_errors(pulses: Pulses, settings: AcceptSettings) -> Estimate:
    census, grid = pulses.census, pulses.groups.grid
    if settings.code and settings.code != grid.code:
        remark = f"the station sends a {grid.code}'s code, not a {settings.code}'s"
        return Estimate(float(census.present.sum()), 0.0, remark)
    wrong = census.wrong_sign & _expected_slots(pulses, settings)
    if wrong.any():
        return Estimate(float(wrong.sum()), 0.0, f"wrong sign on {_name(wrong)}")
    return Estimate(0.0, 0.0, f"{grid.code}'s code") if _saw_all(pulses) else unknown(UNSEEN)


def pulse_count_errors(pulses: Pulses, settings: AcceptSettings) -> Estimate:
    """Places that are empty though they should be filled, and the other way round."""
    sent, expected = pulses.census.slots, _expected_slots(pulses, settings)
    absent = expected & ~sent & pulses.groups.clear[:, :DATA].any(axis=0)
    faults = [f"no {_name(absent[None])}"] * bool(absent.any())
    faults += ["a ninth pulse"] * bool(sent[NINTH] > expected[NINTH])
    faults += ["an extra pulse about 8000 µs after the first"] * pulses.census.stray
    if not faults and not _saw_all(pulses):
        return unknown(UNSEEN)
    errors = absent.sum() + np.sum(sent > expected) + pulses.census.stray
    return Estimate(float(errors), 0.0, "; ".join(faults) or f"{sent.sum()} pulses a group")


def missing_pulses(pulses: Pulses, settings: AcceptSettings) -> tuple[Mask, Mask]:
    """The pulses that were due where they could be seen, and those of them that did not come."""
    groups, present = pulses.groups, pulses.census.present
    due = groups.clear[:, :DATA] & _expected_slots(pulses, settings)
    due &= groups.inside[:, :NINTH].all(axis=1, keepdims=True)
    # A transmission may begin and end with the capture, to within a group.
    for part in np.unique(groups.grid.part):
        whole = np.flatnonzero((groups.grid.part == part) & groups.inside[:, :NINTH].all(axis=1))
        every = np.flatnonzero(groups.grid.part == part)
        for row in (*whole[:1], *whole[-1:]):
            outer = every[every <= row] if row == whole[0] else every[every >= row]
            due[row] &= present[outer].any()
    return due, due & ~present


def missing_percent(due: Mask, missing: Mask) -> Estimate:
    if not due.any():
        return unknown(UNSEEN)
    remark = f"{missing.sum()} of {due.sum()}" + f": {_name(missing)}" * bool(missing.any())
    return Estimate(100 * float(missing.sum() / due.sum()), 0.0, remark)


def _expected_slots(pulses: Pulses, settings: AcceptSettings) -> Mask:
    ninth = settings.ninth_pulse
    if ninth is None:
        ninth = pulses.groups.grid.code == "master" and bool(pulses.census.slots[NINTH])
    return np.arange(DATA) < 8 + ninth


def _saw_all(pulses: Pulses) -> bool:
    census, parity = pulses.census, pulses.groups.grid.number % 2
    seen = ~np.isnan(census.lag_us) | (pulses.groups.clear[:, :DATA] & ~census.slots)
    return all(seen[parity == which].any(axis=0).all() for which in (0, 1))


def _name(marked: Mask) -> str:
    numbers = np.flatnonzero(marked.any(axis=0)) + 1
    return f"pulse{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
