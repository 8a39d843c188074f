"""Judges a measurement against a plan: that of a run, or one given for a file."""

import math
from collections.abc import Sequence
from typing import Any

from calibration.correction import Correction
from drivers.base import Fault, StreamInfo
from drivers.bench import BenchSettings
from drivers.files.capture import Capture
from hil.analysis.measurement import Measurement, Settings
from hil.checks.comparison import compare
from hil.checks.plan import Epoch
from hil.checks.theory import with_theory
from hil.checks.verdict import conclude
from hil.config import Config
from hil.result import Result


def epoch_of(bench: BenchSettings, info: StreamInfo, correction: Correction | None) -> Epoch:
    """When a capture that this bench made began."""
    if bench.transmitter is None and bench.receiver.kind == "sim" and not correction:
        return Epoch(silent_us=bench.channel.delay_us)  # the stations start with the capture
    if bench.transmitter is None or info.start_s is None or info.epoch == "pps":
        return Epoch()
    epoch_us, start_ns = info.start_s * 1e6, info.start_uncertainty_s * 1e9
    if correction and correction.uncertainty.delay_ns is not None:
        return Epoch(epoch_us, math.hypot(correction.uncertainty.delay_ns, start_ns))
    ideal = bench.transmitter.kind == bench.receiver.kind == "sim"
    return Epoch(epoch_us - bench.channel.delay_us, 0.0 if ideal else None)


def _bench_of(capture: Capture) -> BenchSettings | None:
    """The bench that made a capture; None if another program did."""
    try:
        return BenchSettings.model_validate(capture.provenance["config"]["bench"])
    except (KeyError, TypeError, ValueError):
        return None


def against_plan(
    config: Config,
    measurement: Measurement,
    epoch: Epoch,
    faults: Sequence[Fault],
    provenance: dict[str, Any],
    notes: Sequence[str] = (),
    *,
    complete: bool = True,
) -> Result:
    comparison = with_theory(config, compare(config, measurement, epoch, complete), epoch)
    return conclude(
        comparison.measurement,
        comparison.checks,
        faults,
        provenance,
        [*notes, *comparison.notes],
        comparison.not_run,
    )


def file_against_plan(
    plan: Config,
    capture: Capture,
    correction: Correction | None,
    settings: Settings,
    measurement: Measurement,
    provenance: dict[str, Any],
    notes: Sequence[str],
) -> Result:
    """The plan takes the settings that were used, and the bench of a capture that the rig made."""
    used = {key: getattr(settings, key) for key in ("mitigation", "time_constant_s", "start")}
    plan = plan.model_copy(update={"analysis": plan.analysis.model_copy(update=used)})
    epoch = Epoch()
    if bench := _bench_of(capture):  # it knows when the transmission began, and the channel
        bench = bench.model_copy(update={"calibration": correction and correction.name})
        plan = plan.model_copy(update={"bench": bench})
        epoch = epoch_of(bench, capture.info, correction)
    provenance = provenance | {"config": plan.model_dump(mode="json"), "plan": plan.name}
    return against_plan(plan, measurement, epoch, capture.faults, provenance, notes)
