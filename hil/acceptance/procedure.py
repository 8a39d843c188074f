"""The acceptance test of a capture: find the station, measure it, and judge it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from drivers.base import Source, StreamInfo
from drivers.files.capture import Capture
from hil.acceptance.checks import judge_findings
from hil.acceptance.limits import Limits
from hil.acceptance.measure.converter import rounding_error
from hil.acceptance.measure.estimate import Estimate, unknown
from hil.acceptance.measure.pickup import Cleaned
from hil.acceptance.measure.spectrum import third_harmonic
from hil.acceptance.peaks import find_peaks
from hil.acceptance.single_pulse import UNKNOWN_GRI_US, acquire_from_peaks
from hil.acceptance.station import Evidence, Findings, examine
from hil.acceptance.tracks import TrackRecorder
from hil.analysis.measurement import Measurement, Settings
from hil.analysis.pipeline import analyze
from hil.checks.decision import as_inconclusive, judge
from hil.checks.verdict import result_of, signal_check, with_model
from hil.config.accept import AcceptSettings, Instrument
from hil.result import Check, NotRun, Result
from hil.runner import provenance
from hil.runner.progress import ObservedSource, ProgressListener

if TYPE_CHECKING:
    from calibration.correction import Correction

_UNCONFIRMED = (
    "Limits marked unconfirmed have not been compared with the standard's text. Check them "
    "against your contract before you sign, or load your own with --limits."
)
_OVERLOAD = 0.01
_DB_PER_DEGREE = 0.1516  # a phase error does as much harm as this error of gain


@dataclass(frozen=True)
class Test:
    """All that an acceptance test needs besides its samples."""

    name: str
    settings: AcceptSettings
    limits: Limits
    details: Mapping[str, str] = field(default_factory=dict)  # station, operator and the like
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Acceptance:
    """A finished test, with all that its report shows."""

    test: Test
    result: Result
    findings: Findings | None


def accept_capture(
    capture: Capture,
    test: Test,
    pps_edge_us: Estimate,
    correction: "Correction | None" = None,
    listener: ProgressListener | None = None,
) -> Acceptance:
    """`pps_edge_us` counts from sample 0."""
    listener, settings, limits = listener or ProgressListener(), test.settings, test.limits
    capture.info = _as_stated(capture.info, settings.instrument)
    cleaned, rounding = Cleaned(capture), rounding_error(capture)
    notes = [*capture.notes, *test.notes, *cleaned.notes]
    source: Source = cleaned
    if correction:
        source, rounding = correction.apply(cleaned), rounding / correction.gain
        settings = settings.model_copy(
            update={"instrument": _calibrated(settings.instrument, correction)}
        )
        notes += correction.warnings

    observed, recorder = ObservedSource(source, listener), TrackRecorder()
    listener.stage("Finding the station", capture.duration_s)
    blind = analyze(observed, Settings(), recorder)
    listener.stage("Measuring its pulses", capture.duration_s)
    evidence = Evidence(observed, rounding, blind, recorder.tracks(blind), pps_edge_us)
    findings, measurement = _examine(evidence, settings, limits)
    checks: list[Check] = [_not_found(measurement, settings)]
    not_run: list[NotRun] = []
    if findings:
        judged = judge_findings(findings, limits)
        checks, not_run = judged.checks, judged.not_run
        notes += [*_remarks(findings, measurement, settings, capture.info), *judged.notes]
    unconfirmed = any(limits.table[key] for key in limits.unconfirmed)
    if unconfirmed:
        notes.insert(0, _UNCONFIRMED)
    for station in measurement.stations:
        station.lock.toa_bias_ns = None  # there is no plan to be biased against
        station.gri_us *= station.gri_us != UNKNOWN_GRI_US
    origin: dict[str, Any] = {
        "command": "accept",
        "calibration": correction and correction.citation,
        "accept": settings.model_dump(mode="json"),
        "details": dict(test.details),
        "limits": {"name": limits.name, "confirmed": not unconfirmed},
        "station_index": _index(findings, measurement),
    }
    faults = source.faults
    checks = [signal_check(measurement), *checks]
    # Odd pulses are for this test to judge, so only the tuning can spoil it.
    if mistuned := [one.unexplained for one in measurement.segments if one.unexplained.mistuned]:
        checks = with_model(checks, mistuned)
    origin = provenance.of_file(capture, faults, **origin)
    result = result_of(measurement, checks, faults, origin, notes, not_run)
    return Acceptance(test, result, findings)


def _examine(
    evidence: Evidence, settings: AcceptSettings, limits: Limits
) -> tuple[Findings | None, Measurement]:
    """Uses the blind analysis, or single-pulse acquisition if that gives fewer errors."""
    findings = examine(evidence, settings, limits)
    if _error_rank(findings) > (0, 0) and (
        single_pulse := acquire_from_peaks(
            find_peaks(evidence.source), evidence.measurement, settings.gri_us
        )
    ):
        measurement, tracks = single_pulse
        from_peaks = replace(evidence, measurement=measurement, tracks=tracks)
        alone = examine(from_peaks, settings, limits)
        if _error_rank(alone) < _error_rank(findings):
            return alone, measurement
    return findings, evidence.measurement


def _error_rank(findings: Findings | None) -> tuple[int, float]:
    """A sort key: whether the station and its pulses were found, then code and count errors."""
    if not findings or not findings.pulses:
        return 1 if findings else 2, 0
    counts = (findings.values[key].value for key in ("phase_code", "pulse_count"))
    return 0, sum(count for count in counts if count > 0)


def stated_edge_us(info: StreamInfo) -> Estimate:
    """The PPS edge of a timed capture, which knows how long after it sample 0 came."""
    if info.start_s is None:
        return unknown(
            "the capture is not timed; record the PPS on a second channel (--pps-channel)"
        )
    return Estimate(-info.start_s * 1e6, getattr(info, "start_uncertainty_s", 0) * 1e6)


def _as_stated(info: StreamInfo, instrument: Instrument) -> StreamInfo:
    widths_hz = [hz for hz in (info.bandwidth_hz, instrument.bandwidth_hz) if hz]
    tied = info.phase_referenced or instrument.phase_referenced
    return replace(info, bandwidth_hz=min(widths_hz, default=None), phase_referenced=tied)


def _calibrated(instrument: Instrument, correction: "Correction") -> Instrument:
    left = correction.uncertainty
    flatness_db = math.hypot(left.amplitude_db, left.phase_deg * _DB_PER_DEGREE)
    delays_ns = [ns for ns in (instrument.delay_ns, left.delay_ns) if ns is not None]
    return instrument.model_copy(
        update={
            "ecd_us": max(instrument.ecd_us, left.ecd_us),
            "flatness_db": max(instrument.flatness_db, flatness_db),
            "delay_ns": math.hypot(*delays_ns) if delays_ns else None,
        }
    )


def _not_found(measurement: Measurement, settings: AcceptSettings) -> Check:
    gris = ", ".join(map(str, sorted({station.gri_us for station in measurement.stations})))
    reason = f"the capture holds only GRI {gris}; check --gri and the cable"
    if not gris:
        reason = (
            "none found: the capture is too short or too noisy, or holds no signal; record at "
            "least 4 groups (0.4 s) without a break, or give --gri for a single group"
        )
    return as_inconclusive(judge("Station under test", 0, 0, low=1, unit=""), reason)


def _index(findings: Findings | None, measurement: Measurement) -> int | None:
    stations = measurement.stations
    return stations.index(findings.station) if findings and findings.station in stations else None


def _remarks(
    findings: Findings, measurement: Measurement, settings: AcceptSettings, info: StreamInfo
) -> list[str]:
    station, pulses, notes = findings.station, findings.pulses, []
    if len(measurement.stations) > 1:
        notes.append(
            f"Of {len(measurement.stations)} stations in the capture, the {station.code} of GRI "
            f"{station.gri_us} at {station.arrival_us:.0f} µs was tested; --gri, --code and "
            "--emission-delay choose among them."
        )
    if not pulses:
        return notes
    if pulses.detected.modulated:
        notes.append(
            "Eurofix shifts were removed from pulses 3 to 8 before their timing was judged."
        )
        if station.data_channel and station.data_channel.frames_expected and not station.eurofix:
            notes.append("The shifts are Eurofix's patterns, but no frame decodes: see --eurofix.")
    if (harmonic := third_harmonic(pulses.aligned)) > _OVERLOAD:
        notes.append(
            f"The third harmonic is only {-20 * math.log10(harmonic):.0f} dB down. An overloaded "
            "receiver does that, and bends the pulse: capture at a lower level to rule it out."
        )
    if settings.probe == "field":
        notes.append("The field's carrier was turned back by 90° to stand for the antenna current.")
    if settings.probe == "derivative":
        notes.append("The signal was integrated to give the antenna current.")
    if info.is_complex and not info.phase_referenced:
        notes.append("The ECD is not known, so half cycles and zero crossings assume that it is 0.")
    return notes
