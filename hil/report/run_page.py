"""The report of `hil run` and `hil analyze`."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import yaml

from hil import formatting
from hil.analysis.measurement import Traces
from hil.checks.decision import verdict_of
from hil.config import Config
from hil.formatting import number
from hil.report import run_figures, run_setup
from hil.report.page import render
from hil.result import Check, Outcome, Result, not_passed


@dataclass(frozen=True)
class Family:
    """The checks of one kind, over all stations or pairs."""

    kind: str
    count: int
    outcome: Outcome
    worst: Check
    subject: str  # of the worst


def run_page(result: Result, traces: Traces, name: str) -> str:
    origin = result.provenance
    settings, is_run = origin["analysis"], result.has_plan
    config = origin["config"] if is_run else {}
    return render(
        "run.html",
        result=result,
        name=name,
        is_run=is_run,
        origin=origin,
        config=config,
        setup=_setup(Config.model_validate(config), bool(origin["simulated"])) if is_run else None,
        config_yaml=yaml.safe_dump(_without_blanks(config), sort_keys=False, allow_unicode=True),
        settings=settings,
        not_passed=not_passed(result.checks),
        families=_families(result.checks),
        tiles=_tiles(result),
        findings=_findings(result),
        colors=run_figures.chain_colors(result.stations),
        pairs={(pair.tracked_gri_us, pair.interferer_gri_us): pair for pair in result.pairs},
        events=sorted(
            ((event, station) for station in result.stations for event in station.lock.events),
            key=lambda item: item[0].at_s,
        ),
        figures=_figures(result, traces, settings["pulse_width_us"]),
        max_panels=run_figures.MAX_PANELS,
    )


def _setup(config: Config, simulated: bool) -> dict[str, Any]:
    return {
        "stations": [(one, run_setup.features(one)) for one in config.scenario.build()],
        "site": config.scenario.site,
        "channel": "; ".join(run_setup.channel(config.bench.channel)) if simulated else None,
    }


def _figures(result: Result, traces: Traces, width_us: float) -> dict[str, str]:
    stations, capture = result.stations, result.provenance["capture"]
    colors, unit = run_figures.chain_colors(stations), capture["unit"]
    duration_s = capture["duration_s"]
    figures = {}
    if traces.collision:
        figures["collision"] = run_figures.collision(traces.collision, colors, width_us, unit)
    if traces.overlap:
        figures["overlap"] = run_figures.overlap_over_time(traces, result, colors, duration_s)
    if any(station.lock.time_to_lock_s is not None for station in stations):
        figures["arrival"] = run_figures.arrival_over_time(traces, stations, colors, duration_s)
    if any(station.lock.stability for station in stations):
        figures["stability"] = run_figures.stability(stations, colors)
    if traces.spectrum:
        figures["signal"] = run_figures.signal(
            traces.pulse, traces.spectrum, stations, colors, unit
        )
    return figures


def _families(checks: list[Check]) -> list[Family]:
    kinds: dict[str, list[Check]] = defaultdict(list)
    for check in checks:
        kinds[check.name.rpartition(": ")[2]].append(check)
    families = []
    for kind, own in kinds.items():
        worst = min(not_passed(own) or own, key=_margin)
        alike = len(own) > 1 and len({check.value for check in own}) == 1
        subject = "all alike" if alike else worst.name.rpartition(": ")[0]
        families.append(Family(kind, len(own), verdict_of(own), worst, subject))
    return families


def _margin(check: Check) -> tuple[bool, float]:
    """Least for the check that is furthest over its limit, or nearest to it."""
    if check.value is None:
        return check.outcome != "fail", -math.inf
    above = math.inf if check.low is None else check.value - check.low
    below = math.inf if check.high is None else check.high - check.value
    return check.outcome != "fail", min(above, below) - (check.uncertainty or 0)


def _tiles(result: Result) -> list[tuple[str, str, str]]:
    """The headline figures: what, how much, and a remark."""
    stations, pairs = result.stations, result.pairs
    chains = len({station.gri_us for station in stations})
    tiles = [("Stations", str(len(stations)), f"on {chains} GRI{'s' * (chains != 1)}")]
    if pairs:
        measured = sum(pair.measured_percent for pair in pairs)
        computed = sum(pair.computed_percent for pair in pairs)
        apart = max(abs(pair.measured_percent - pair.computed_percent) for pair in pairs)
        tiles += [
            ("Total CRI", f"{measured:.2f} %", f"computed: {computed:.2f} %"),
            ("Off theory by", formatting.at_most(apart, 3), "points, on any pair"),
        ]
    if stations:
        losses = sum(station.lock.losses for station in stations)
        slips = sum(station.lock.cycle_slips for station in stations)
        least = min(station.lock.fraction for station in stations)
        percent = formatting.percent_in_lock(least, 1)
        tiles.append(("Least time in lock", f"{percent} %", f"losses {losses}, slips {slips}"))
    if channels := [station.data_channel for station in stations if station.data_channel]:
        delivered = sum(channel.delivered_bps for channel in channels) / len(channels)
        nominal = sum(channel.nominal_bps for channel in channels) / len(channels)
        tiles.append(("Data, mean", f"{delivered:.1f} bit/s", f"nominal: {nominal:.1f} bit/s"))
    return tiles


def _findings(result: Result) -> list[str]:
    """What an engineer would point out first."""
    findings = []
    if result.pairs:
        most = max(result.pairs, key=lambda pair: pair.measured_percent)
        findings.append(
            f"The most overlap is {most.measured_percent:.2f} %, on GRI {most.tracked_gri_us} "
            f"from {most.interferer_gri_us}."
        )
        worst = max(result.pairs, key=lambda pair: pair.measured_bunching.worst_frame_percent or 0)
        if frame := worst.measured_bunching.worst_frame_percent:
            in_a_row = worst.measured_bunching.groups_in_a_row
            findings.append(
                f"Hits bunch most on GRI {worst.tracked_gri_us} from {worst.interferer_gri_us}: "
                f"the average is {worst.measured_percent:.2f} %, and the worst 30-group frame has "
                f"{frame:.1f} %, with up to {in_a_row} group{'s' * (in_a_row != 1)} hit in a row."
            )
            if in_a_row >= 10:
                findings[-1] += (
                    f" That is {in_a_row * worst.tracked_gri_us / 1e6:.1f} s on end. A tracking "
                    "loop averages scattered hits away and a frame's code corrects them, but "
                    "neither can bridge a long run, so the average flatters this pair."
                )
    if never := [s.label for s in result.stations if s.lock.time_to_lock_s is None]:
        findings.append(f"Never locked: {', '.join(never)}.")
    for station in result.stations:
        lock, data, troubles = station.lock, station.data_channel, []
        if lock.losses or lock.cycle_slips:
            troubles.append(f"losses of lock: {lock.losses}; cycle slips: {lock.cycle_slips}")
        if data and data.frame_error_rate:
            troubles.append(f"{number(100 * data.frame_error_rate, 1)} % of its frames lost")
        if station.blink:
            troubles.append("blinking")
        if troubles:
            findings.append(f"{station.label}: {'; '.join(troubles)}.")
    return findings


def _without_blanks(data: Any) -> Any:
    """Empty lists say nothing, and are the default wherever they occur."""
    if isinstance(data, dict):
        return {key: _without_blanks(value) for key, value in data.items() if value not in ([], {})}
    return [_without_blanks(value) for value in data] if isinstance(data, list) else data
