"""`hil cri`: the computed CRI and timing error of every ordered pair."""

from dataclasses import replace
from itertools import combinations, permutations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drivers.errors import InputError
from hil.cli import gri_options as shared
from hil.cli.output import ForceOption, JsonOption, print_json, print_table, say
from hil.formatting import number

if TYPE_CHECKING:
    from hil.gri.cri import Slots, Train

MAX_PULSES = 100


def command(
    gris: Annotated[
        list[str],
        typer.Argument(metavar="GRI...", help="In µs (46400), designators (4640) or chain names."),
    ],
    width_us: shared.WidthOption = 320.0,
    patterns: Annotated[
        list[str] | None,
        typer.Option(
            "--pattern",
            metavar="P",
            help="master (nine pulses, the default), secondary (eight), or pulse starts in µs "
            "such as 0,1000,2000. Once for all GRIs, or once for each.",
        ),
    ] = None,
    offsets_us: Annotated[
        list[float] | None,
        typer.Option(
            "--offset",
            metavar="US",
            help="How long after the first GRI's groups another's start. Once for each other GRI.",
        ),
    ] = None,
    whole_chains: shared.WholeChainsOption = False,
    map_path: Annotated[
        Path | None,
        typer.Option("--map", metavar="FILE", help="Draw a pair's interference-free bands."),
    ] = None,
    baseline_km: Annotated[
        float, typer.Option("--baseline", metavar="KM", help="The stations' distance on the map.")
    ] = 1000.0,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Compute the cross-rate interference and timing error of every ordered pair of GRIs."""
    shared.within("--width", width_us, 1, 10_000)
    shared.within("--baseline", baseline_km, 1, shared.MAX_BASELINE_KM)
    shared.check_figure_path("--map", map_path, force)
    trains = [one.train for one in shared.neighbours(gris, width_us, whole_chains)]
    if len(trains) < 2 or (map_path and len(trains) > 2):
        wanted = "--map takes two GRIs" if map_path else "give two GRIs or more"
        raise InputError(f"{wanted}, as in `hil cri 60000 46400`")
    if patterns:
        if whole_chains or len(patterns) not in (1, len(trains)):
            raise InputError("give --pattern once, or once for each GRI, without --whole-chains")
        patterns = patterns * (len(trains) // len(patterns))
        trains = [
            replace(train, slots_us=_slots(text, train.gri_us))
            for train, text in zip(trains, patterns, strict=True)
        ]
    delays_us = [0.0, *offsets_us] if offsets_us else [0.0] * len(trains)
    if len(delays_us) != len(trains):
        raise InputError("give --offset once for each GRI after the first")
    for delay_us in delays_us:
        shared.within("--offset", delay_us, -1e9, 1e9)

    document = _document(dict(zip(trains, delays_us, strict=True)))
    if map_path:
        from hil.report import gri_figures

        gri_figures.save(
            map_path, lambda: gri_figures.bands(trains[0], trains[1], baseline_km, delays_us[1])
        )
    if as_json:
        print_json(document)
    else:
        _print(document, with_offsets=bool(offsets_us))
        if map_path:
            say(f"Map: {map_path}")


def _slots(text: str, gri_us: int) -> "Slots":
    from hil.gri.cri import MASTER_US, SECONDARY_US

    named = {"master": MASTER_US, "secondary": SECONDARY_US}.get(text.lower())
    try:
        slots_us = named or tuple(map(float, text.split(",")))
    except ValueError:
        slots_us = ()
    if not (0 < len(slots_us) <= MAX_PULSES and min(slots_us) == 0) or not all(
        slot_us < gri_us for slot_us in slots_us
    ):
        raise InputError(
            f"--pattern {text[:60]}: give master, secondary, or up to {MAX_PULSES} pulse starts "
            "in µs that begin with 0 and lie within the GRI, such as 0,1000,2000"
        )
    return slots_us


def _document(delays_us: dict["Train", float]) -> dict[str, Any]:
    from hil.gri import rates
    from hil.gri.mean_square import set_rms_ns

    pairs = [_pair(a, b, delays_us[b] - delays_us[a]) for a, b in permutations(delays_us, 2)]
    total_percent = sum(pair["aligned_percent"] for pair in pairs)
    gris_us = [train.gri_us for train in delays_us]
    coded = all(train.groups for train in delays_us)
    return {
        "format": 1,
        "gris": [
            {
                "gri_us": gri_us,
                "toci_s": int(rates.toci_s(gri_us)),
                "data_rate_bps": float(rates.data_rate_bps(gri_us)),
            }
            for gri_us in gris_us
        ],
        "pairs": pairs,
        "dual_rate": [
            {
                "gris_us": pair,
                "pulses_per_s": float(rates.pulses_per_s(*pair)),
                "crossover_s": float(rates.crossover_s(*pair)),
                "fits": bool(rates.fits_dual_rate(*pair)),
            }
            for pair in combinations(gris_us, 2)
        ],
        "total_percent": total_percent,
        "mean_percent": total_percent / len(pairs),
        "timing_rms_ns": set_rms_ns(list(delays_us)) if coded else None,
    }


def _pair(tracked: "Train", interferer: "Train", offset_us: float) -> dict[str, Any]:
    from hil.gri.bunching import bunching
    from hil.gri.cri import cri, period_us
    from hil.gri.offsets import pair_errors_ns

    curve, bunched = cri(tracked, interferer), bunching(tracked, interferer, offset_us)
    rms_ns, worst_ns = pair_errors_ns(tracked, interferer)
    return {
        "tracked_gri_us": tracked.gri_us,
        "interferer_gri_us": interferer.gri_us,
        "period_s": period_us(tracked.gri_us, interferer.gri_us) / 1e6,
        "aligned_percent": curve.aligned_percent,
        "min_percent": curve.min_percent,
        "mean_percent": curve.mean_percent,
        "max_percent": curve.max_percent,
        "offset_us": offset_us,
        "at_offset_percent": curve.at(offset_us),
        "groups_in_a_row": shared.run_in_json(bunched.groups_in_a_row),
        "worst_frame_percent": bunched.worst_frame_percent,
        "free_percent": curve.free_percent,
        "free_offsets_us": curve.free_offsets_us(),
        "offset_period_us": curve.step_us,
        "timing_rms_ns": rms_ns,
        "timing_worst_ns": worst_ns,
    }


def _print(document: dict[str, Any], with_offsets: bool) -> None:
    pairs = {(p["tracked_gri_us"], p["interferer_gri_us"]): p for p in document["pairs"]}
    gris_us = [gri["gri_us"] for gri in document["gris"]]
    print_table(
        "Aligned CRI (%), column on row",
        ["Tracked", *map(str, gris_us), "TOCI s", "bit/s"],
        [
            [
                a,
                *("" if a == b else f"{pairs[a, b]['aligned_percent']:.3f}" for b in gris_us),
                gri["toci_s"],
                f"{gri['data_rate_bps']:.2f}",
            ]
            for a, gri in zip(gris_us, document["gris"], strict=True)
        ],
    )
    shown = {"Min %": "min", "Mean %": "mean", "Max %": "max"}
    shown |= {"At your\noffset %": "at_offset"} if with_offsets else {}
    timing = {"Timing\nrms ns": "timing_rms_ns", "Worst\nns": "timing_worst_ns"}
    print_table(
        f"Over all offsets, and bunching {'at your offset' if with_offsets else 'when aligned'}",
        ["Tracked", "Hit by", "Period\ns", *shown, "Groups\nin a row", "Worst\nframe %", *timing],
        [
            [
                *key,
                f"{pair['period_s']:.2f}",
                *(f"{pair[name + '_percent']:.3f}" for name in shown.values()),
                "all" if pair["groups_in_a_row"] is None else pair["groups_in_a_row"],
                f"{pair['worst_frame_percent']:.1f}",
                *(number(pair[name], 1) for name in timing.values()),
            ]
            for key, pair in pairs.items()
        ],
        left=2,
    )
    lines = [_free(pairs[key]) for key in combinations(gris_us, 2) if pairs[key]["free_percent"]]
    lines += [
        f"{pair['gris_us'][0]} and {pair['gris_us'][1]} cannot share a transmitter: "
        f"{pair['pulses_per_s']:.1f} pulses/s (at most 310), "
        f"crossover {pair['crossover_s']:.2f} s (under 2)."
        for pair in document["dual_rate"]
        if not pair["fits"]
    ]
    lines += [f"Total {document['total_percent']:.2f} %, mean {document['mean_percent']:.2f} %."]
    if (rms_ns := document["timing_rms_ns"]) is None:
        lines += ["A pattern of your own has no phase code, and so no timing error."]
    else:
        lines += [f"Timing error {rms_ns:.1f} ns rms, at equal levels with a 2 s loop."]
    say(*lines)


def _free(pair: dict[str, Any]) -> str:
    ranges = [f"{low:g} to {high:g}" for low, high in pair["free_offsets_us"]]
    listed = ", ".join(ranges[:3]) + (f" and {len(ranges) - 3} more" if len(ranges) > 3 else "")
    return (
        f"{pair['interferer_gri_us']} misses {pair['tracked_gri_us']} altogether at "
        f"{pair['free_percent']:.1f} % of offsets: {listed} in every "
        f"{pair['offset_period_us']:g} µs."
    )
