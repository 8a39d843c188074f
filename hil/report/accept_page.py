"""The report of `hil accept`."""

import math
from typing import Any

import numpy as np

from hil.acceptance.limits import Limits
from hil.acceptance.measure.pulses import PulseAnalysis
from hil.acceptance.station import Findings
from hil.report import accept_figures
from hil.report.page import render
from hil.result import Check, Result, not_passed

# Each figure is drawn if the value under its key could be measured.
_FIGURES = {
    "half_cycle_ensemble": accept_figures.leading_edge,
    "zero_crossing_60": accept_figures.zero_crossings,
    "trailing_edge": accept_figures.trailing_edge,
    "energy_within": accept_figures.spectrum,
    "pulse_amplitude": accept_figures.uniformity,
    "group_jitter": accept_figures.stability,
}


def accept_page(result: Result, findings: Findings | None, limits: Limits, name: str) -> str:
    pulses = findings.pulses if findings else None
    figures = {
        draw.__name__: draw(pulses, limits)
        for key, draw in _FIGURES.items()
        if pulses and not math.isnan(pulses.values[key].value)
    }
    origin = result.provenance
    return render(
        "accept.html",
        result=result,
        name=name,
        origin=origin,
        details=_details(origin["details"]),
        settings=origin["accept"],
        tally=result.tally,
        not_passed=not_passed(result.checks),
        headlines=_headlines(result),
        sources=list(dict.fromkeys(check.source for check in result.checks if check.source)),
        station=_station(findings, origin) if findings else [],
        not_run=[(skipped.name, skipped.reason) for skipped in result.not_run],
        figures=figures,
    )


def _headlines(result: Result) -> list[Check]:
    """The first few checks that did not pass; of those unmeasured for one reason, only one."""
    distinct: dict[str, Check] = {}
    for check in not_passed(result.checks):
        distinct.setdefault(check.reason if check.value is None else check.name, check)
    return list(distinct.values())[:3]


def _details(given: dict[str, str]) -> list[tuple[str, str]]:
    """A report that is to be signed shows which details were not given."""
    details = dict.fromkeys(("Station", "Operator"), "") | given
    return [(label, text or "not stated") for label, text in details.items()]


def _station(findings: Findings, origin: dict[str, Any]) -> list[tuple[str, str]]:
    station, pulses = findings.station, findings.pulses
    signal = f"{station.code.capitalize()} of GRI {station.gri_us} µs"
    if station.pulses_found < 8 or not station.gri_us:
        signal = "Too short to show its GRI"
    facts = [("Signal", signal)]
    if pulses:
        peak = pulses.amplitude
        facts[0] = ("Signal", f"{facts[0][1]}, {_group(pulses)}")
        facts += [
            (
                "Level",
                f"{peak:.4g} {origin['capture']['unit']} peak; "
                f"SNR {station.snr_db:.0f} dB in 20 kHz, at 25 µs",
            ),
        ]
        if not math.isnan(pulses.timing.clock_sigma):
            ppm = (pulses.timing.clock - 1) * 1e6
            facts.append(("Receiver's clock", f"{ppm:+z.3f} ppm against the station; removed"))
    if station.ldc:
        types = ", ".join(map(str, sorted({message.type for message in station.ldc})))
        facts.append(("Ninth-pulse data", f"{len(station.ldc)} valid messages, of type {types}"))
    return facts


def _group(pulses: PulseAnalysis) -> str:
    detected = pulses.detected
    text = f"{detected.slots.sum()} pulses a group{', with Eurofix shifts' * detected.modulated}"
    timed = int(np.sum(~np.isnan(pulses.timing.group_us)))
    return f"{text}; {timed} group{'s' * (timed != 1)} timed"
