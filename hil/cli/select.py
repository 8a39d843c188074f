"""`hil select`: the provably best combinations of new GRIs."""

import math
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drivers.errors import InputError
from hil.cli import gri_options as shared
from hil.cli.gri_options import within
from hil.cli.output import ForceOption, JsonOption, print_json, print_table, quoted, say, warn
from hil.report.outputs import refuse_overwrite, write_text

if TYPE_CHECKING:
    from hil.gri.carriers import Carrier
    from hil.gri.problem import Problem
    from hil.gri.selection import Selection


class Objective(StrEnum):
    cri = "cri"
    timing = "timing"


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def command(
    count: Annotated[int, _option("--count", "N", "How many new GRIs, 1 to 6.")] = 3,
    objective: Annotated[
        Objective,
        typer.Option(case_sensitive=False, help="Least total CRI, or least rms timing error."),
    ] = Objective.cri,
    existing: Annotated[
        list[str] | None,
        _option("--existing", "G", "A GRI or chain on the air, or `none`. Repeat. Default: 60000."),
    ] = None,
    whole_chains: shared.WholeChainsOption = False,
    toci_max_s: Annotated[
        float | None, _option("--toci-max", "S", "Longest time of coincidence with a 1 PPS.")
    ] = None,
    floor_bps: Annotated[
        float | None, _option("--min-data-rate", "R", "Least mean data rate in bit/s.")
    ] = None,
    min_gri: Annotated[float | None, _option("--min-gri", "G", "Shortest GRI.")] = None,
    baselines_km: Annotated[
        list[float] | None,
        _option("--baseline", "KM", "Each leg round the new chain; sets the shortest GRI."),
    ] = None,
    sites: Annotated[
        list[str] | None,
        _option("--site", "LAT,LON", "Each station, master first; sets the shortest GRI."),
    ] = None,
    cap_percent: Annotated[float, _option("--cap", "PERCENT", "Greatest single CRI.")] = 20.0,
    duplex: Annotated[
        bool, typer.Option(help="Every two new GRIs must be able to share a transmitter.")
    ] = True,
    duplex_pulses: Annotated[
        int, _option("--duplex-pulses", "N", "Pulses a group, for --duplex.")
    ] = 8,
    max_run: Annotated[
        int | None, _option("--max-in-a-row", "N", "Most groups hit in a row.")
    ] = None,
    max_frame_percent: Annotated[
        float | None, _option("--max-frame", "PERCENT", "Greatest CRI in any 30 groups.")
    ] = None,
    carrier_texts: Annotated[
        list[str] | None, _option("--carrier", "F", "An LF carrier, in Hz or kHz. Repeat.")
    ] = None,
    carrier_file: Annotated[
        Path | None, _option("--carriers", "FILE", "LF carriers, one a line.")
    ] = None,
    margin_hz: Annotated[
        float, _option("--carrier-margin", "HZ", "A spectral line this near is on the carrier.")
    ] = 0.1,
    avoid: Annotated[
        bool, typer.Option("--avoid-carriers", help="Leave such GRIs out, not just flag them.")
    ] = False,
    width_us: shared.WidthOption = 320.0,
    top: Annotated[int, _option("--top", "N", "How many combinations to list.")] = 10,
    time_limit_s: Annotated[
        float, _option("--time-limit", "S", "Stop with an unproven answer after this long.")
    ] = 60.0,
    plot: Annotated[
        Path | None, _option("--plot", "FILE", "Draw CRI and timing error against data rate.")
    ] = None,
    scenario: Annotated[
        Path | None, _option("--scenario", "FILE", "Write a config of the best, for `hil run`.")
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Find the combinations of new GRIs with the least cross-rate interference or timing error."""
    from hil.gri.problem import MAX_COUNT, Problem
    from hil.gri.selection import select

    within("--count", count, 1, MAX_COUNT)
    within("--toci-max", toci_max_s, 0)
    within("--min-data-rate", floor_bps, 0, 1e6)
    within("--cap", cap_percent, 0, 100)
    within("--duplex-pulses", duplex_pulses, 8, 10)
    within("--max-in-a-row", max_run, 0)
    within("--max-frame", max_frame_percent, 0, 100)
    within("--carrier-margin", margin_hz, 0, 10)
    within("--width", width_us, 50, 900)
    within("--top", top, 1, 1000)
    within("--time-limit", time_limit_s, 0)
    shared.check_figure_path("--plot", plot, force)
    if scenario:
        refuse_overwrite(scenario, force)
    named = [text for text in existing or ["60000"] if text.lower() != "none"]
    neighbours = shared.neighbours(named, width_us, whole_chains)
    if count + len(neighbours) < 2:
        raise InputError("one GRI alone has no CRI: give --existing G, or a --count of 2 or more")
    carriers = _carriers(carrier_texts or [], carrier_file)
    if avoid and not carriers:
        raise InputError("--avoid-carriers needs --carrier F or --carriers FILE")

    problem = Problem(
        count=count,
        existing=tuple(one.train for one in neighbours),
        width_us=width_us,
        toci_max_s=toci_max_s,
        min_gri_us=_shortest_gri_us(min_gri, baselines_km or [], sites or []),
        min_data_rate_bps=floor_bps,
        cap_percent=cap_percent,
        duplex_pulses=duplex_pulses if duplex else None,
        max_groups_in_a_row=max_run,
        max_frame_percent=max_frame_percent,
        avoid_hz=tuple(carrier.frequency_hz for carrier in carriers) if avoid else None,
        carrier_margin_hz=margin_hz,
        objective=objective.value,
    )
    selection = select(problem, top, time_limit_s, carriers)
    best = selection.combinations[0] if selection.combinations else None
    written = []
    if plot:
        from hil.gri.front import fronts
        from hil.report import gri_figures

        curves = fronts(problem, time_limit_s=time_limit_s)
        gri_figures.save(plot, lambda: gri_figures.trade_off(problem, curves, best))
        written.append(f"Plot: {plot}")
    if scenario and best:
        from hil.gri.scenario import scenario_yaml

        write_text(scenario, scenario_yaml(best, neighbours, width_us))
        written.append(f"Next: hil run {quoted(scenario)}")
    elif scenario:
        warn(f"{scenario} was not written, since there is no combination")

    if as_json:
        print_json(_document(problem, selection))
        if selection.reason:
            warn(selection.reason)
    else:
        _print(problem, selection, len(carriers), written)
    raise typer.Exit(3 if not selection.proven else 0 if best else 1)


def _carriers(texts: list[str], path: Path | None) -> tuple["Carrier", ...]:
    from hil.gri.carriers import parse_carrier, read_carriers

    try:
        given = [parse_carrier(text) for text in texts]
    except ValueError as error:
        raise InputError(f"--carrier: {error}") from None
    return (*given, *(read_carriers(path) if path else ()))


def _shortest_gri_us(given: float | None, legs: list[float], sites: list[str]) -> int | None:
    from hil.gri.geography import legs_km, minimum_gri_us
    from waveforms.pulse import MAX_GRI_US

    if sites:
        if legs or len(sites) < 2:
            raise InputError("give --site for the master and each secondary, and no --baseline")
        legs = legs_km([_site(text) for text in sites])
    else:
        for leg_km in legs:
            within("--baseline", leg_km, 0, shared.MAX_BASELINE_KM)
        if len(legs) == 2 and legs[0] != legs[1]:
            raise InputError(
                "--baseline: give every leg round the chain. Two secondaries make three: "
                "master to first, first to second, and second to master"
            )
    # With one secondary the way round is there and back.
    shortest = [minimum_gri_us(legs * 2 if len(legs) == 1 else legs)] if legs else []
    if given is not None:
        gri_us = given * 10 if 4000 <= given < 10_000 else given
        if not 10_000 <= gri_us <= MAX_GRI_US:
            raise InputError(f"--min-gri {given:g}: give µs up to {MAX_GRI_US}, or a designator")
        shortest.append(math.ceil(gri_us))
    return max(shortest, default=None)


def _site(text: str) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        raise InputError(
            f"--site {text}: give degrees north and east, as in 34.95,109.54"
        ) from None
    within("--site: latitude", latitude, -90, 90)
    within("--site: longitude", longitude, -180, 360)
    return latitude, longitude


def _document(problem: "Problem", selection: "Selection") -> dict[str, Any]:
    document = asdict(selection)
    for one in document["combinations"]:
        one["groups_in_a_row"] = shared.run_in_json(one["groups_in_a_row"])
    existing = [train.gri_us for train in problem.existing]
    return {
        "format": 1,
        "objective": problem.objective,
        "existing_gris_us": existing,
        "min_gri_us": problem.min_gri_us,
        **document,
    }


def _print(problem: "Problem", selection: "Selection", carriers: int, written: list[str]) -> None:
    lines = []
    if best := selection.combinations:
        beside = ", ".join(str(train.gri_us) for train in problem.existing)
        print_table(
            f"New GRIs beside {beside}" if beside else "New GRIs",
            ("GRIs µs", "Total\nCRI %", "Mean\nCRI %", "Worst\nCRI %", "bit/s", "Max\nTOCI s",
             "Hit in\na row", "Worst\nframe %", "Timing\nrms ns"),
            [
                (
                    " ".join(
                        f"{gri_us}{'*' * any(hit.gri_us == gri_us for hit in one.carriers)}"
                        for gri_us in one.gris_us
                    ),
                    f"{one.total_percent:.3f}",
                    f"{one.mean_percent:.2f}",
                    f"{one.worst_percent:.2f}",
                    f"{one.data_rate_bps:.2f}",
                    max(one.toci_s),
                    shared.run_in_words(one.groups_in_a_row),
                    f"{one.worst_frame_percent:.1f}",
                    f"{one.timing_rms_ns:.2f}",
                )
                for one in best
            ],
        )  # fmt: skip
        hits = sorted({hit for one in best for hit in one.carriers})
        lines += [
            f"* {hit.gri_us} has a spectral line {hit.distance_hz:.3f} Hz from the carrier at "
            f"{hit.carrier_hz / 1e3:g} kHz{f' ({hit.name})' if hit.name else ''}."
            for hit in hits
        ]
        if carriers and not hits:
            lines.append(f"No line is within {problem.carrier_margin_hz:g} Hz of a listed carrier.")
        lines.append(f"Within {'; '.join(reversed(problem.constraints().values()))}.")
    margin = f" to {selection.tolerance_percent:f} points" if selection.tolerance_percent else ""
    figure = "total" if problem.objective == "cri" else "timing error"
    lines.append(selection.reason or f"Proven{margin}: none that is left out has a lower {figure}.")
    say(*lines, *written)
