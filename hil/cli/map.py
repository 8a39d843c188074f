"""`hil map`: SNR, SIR and timing error over a region, and the config of its worst served place."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drivers.errors import InputError
from hil.cli.gri_options import within
from hil.cli.output import ForceOption, JsonOption, OutOption, print_json, quoted, say
from hil.formatting import place

if TYPE_CHECKING:
    from hil.config import Config
    from hil.gri.coverage import Conditions, Coverage, Region
    from waveforms.station import Station

FILES = "map.html", "map.csv", "worst.yaml"
MAX_GRID = 300
DEFAULT_FA_DB = 110.0  # a middling median of ITU-R P.372 at 100 kHz and middle latitudes
_SINGLE_PULSES_SNR_DB = 6.0  # from here up the analysis decides single pulses, with a margin


def command(
    config: Annotated[
        str, typer.Argument(metavar="CONFIG", help="A config whose stations have places.")
    ],
    region: Annotated[
        str | None,
        typer.Option(
            "--region", metavar="S,W,N,E", help="In degrees. Default: around the wanted stations."
        ),
    ] = None,
    grid: Annotated[int, typer.Option("--grid", metavar="N", help="Places along each side.")] = 100,
    out: OutOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Map each station's SNR, SIR and timing error, and write the worst served place's config.

    The wanted stations are those in limits.applies_to, or else all. The files go to --out,
    or to a new folder under runs/.
    """
    from hil.config import load_config
    from hil.gri.coverage import MAX_ERROR_NS, MIN_SNR_DB, Region, coverage
    from hil.report.map_page import map_csv, map_page
    from hil.report.outputs import output_folder, write_text

    within("--grid", grid, 2, MAX_GRID)
    loaded = load_config(config)
    stations, conditions = _placed(loaded, config), _conditions(loaded)
    wanted = [index for index, one in enumerate(stations) if loaded.limits.cover(one.name)]
    places = [own for index in wanted if (own := stations[index].place)]
    area = Region.around(places) if region is None else _region(region)
    folder = output_folder(out, f"{loaded.name}-map", force=force, files=FILES)
    page, table, scenario = (folder / name for name in FILES)

    found = coverage(stations, wanted, conditions, area, grid)
    worst, notes = _worst(found), _notes(loaded)
    if not worst:
        notes.append(
            f"Nowhere has a wanted station an SNR of {MIN_SNR_DB:g} dB or more and an error of "
            f"{MAX_ERROR_NS:g} ns or less. Check the region, the powers and the noise."
        )
    write_text(table, map_csv(found))
    if worst:
        write_text(scenario, _worst_yaml(loaded, found, conditions, worst))
    context = {"name": loaded.name, "description": loaded.description, "conditions": conditions}
    write_text(page, map_page(found, worst=worst, notes=notes, **context))

    if as_json:
        print_json(
            {
                "format": 1,
                "region": asdict(area),
                "served_percent": found.served_percent,
                "worst": worst,
                "notes": notes,
                "page": str(page),
                "csv": str(table),
                "scenario": str(scenario) if worst else None,
            }
        )
    else:
        say(*(f"Note: {note}" for note in notes))
        say(f"Served: {found.served_percent:.1f} % of the region. Page: {page}")
        if worst:
            say(_sentence(worst), f"Next: hil run {quoted(scenario)}")
    raise typer.Exit(0 if worst else 1)


def _placed(config: "Config", path: str) -> list["Station"]:
    stations = config.scenario.emitted()
    unknown = ", ".join(one.name for one in stations if not one.place)
    if unknown or not stations:
        raise InputError(
            f"{path}: scenario: no place is known for {unknown or 'any station'}; give each "
            "station latitude_deg, longitude_deg and power_kw, as `western-china` does"
        )
    return stations


