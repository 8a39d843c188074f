"""`hil predict`: each station's timing error from the scenario alone."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hil.cli.output import JsonOption, print_json, print_table, say
from hil.cli.run_options import BenchOption, ConfigArgument, DurationOption, overridden
from hil.formatting import number

if TYPE_CHECKING:
    from hil.config import Config
    from hil.gri.prediction import Prediction
    from hil.gri.readings import Reception
    from waveforms.station import Station

MAX_SPAN_S = 2000.0  # the errors from any pair of GRIs repeat within this

Row = dict[str, Any]


def command(
    config: ConfigArgument = "recommended",
    bench: BenchOption = None,
    duration: DurationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute each station's bias, scatter and margin of lock, with no samples."""
    from hil.checks.theory import notes
    from hil.config import load_config
    from hil.config.reception import reception_of
    from hil.gri.prediction import predict
    from hil.runner.rig import check_runnable
    from waveforms.station import as_planned

    loaded = overridden(load_config(config, bench), duration_s=duration)
    check_runnable(loaded)
    reception = reception_of(loaded, min(loaded.scenario.run_s, MAX_SPAN_S))
    stations = as_planned(loaded.scenario.build())
    predictions = predict(stations, reception)
    rows = list(_rows(loaded, stations, predictions, reception))
    remarks = [*notes(loaded, stations, predictions), *_limits_of_the_model(loaded, rows)]
    if as_json:
        span = {"duration_s": reception.duration_s, "time_constant_s": reception.time_constant_s}
        print_json({"format": 1, **span, "stations": rows, "notes": remarks})
        return
    if loaded.scenario.site:
        _table("At the site", rows, _PATH, left=2)
    title = f"Computed for {reception.duration_s:g} s and a {reception.time_constant_s:g} s loop"
    _table(title, rows, _TIMING)
    spread = _PHASES | _OFFSETS if loaded.scenario.site else _OFFSETS
    _table("Bias and scatter together, ns", rows, spread)
    say(*(f"Note: {remark}" for remark in remarks))


def _rows(
    config: "Config",
    stations: Sequence["Station"],
    predictions: Sequence["Prediction | None"],
    reception: "Reception",
) -> Iterator[Row]:
    from hil.gri.carrier_phase import over_phases
    from hil.gri.offsets import over_all_offsets_ns
    from hil.gri.prediction import lock_margin_db
    from hil.gri.readings import readings

    site, snr_db = config.scenario.site, reception.channel.snr_db
    paths = site.paths_of(config.scenario.emitted()) if site else {}
    by_station = zip(*readings(stations, reception, range(len(stations))), strict=True)
    computed = zip(stations, predictions, by_station, strict=True)
    for index, (station, own, chunks) in enumerate(computed):
        rms_ns, worst_ns = over_all_offsets_ns(station, stations, reception.time_constant_s)
        row: Row = {
            "name": station.name,
            "gri_us": station.gri_us,
            "level_db": station.level_db,
            "delay_us": station.delay_us,
            "snr_db": None if snr_db is None else snr_db + station.level_db,
            "toa_std_ns": own and own.std_ns,
            "toa_bias_ns": own and own.bias_ns,
            "noise_std_ns": own and own.noise_ns,
            "peak_error_ns": own and own.peak_ns,
            "first_order": own and own.is_first_order,
            "holds_lock": own and own.holds_lock,
            "lock_margin_db": own and lock_margin_db(station, index, chunks, reception),
            "all_offsets_rms_ns": rms_ns,
            "all_offsets_worst_ns": worst_ns,
        }
        if site:
            path = paths.get(station.name)
            phases = over_phases(stations, index, chunks, reception.time_constant_s)
            row |= {
                "distance_km": path and path.distance_km,
                "field_dbuv_per_m": path and path.field_dbuv_per_m,
                "place_status": station.place and station.place.status,
                "all_phases_rms_ns": own and math.hypot(phases.rms_ns, own.noise_ns),
                "all_phases_worst_ns": own and math.hypot(phases.worst_ns, own.noise_ns),
            }
        yield row


def _limits_of_the_model(config: "Config", rows: Sequence[Row]) -> Iterator[str]:
    from hil.gri.coverage import MIN_SNR_DB
    from hil.gri.prediction import FIRST_ORDER_NS

    troubles: dict[str, list[str]] = {}
    for row in rows:
        if row["toa_std_ns"] is None:
            trouble = "The run is too short to track"
        elif row["snr_db"] is not None and row["snr_db"] < MIN_SNR_DB:
            trouble = f"Under an SNR of {MIN_SNR_DB:g} dB, and unlikely to be found"
        elif not row["holds_lock"]:
            trouble = "Loses lock or slips, so the figures do not hold"
        elif not row["first_order"]:
            trouble = f"Past first order, which ends at an error of {FIRST_ORDER_NS:g} ns"
        else:
            continue
        troubles.setdefault(trouble, []).append(row["name"])
    yield from (f"{trouble}: {', '.join(names)}." for trouble, names in troubles.items())
    if config.analysis.mitigation != "none":
        yield "Mitigation is taken to be perfect, except in the figures over all offsets."
    if not config.bench.simulated:
        yield "A real bench is taken as a plain cable, without noise."
    if config.bench.channel.band_pass:
        yield "The bias leaves out the delay of the channel's band-pass."
    if config.scenario.run_s > MAX_SPAN_S:
        yield f"The figures are for the first {MAX_SPAN_S:g} s of the run."


# Each column's field, heading and decimals.
_PATH = {
    "place_status": ("Source of place and power", None),
    "distance_km": ("Distance\nkm", 1),
    "field_dbuv_per_m": ("Field\ndBµV/m", 1),
    "delay_us": ("Delay\nµs", 2),
}
_TIMING = {
    "gri_us": ("GRI\nµs", 0),
    "level_db": ("Level\ndB", 1),
    "snr_db": ("SNR\ndB", 1),
    "toa_bias_ns": ("Bias\nns", 1),
    "toa_std_ns": ("Scatter\nns", 1),
    "noise_std_ns": ("Noise\nalone, ns", 1),
    "peak_error_ns": ("Peak\nns", 0),
    "lock_margin_db": ("Lock\nmargin, dB", 0),
}
_PHASES = {
    "all_phases_rms_ns": ("All carrier phases,\nwith noise: rms", 1),
    "all_phases_worst_ns": ("worst", 1),
}
_OFFSETS = {
    "all_offsets_rms_ns": ("All offsets,\nno noise: rms", 1),
    "all_offsets_worst_ns": ("worst", 1),
}


def _table(
    title: str, rows: Sequence[Row], columns: Mapping[str, tuple[str, int | None]], left: int = 1
) -> None:
    from hil.gri.prediction import MAX_MARGIN_DB

    def cell(value: Any, decimals: int | None) -> str:
        if decimals is None:
            return str(value or "no known place")
        unbounded = {math.inf: f"> {MAX_MARGIN_DB}", -math.inf: f"< -{MAX_MARGIN_DB}"}
        return unbounded.get(value) or number(value, decimals)

    print_table(
        title,
        ["Station", *(heading for heading, _ in columns.values())],
        [[row["name"], *(cell(row[k], d) for k, (_, d) in columns.items())] for row in rows],
        left=left,
    )
