"""A campaign's HTML page."""

import math
from statistics import fmean
from typing import Any

import yaml

from hil.campaign import plots, tables
from hil.campaign.grid import Point
from hil.campaign.rows import Row, grouped, lock_limits
from hil.config import Config
from hil.provenance import version
from hil.report.page import render

MAX_OVERLAP_PANELS = 24


def report(config: Config, points: list[Point], rows: list[Row]) -> str:
    maps = {
        name: plots.condition_map(rows, quantity)
        for name, quantity in (
            ("lock", plots.LOCK),
            ("frames", plots.FRAME_LOSS),
            ("scatter", plots.SCATTER),
        )
        if any(quantity.of(row) is not None for row in rows)
    }
    cases = [
        _easiest(case)
        for case in grouped(
            zip(points, rows, strict=True), lambda both: (both[1].gri_set, both[1].tracked)
        ).values()
        if any(row.pairs for _, row in case)
    ]
    sets = grouped(zip(points, rows, strict=True), lambda both: both[1].gri_set)
    return render(
        "campaign.html",
        config=config,
        version=version(),
        rows=rows,
        errors=grouped((row for row in rows if row.status == "error"), lambda row: row.error),
        limit_columns=tables.LIMIT_COLUMNS,
        limits=[tables.limit_cells(limit) for limit in lock_limits(rows)],
        sets=[_summary(case) for case in sets.values()],
        maps=maps,
        overlap=plots.overlap_over_offset(cases[:MAX_OVERLAP_PANELS]) if cases else None,
        panels_left_out=max(len(cases) - MAX_OVERLAP_PANELS, 0),
        resolved=yaml.safe_dump(
            config.model_dump(mode="json", exclude_none=True), sort_keys=False, allow_unicode=True
        ),
    )


def _easiest(case: plots.Case) -> plots.Case:
    """The points at the highest SNR and the SIR nearest to 0 dB."""
    conditions = grouped(
        (both for both in case if both[1].pairs),
        lambda both: (-(both[1].snr_db or 0), abs(both[1].sir_db or 0), both[1].sir_db),
    )
    return conditions[min(conditions)]


def _summary(case: plots.Case) -> dict[str, Any]:
    point, _ = case[0]
    measured = [row for _, row in case if row.status == "measured"]
    lost = [row.frame_error_rate for row in measured if row.frame_error_rate is not None]
    gaps = [abs(p.measured_percent - p.computed_percent) for row in measured for p in row.pairs]
    return {
        "name": point.gri_set,
        "gris_us": list(dict.fromkeys(station.gri_us for station in point.stations)),
        "duration_s": point.config.scenario.run_s,
        "measured": len(measured),
        "held": sum(bool(row.held_lock) for row in measured),
        "not_found": sum(not row.found for row in measured),
        "frames_lost_percent": 100 * fmean(lost) if lost else math.nan,
        "worst_gap": max(gaps, default=math.nan),
    }
