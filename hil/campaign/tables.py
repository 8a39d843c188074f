"""The campaign's CSV files, and the summary tables of its report and of the terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

from hil.campaign.rows import LockLimit, Pair, Row, SetSummary
from hil.formatting import MISSING, at_most, number
from hil.report.csv_text import csv_text

SET_COLUMNS = (
    "GRI set", "GRIs on the air, µs", "Seconds a point", "Held lock", "Not found", "Frames lost, %",
    "Overlap error, % points",
)  # fmt: skip
LIMIT_COLUMNS = (
    "GRI set", "Mitigation", "SNR, dB", "Holds lock to SIR, dB", "Loses it at, dB", "First to lose",
)  # fmt: skip

_POINT_COLUMNS = [name for name in Row.model_fields if name != "pairs"]
_PLACE_COLUMNS = _POINT_COLUMNS[: _POINT_COLUMNS.index("status")]


def points_csv(rows: Iterable[Row]) -> str:
    return _csv(_POINT_COLUMNS, (row.model_dump() for row in rows))


def pairs_csv(rows: Iterable[Row]) -> str:
    records = (row.model_dump() | pair.model_dump() for row in rows for pair in row.pairs)
    return _csv([*_PLACE_COLUMNS, *Pair.model_fields], records)


def set_cells(summary: SetSummary) -> tuple[str, ...]:
    lost, gap = summary.frame_error_rate, summary.largest_gap_percent
    return (
        summary.gri_set,
        ", ".join(map(str, summary.gris_us)),
        number(summary.duration_s),
        f"{summary.held_lock} of {summary.measured}",
        str(summary.not_found),
        number(None if lost is None else 100 * lost, 1),
        MISSING if gap is None else at_most(gap, 3),
    )


def limit_cells(limit: LockLimit) -> tuple[str, ...]:
    held = number(limit.held_to_sir_db)
    lost = "not in the grid" if limit.lost_at_sir_db is None else number(limit.lost_at_sir_db)
    if not limit.complete:
        lost = "undecided" if limit.lost_at_sir_db is None else f"{lost} or above"
    snr = "no added noise" if limit.snr_db is None else number(limit.snr_db)
    return limit.gri_set, limit.mitigation, snr, held, lost, ", ".join(limit.lost_first)


def _csv(columns: Sequence[str], records: Iterable[dict[str, Any]]) -> str:
    return csv_text(columns, ([record[name] for name in columns] for record in records))
