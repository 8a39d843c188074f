"""The measurements of a run, on a file. Without a plan only the capture itself is judged."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, get_args

from drivers.base import Source
from drivers.errors import InputError
from drivers.files.capture import Capture
from hil.analysis.measurement import Settings
from hil.analysis.pipeline import analyze
from hil.checks.verdict import conclude, gri_checks
from hil.result import Mitigation, NotRun, Start
from hil.runner import provenance
from hil.runner.progress import ObservedSource, ProgressListener
from hil.runner.record import Run
from waveforms.pulse import to_gri_us

if TYPE_CHECKING:
    from hil.config import Config

_NO_LIMITS = NotRun(
    name="limits on overlap, lock and data",
    reason="give --plan CONFIG to judge the capture as hil run would",
)


def settings_for(
    gris: Iterable[float],
    mitigation: str | None = None,
    time_constant_s: float | None = None,
    start: str | None = None,
    plan: "Config | None" = None,
) -> Settings:
    """Checks what a user gave, which overrides the plan; a GRI may be in µs or a designator."""
    try:
        gris_us = tuple(dict.fromkeys(to_gri_us(gri) for gri in gris))
    except ValueError as error:
        raise InputError(str(error)) from None
    except TypeError:
        raise InputError("gris should be a list of numbers, such as [46400, 60000]") from None
    if plan and gris_us:
        raise InputError(f"{plan.name}: a plan states its own GRIs; leave out --gri")
    for name, value, kind in (("mitigation", mitigation, Mitigation), ("start", start, Start)):
        if value is not None and value not in get_args(kind):
            raise InputError(f"{name} is {value!r}: choose from {', '.join(get_args(kind))}")
    if time_constant_s is not None and not 0.1 <= time_constant_s <= 1000:
        raise InputError(f"the time constant is {time_constant_s:g} s: give 0.1 to 1000")
    given: dict[str, Any] = {"time_constant_s": time_constant_s}
    given |= {"mitigation": mitigation and str(mitigation), "start": start and str(start)}
    settings = plan.settings if plan else Settings(gris_us)
    return replace(settings, **{key: value for key, value in given.items() if value})


def load_plan(plan: str | PathLike[str] | Mapping[str, Any] | None) -> "Config | None":
    if plan is None:
        return None
    from hil.config import load_config, parse_config

    config = parse_config(plan) if isinstance(plan, Mapping) else load_config(plan)
    if not config.scenario.build():
        raise InputError(f"{config.name}: scenario: a plan needs `stations` or `chains`")
    return config


def analyze_capture(
    capture: Capture,
    settings: Settings,
    calibration: str | PathLike[str] | None = None,
    listener: ProgressListener | None = None,
    plan: "Config | None" = None,
) -> Run:
    listener = listener or ProgressListener()
    source: Source = capture
    notes: list[str] = []
    correction = citation = None
    if plan and calibration is None:
        calibration = plan.bench.calibration
    if calibration is not None:
        from calibration.correction import for_capture

        correction = for_capture(
            capture, calibration, receive_only=bool(plan and not plan.bench.transmitter)
        )
        source, citation = correction.apply(capture, low_noise=True), correction.citation
        notes += correction.warnings
    elif capture.provenance.get("calibration"):
        notes.append("The run that made this capture was calibrated; to match it, give its file.")

    listener.stage("Measuring", capture.duration_s)
    measurement = analyze(ObservedSource(source, listener), settings, listener.measured)
    origin = provenance.of_file(
        capture, source.faults, command="analyze", calibration=citation, analysis=asdict(settings)
    )
    notes = [*capture.notes, *notes]  # complete only now that it has been read
    if plan:
        from hil.runner.plan import file_against_plan

        result = file_against_plan(plan, capture, correction, settings, measurement, origin, notes)
    else:
        checks = gri_checks(measurement, settings.gris_us)
        for station in measurement.stations:
            station.lock.toa_bias_ns = None  # there is no plan to be biased against
        result = conclude(measurement, checks, source.faults, origin, notes, [_NO_LIMITS])
    return Run(capture.path.name, result, measurement.traces)
