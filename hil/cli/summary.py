"""The tables that `hil run` and `hil analyze` print."""

from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from hil import formatting
from hil.cli import output
from hil.formatting import number
from hil.result import not_passed

if TYPE_CHECKING:
    from hil.result import Result


def show(result: "Result", *, as_json: bool, folder: Path | None) -> NoReturn:
    if not as_json:
        _stations(result)
        _timing(result)
        _pairs(result)
        _data(result)
        _ldc(result)
        output.print_checks(not_passed(result.checks), "Checks that did not pass")
        if result.provenance.get("simulated"):
            output.say("Simulated: no instrument was used.")
    output.finish(result, as_json=as_json, folder=folder)


def _stations(result: "Result") -> None:
    rows = [
        (
            station.name or station.code,
            station.gri_us,
            number(station.arrival_us, 1),
            station.pulses_per_group,
            number(station.snr_db, 1),
            formatting.percent_in_lock(station.lock.fraction, 1),
            station.lock.losses,
            station.lock.cycle_slips,
            number(station.lock.toa_std_ns, 1),
        )
        for station in result.stations
    ]
    columns = "Station", "GRI\nµs", "Arrival\nµs", "Pulses", "SNR\ndB", "Lock\n%", "Losses", "Slips"
    if rows:
        output.print_table("Stations", (*columns, "Scatter\nns"), rows)


def _timing(result: "Result") -> None:
    fields = (
        "toa_std_ns", "computed_toa_std_ns", "toa_bias_ns", "computed_toa_bias_ns",
        "all_offsets_rms_ns", "all_offsets_worst_ns",
    )  # fmt: skip
    rows = [
        (station.label, *(number(getattr(station.lock, field), 1) for field in fields))
        for station in result.stations
        if station.lock.computed_toa_std_ns is not None or station.lock.all_offsets_rms_ns
    ]
    columns = "Scatter,\nmeasured", "computed", "Bias,\nmeasured", "computed", "All offsets,\nrms"
    if rows:
        output.print_table("Timing error, ns", ("Station", *columns, "worst"), rows)


def _pairs(result: "Result") -> None:
    pairs = result.pairs
    rows: list[tuple[object, ...]] = [
        (
            pair.tracked_gri_us,
            pair.interferer_gri_us,
            number(pair.measured_percent, 3) + "*" * (pair.timing == "tracked"),
            formatting.uncertainty(pair.uncertainty_percent, 3),
            number(pair.computed_percent, 3),
            number(pair.aligned_percent, 3),
            pair.whole_periods,
            pair.measured_bunching.groups_in_a_row,
        )
        for pair in pairs
    ]
    if not rows:
        return
    measured, computed, aligned = (
        number(sum(getattr(pair, f"{kind}_percent") for pair in pairs), 3)
        for kind in ("measured", "computed", "aligned")
    )
    rows.append(("Total", "", measured, "", computed, aligned, "", ""))
    columns = "Tracked", "Hit by", "Measured", "±", "Computed", "Aligned", "Whole\nperiods"
    output.print_table("Overlap, %", (*columns, "Groups hit\nin a row"), rows, left=2)
    if any(pair.timing == "tracked" for pair in pairs):
        output.say("* From tracked timing: too weak to decide single pulses.")


def _data(result: "Result") -> None:
    rows = [
        (
            station.label,
            f"{len(station.eurofix)} of {data.frames_expected}",
            number(data.symbol_error_rate, 4),
            number(data.delivered_bps, 2),
            number(data.nominal_bps, 2),
        )
        for station in result.stations
        if (data := station.data_channel)
    ]
    columns = "Station", "Frames", "Symbol\nerror rate", "Delivered\nbit/s", "Nominal\nbit/s"
    if rows:
        output.print_table("Eurofix", columns, rows)


def _ldc(result: "Result") -> None:
    rows = [
        (
            station.label,
            ", ".join(f"{key} {value}" for key, value in station.ldc[0].fields.items()),
            station.ldc[0].type,
            len(station.ldc),
        )
        for station in result.stations
        if station.ldc
    ]
    if rows:
        columns = "Station", "First message", "Its type", "Messages"
        output.print_table("Ninth-pulse data", columns, rows, left=2)
