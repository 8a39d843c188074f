"""Puts the computed scatter and bias beside the measured ones, and checks that they agree."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hil.analysis.measurement import Measurement
from hil.analysis.metrics.curves import thinned
from hil.checks.comparison import Comparison
from hil.checks.decision import judge
from hil.checks.plan import Epoch
from hil.config import Config
from hil.config.reception import reception_of
from hil.formatting import listed
from hil.gri import offsets
from hil.gri.prediction import Prediction, predict
from hil.gri.readings import Reception
from hil.gri.receiver import NS_PER_RADIAN
from hil.result import Check, NotRun, StationResult
from waveforms.station import Station, as_planned

NAME = "scatter and bias as computed"
SIGMAS = 5.0  # of the noise's sampling error: a sound station fails less than once in 10⁵ runs
# Empirical: benchmarks/theory.py tries them, and tests/hil/checks/test_theory.py a slice.
_UNMOVED_NS = 10.0  # a smaller peak error counts as none
_FLOOR_NS = 1.0  # what the synthesis and the analysis leave of a clean signal
_MEASURED_NOISE_SHARE = 0.5  # a measured SNR says nothing of the noise's colour
_MIN_TIME_CONSTANTS = 4  # in lock; before that the loop's start dominates
_MAX_START_US = 1000.0  # of a capture that counts as starting with the transmission
_MIN_CUTOFF_HZ = 20e3
_MIN_BAND_HZ = 20e3
_MIN_SKY_DELAY_US, _MAX_SKY_RATIO = 38.0, 2.0
_MAX_SKY_READING = 0.003  # at the tracking point, against the ground wave


def with_theory(config: Config, comparison: Comparison, epoch: Epoch) -> Comparison:
    measurement = comparison.measurement
    stations = list(measurement.stations)
    found = {station.name: index for index, station in enumerate(stations) if station.name}
    if not found:
        return comparison
    planned = as_planned(config.scenario.build())
    reception = _reception(config, planned, measurement)
    from_start = epoch.epoch_us is not None and epoch.epoch_us < _MAX_START_US
    timed = from_start and len(measurement.segments) == 1
    predictions: Sequence[Prediction | None] = [None] * len(planned)
    # A simulated channel says nothing of a capture that it may not have made.
    if config.bench.transmitter and (timed or not _states_its_noise(config)):
        locks_s = [
            stations[found[s.name]].lock.time_to_lock_s if s.name in found else None
            for s in planned
        ]
        predictions = predict(planned, reception, locks_s)

    common = _unknown_bench(config, reception, timed)
    checks: list[Check] = []
    skipped: dict[tuple[str, str], list[str]] = defaultdict(list)
    for station, prediction in zip(planned, predictions, strict=True):
        if (index := found.get(station.name)) is None:
            continue
        result = stations[index] = _beside(stations[index], prediction, station, planned, reception)
        if prediction and timed:
            curve = thinned(prediction.at_s, prediction.toa_ns)
            measurement.traces.computed_toa[station.name] = curve
        if reason := common or _outside_the_model(station, result, prediction, reception):
            skipped[NAME, reason].append(station.name)
        elif prediction:
            checks.append(_scatter_check(result, prediction, config))
            if reason := _bias_unknown(station, result, prediction):
                skipped["bias as computed", reason].append(station.name)
            else:
                checks.append(_bias_check(result, prediction, config))
    not_run = [
        NotRun(name=name if common else f"{name}, for {listed(names)}", reason=reason)
        for (name, reason), names in skipped.items()
    ]
    return Comparison(
        replace(measurement, stations=stations),
        [*comparison.checks, *checks],
        [*comparison.notes, *notes(config, planned, predictions)],
        [*comparison.not_run, *not_run],
    )


def notes(
    config: Config, planned: Sequence[Station], predictions: Sequence[Prediction | None]
) -> Iterator[str]:
    """What a reader of the scatter should know about the scenario."""
    time_constant_s = config.analysis.time_constant_s
    unmoved = all(one and one.holds_lock and one.peak_ns < _UNMOVED_NS for one in predictions)
    if unmoved and offsets.all_in_phase(planned):
        errors = {s.name: offsets.over_all_offsets_ns(s, planned, time_constant_s) for s in planned}
        rms_ns = math.sqrt(sum(rms**2 for rms, _ in errors.values()) / len(errors))
        worst = max(errors, key=lambda name: errors[name][1])
        yield (
            "All carriers are in phase, so hits hardly move the loops: the scatter is the noise "
            f"floor, and flatters the GRIs. Over all offsets their timing error is {rms_ns:.1f} ns "
            f"rms, and at worst {errors[worst][1]:.0f} ns ({worst})."
        )
    emitted, sent = config.scenario.emitted(), {station.name for station in planned}
    if left_out := [one.name for one in emitted if one.name not in sent]:
        yield f"Left out, being under scenario.site.min_level_db: {', '.join(left_out)}."
    if not config.scenario.site:
        if any(one.power_kw for one in config.scenario.stations):
            yield "Without scenario.site, the stations' places and powers have no effect."
    elif unplaced := [one.name for one in emitted if not one.place]:
        yield f"No place is known for {', '.join(unplaced)}: level and delay are as given."
    if config.scenario.snr_db is not None and not config.bench.simulated:
        yield "A real bench does not add the noise of scenario.site.noise_fa_db."


def _states_its_noise(config: Config) -> bool:
    return config.bench.receiver.kind == "sim" and not config.bench.calibration


def _reception(config: Config, planned: Sequence[Station], measurement: Measurement) -> Reception:
    """Where instruments add noise of their own, the measured SNR stands in for the channel's."""
    reception = reception_of(config, max(segment.duration_s for segment in measurement.segments))
    bench = config.bench
    if _states_its_noise(config):
        return reception
    levels_db = {station.name: station.level_db for station in planned}
    snr_db, name = max((s.snr_db, s.name) for s in measurement.stations if s.name)
    changes = {"snr_db": snr_db - levels_db[name], "atmospherics": None}
    if bench.calibration:
        changes["band_pass"] = None
    return replace(reception, channel=bench.channel.model_copy(update=changes))


