import pytest

from hil.campaign.grid import points_of
from hil.campaign.report import report
from hil.campaign.rows import error_row, holds, lock_limits, measured_row, pending_row
from hil.campaign.tables import limit_cells
from hil.config import parse_config
from hil.config.limits import Limits
from hil.result import Lock, Result

NOTHING = Result(verdict="inconclusive", stations=[], pairs=[], checks=[])
GOOD = Lock(
    fraction=1,
    losses=0,
    cycle_slips=0,
    toa_std_ns=10,
    time_to_lock_s=1,
    time_constant_s=1,
    cycle_identified=True,
)


def campaign(duration_s=20):
    stations = [{"gri_us": 60000, "eurofix": True}, {"gri_us": 46400}]
    scenario = {"duration_s": duration_s, "stations": stations}
    config = parse_config({"scenario": scenario, "sweep": {"sir_db": [-20, 0, -10], "seeds": 2}})
    return config, points_of(config, "my.yaml")


@pytest.mark.parametrize(
    "flaw",
    [
        {"time_to_lock_s": None},
        {"time_to_lock_s": 3},
        {"fraction": 0.98},
        {"losses": 1},
        {"cycle_slips": 1},
        {"toa_bias_ns": -10_000},
    ],
)
def test_what_it_takes_to_hold_lock(flaw):
    limits = Limits(max_time_to_lock_s=2)
    assert holds(GOOD, limits) and not holds(GOOD.model_copy(update=flaw), limits)


@pytest.mark.parametrize(
    ("marks", "cells"),
    [  # two seeds each at 0, −10 and −20 dB: held, lost or unknown
        ("++ ++ ++", ("-20", "not in the grid")),
        ("++ +- ++", ("0", "-10")),
        ("-+ ++ ++", ("–", "0")),
        ("++ +? --", ("0", "-20 or above")),
        ("++ ?- --", ("0", "-10")),
        ("?+ ++ ++", ("–", "undecided")),
    ],
)
def test_a_level_holds_only_if_every_point_down_to_it_did(marks, cells):
    levels = dict(zip((0, -10, -20), marks.split(), strict=True))
    rows = [pending_row(point) for point in campaign()[1]]
    for row in rows:
        row.held_lock = {"+": True, "-": False, "?": None}[levels[row.sir_db][row.seed]]
    (limit,) = lock_limits(rows)
    assert limit_cells(limit)[3:5] == cells


@pytest.mark.parametrize(("duration_s", "held", "lost"), [(20, False, 1), (1, None, None)])
def test_a_station_not_found_has_lost_all_if_there_was_time(duration_s, held, lost):
    row = measured_row(campaign(duration_s)[1][0], NOTHING, "")
    assert (row.found, row.held_lock, row.frame_error_rate) == (False, held, lost)


def test_a_report_with_points_missing_says_so():
    config, points = campaign()
    page = report(config, points, [error_row(points[0], "<gone>"), *map(pending_row, points[1:])])
    assert "INCONCLUSIVE" in page and "6 of 6 points" in page and "&lt;gone&gt;" in page
