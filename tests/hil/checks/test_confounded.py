"""Stations that lie on one another throughout leave their own checks open, and no others."""

import pytest

from hil.analysis.pipeline import analyze
from hil.checks.confounded import confounded
from hil.checks.plan import Epoch
from hil.config import parse_config
from hil.runner.plan import against_plan
from tests.hil.analysis import trials
from tests.hil.checks.test_plan import trial
from tests.hil.runs import names
from waveforms.station import Station

DOUBLE = [
    {"name": "A", "gri_us": 40000, "level_db": -6},
    {"name": "B", "gri_us": 80000, "level_db": -3},
]
CLEAR = {"name": "X", "gri_us": 80000, "code": "secondary", "delay_us": 20000, "level_db": -10}


def judged(made, epoch_us=None, **limits):
    config = parse_config(
        {"scenario": {"stations": made.stations}, "limits": trials.LIMITS | limits}
    )
    return against_plan(config, analyze(made.capture(), config.settings), Epoch(epoch_us), [], {})


@pytest.mark.parametrize(
    ("gri_us", "delay_us", "seconds", "expected"),
    [
        (40010, 0, 1, {"A", "B"}),
        (40010, 0, 1.4, {"A", "B"}),  # clear from the 33rd group on: two groups
        (40010, 0, 1.5, set()),  # and five
        (40010, 500, 0.5, set()),  # between the other's pulses
        (40050, 0, 0.3, {"A", "B"}),
        (40060, 0, 0.3, set()),
        (80000, 0, 600, {"A", "B"}),
        (80000, 1000, 1, {"A", "B"}),
        (60000, 0, 0.1, set()),
    ],
)
def test_which_stations_are_confounded(gri_us, delay_us, seconds, expected):
    stations = [
        Station(40000, name="A"),
        Station(gri_us, delay_us=delay_us, name="B"),
        Station(40000, "secondary", delay_us=20000, name="beside them"),
        Station(67310, name="crossing them"),
    ]
    assert confounded(stations, 0, seconds * 1e6) == expected


def test_a_failure_of_a_station_that_is_never_clear_is_inconclusive():
    made = trial([{"gri_us": 75020}, {"gri_us": 75030}], 1.2)
    made.sent[0].amplitude *= 0.5
    result = made.run()
    assert result.verdict == "inconclusive"
    assert "overlapped throughout" in result.explanation


@pytest.mark.parametrize("gris_us", [(40000, 80000), (78160, 78170)])
def test_a_station_that_may_lie_beneath_another_is_not_called_missing(gris_us):
    made = trial([{"gri_us": gri_us} for gri_us in gris_us])
    del made.sent[1]
    assert made.run().verdict == "inconclusive"


def test_a_clear_station_beside_them_still_fails():
    made = trial([*DOUBLE, CLEAR], 1.2)
    made.sent[0].amplitude *= 0.5
    made.sent[2].amplitude[:, 3] *= -1
    assert "X: places with a wrong sign" in names(made.run(), "fail")
    del made.sent[2]
    assert names(made.run(), "fail") == {"planned stations found"}


def test_a_clear_station_is_not_blamed_for_their_error():
    made = trial([*DOUBLE, CLEAR], 1.2)
    for one in made.sent[:2]:
        one.start_us += 10
    result = judged(made, 0.0)
    assert result.verdict == "inconclusive"
    assert {"A: relative timing", "B: relative timing"} <= names(result, "inconclusive")


def test_their_limits_hold_where_they_agree_with_the_plan():
    made = trial(DOUBLE, 2)
    limits = {"max_cri_percent": 10, "max_time_to_lock_s": 0.01}
    result = judged(made, **limits)
    assert {"80000 hit by 40000: CRI", "B: time to lock"} <= names(result, "fail")
    made.sent[1].amplitude *= 2
    assert judged(made, **limits).verdict == "inconclusive"