def _beside(
    result: StationResult,
    prediction: Prediction | None,
    station: Station,
    planned: Sequence[Station],
    reception: Reception,
) -> StationResult:
    rms_ns, worst_ns = offsets.over_all_offsets_ns(station, planned, reception.time_constant_s)
    computed = {"all_offsets_rms_ns": rms_ns, "all_offsets_worst_ns": worst_ns}
    if prediction:
        computed["computed_toa_std_ns"] = prediction.std_ns
        if not reception.channel.band_pass:  # whose delay is part of the measured bias
            computed["computed_toa_bias_ns"] = prediction.bias_ns
    return result.model_copy(update={"lock": result.lock.model_copy(update=computed)})


def _unknown_bench(config: Config, reception: Reception, timed: bool) -> str:
    """Why no station can be judged, or nothing."""
    bench, channel = config.bench, config.bench.channel
    band = channel.band_pass
    reasons = {
        "limits.theory_tolerance_percent is empty": config.limits.theory_tolerance_percent is None,
        "the capture is not one piece that starts with the rig's own transmission": not timed,
        "the bench's response is not known; run `hil calibrate`": not (
            bench.simulated or bench.calibration
        ),
        "calibration takes out part of the sky wave": bench.calibration and channel.sky_wave,
        "theory takes mitigation to be perfect": reception.mitigated,
        "theory takes the start to be warm": config.analysis.start == "cold",
        "the scatter from atmospherics varies too much from run to run": channel.atmospherics,
        "the bandwidth is too small for the model": reception.cutoff_hz < _MIN_CUTOFF_HZ
        or (band and band.high_hz - band.low_hz < _MIN_BAND_HZ),
    }
    return next((reason for reason, applies in reasons.items() if applies), "")


def _outside_the_model(
    station: Station, result: StationResult, prediction: Prediction | None, reception: Reception
) -> str:
    """Why this station cannot be judged, or nothing."""
    lock, step = result.lock, reception.channel.step or 0
    if lock.toa_std_ns is None or lock.losses or lock.cycle_slips:
        return "the model holds only in unbroken lock"
    locked_s = reception.duration_s - (lock.time_to_lock_s or 0)
    if not prediction or locked_s < _MIN_TIME_CONSTANTS * lock.time_constant_s:
        return f"it takes {_MIN_TIME_CONSTANTS * lock.time_constant_s:g} s in lock"
    lags_us, sizes = np.transpose(reception.waves(station))[:, 1:]
    reasons = {
        "the error is too large for the model": not prediction.is_first_order,
        "the station is too weak for the model": result.timing == "tracked",
        "an early or strong sky wave moves the tracking point": bool(
            np.any(lags_us < _MIN_SKY_DELAY_US)
            or np.any(sizes > _MAX_SKY_RATIO)
            or np.any(sizes * np.abs(reception.gate.pulse(-lags_us)) > _MAX_SKY_READING)
        ),
        "the converter is too coarse for the model": (
            NS_PER_RADIAN * step / result.amplitude > prediction.std_ns + _FLOOR_NS
        ),
    }
    return next((reason for reason, applies in reasons.items() if applies), "")


def _bias_unknown(station: Station, result: StationResult, prediction: Prediction) -> str:
    if result.lock.toa_bias_ns is None:
        return "the bench's delay is not known; run `hil calibrate`"
    if result.lock.computed_toa_bias_ns is None:
        return "the measured bias includes the delay of the band-pass"
    if station.eurofix and prediction.peak_ns > _FLOOR_NS:
        return "hits on Eurofix pulses also move the fit against which the bias is measured"
    return ""


def _tolerances(prediction: Prediction, config: Config) -> tuple[float, float]:
    """As a share, and in ns. The noise's sampling error widens the limits besides."""
    spare_ns = prediction.ambiguity_ns + _FLOOR_NS
    if not _states_its_noise(config):
        spare_ns += _MEASURED_NOISE_SHARE * prediction.noise_ns
    return (config.limits.theory_tolerance_percent or 0) / 100, spare_ns


def _scatter_check(result: StationResult, prediction: Prediction, config: Config) -> Check:
    share, spare_ns = _tolerances(prediction, config)
    low_ns, high_ns = prediction.std_range_ns(SIGMAS)
    return judge(
        f"{result.name}: scatter as computed",
        result.lock.toa_std_ns,
        0,
        low=max(low_ns * (1 - share) - spare_ns, 0) or None,
        high=high_ns * (1 + share) + spare_ns,
        unit="ns",
    )


def _bias_check(result: StationResult, prediction: Prediction, config: Config) -> Check:
    share, spare_ns = _tolerances(prediction, config)
    sampling_ns = math.hypot(prediction.bias_std_ns, 1e3 * result.arrival_uncertainty_us / 2)
    spare_ns += share * prediction.peak_ns + SIGMAS * sampling_ns
    return judge(
        f"{result.name}: bias as computed",
        result.lock.toa_bias_ns,
        0,
        low=prediction.bias_ns - spare_ns,
        high=prediction.bias_ns + spare_ns,
        unit="ns",
    )