def _conditions(config: "Config") -> "Conditions":
    from hil.config.site import SiteSettings
    from hil.gri.coverage import Conditions

    site = config.scenario.site or SiteSettings(latitude_deg=0, longitude_deg=0)
    return Conditions(
        site.ground.build(),
        DEFAULT_FA_DB if site.noise_fa_db is None else site.noise_fa_db,
        (site.sky_wave.time, site.sky_wave.level_db) if site.sky_wave else None,
        config.analysis.time_constant_s,
    )


def _notes(config: "Config") -> list[str]:
    site, notes = config.scenario.site, []
    if not site or site.noise_fa_db is None:
        notes.append(f"scenario.site.noise_fa_db is not given, so {DEFAULT_FA_DB:g} dB is assumed.")
    if site and site.paths:
        notes.append("scenario.site.paths holds for the site alone; the map has one ground.")
    if config.analysis.mitigation != "none":
        notes.append("The map is for a receiver without mitigation.")
    return notes


def _region(text: str) -> "Region":
    from hil.gri.coverage import Region

    try:
        south, west, north, east = map(float, text.split(","))
    except ValueError:
        south = west = north = east = math.nan
    if (
        not (-90 <= south < north <= 90 and -180 <= west < 180 and -180 < east <= 180)
        or west == east
    ):
        raise InputError(
            f"--region {text[:80]}: give south, west, north and east in degrees, as in 28,78,46,102"
        )
    return Region(south, west, north, east + 360 * (east < west))


def _worst(found: "Coverage") -> dict[str, Any] | None:
    if (at := found.worst_place) is None:
        return None
    index = found.best_station[at]
    return {
        "latitude_deg": float(found.latitude_deg[at]),
        "longitude_deg": float(found.longitude_deg[at]),
        "station": found.stations[index].name,
        **{k: float(getattr(found, k)[index, at]) for k in ("timing_rms_ns", "snr_db", "sir_db")},
    }


def _sentence(worst: dict[str, Any]) -> str:
    return (
        "Worst served: {0}, where the best station, {station}, gives {timing_rms_ns:.1f} ns rms "
        "over all carrier phases, at an SNR of {snr_db:.1f} dB."
    ).format(place(worst["latitude_deg"], worst["longitude_deg"]), **worst)


def _worst_yaml(
    config: "Config", found: "Coverage", conditions: "Conditions", worst: dict[str, Any]
) -> str:
    """Stations too weak to count pulse by pulse are left out, and only the best is judged."""
    import yaml

    data = config.model_dump(mode="json", exclude_unset=True, exclude={"accept", "sweep"})
    fields = found.field_dbuv_per_m[:, found.worst_place]
    served = fields[found.best_station[found.worst_place]]
    spare_db = worst["snr_db"] - _SINGLE_PULSES_SNR_DB
    kept = {
        k: v for k, v in (data["scenario"].get("site") or {}).items() if k in ("ground", "sky_wave")
    }
    data["scenario"]["site"] = {
        "latitude_deg": worst["latitude_deg"],
        "longitude_deg": worst["longitude_deg"],
        **kept,
        "noise_fa_db": conditions.noise_fa_db,
        "min_level_db": max(
            math.floor(10 * (served - max(spare_db, 0.01) - fields.max())) / 10, -200
        ),
    }
    limits = data["limits"] = data.get("limits", {}) | {"applies_to": [worst["station"]]}
    if spare_db < 0:
        limits |= {"overlap_tolerance_percent": None, "max_missing_percent": None}
    data["bench"].get("channel", {}).pop("snr_db", None)  # the site's noise replaces it
    if calibration := config.bench.calibration:
        data["bench"]["calibration"] = str(Path(calibration).resolve())
    head = {"format": 1, "name": f"{config.name[:74]}-worst", "description": _sentence(worst)}
    return (
        "# The worst served place of `hil map`. For the worst carrier phases too, add the\n"
        "# station's name to scenario.site as `worst_for`. `min_level_db` leaves out the stations\n"
        "# that are too weak to count pulse by pulse.\n"
    ) + yaml.safe_dump(head | data | head, sort_keys=False, allow_unicode=True)
