"""The bundled scenarios show what they say they show."""

import pytest

import hil
from hil.config import load_config
from hil.runner.bench import run_config
from tests.hil.runs import names, no_figures  # noqa: F401


def shortened(name, duration_s):
    data = load_config(name).model_dump(mode="json")
    data["scenario"]["duration_s"] = duration_s
    return data


def test_the_recommended_gris_sum_to_the_papers_total():
    result = hil.run()
    assert (result.verdict, len(result.pairs)) == ("pass", 12)
    assert sum(pair.measured_percent for pair in result.pairs) == pytest.approx(62.03, abs=0.3)
    for pair in result.pairs:
        assert pair.whole_periods
        assert pair.measured_percent == pytest.approx(pair.aligned_percent, abs=0.05)
        assert pair.measured_bunching.worst_frame_percent == pytest.approx(
            pair.computed_bunching.worst_frame_percent, abs=0.1
        )


def test_the_realistic_scenario_passes():
    run_config(load_config("realistic")).result.assert_passed()


def test_a_poor_choice_fails_its_cri_limit_and_nothing_else():
    result = hil.run(shortened("poor", 3))
    assert {name.split(": ")[1] for name in names(result, "fail")} == {"CRI"}
    assert result.pair(75000, 50000).measured_percent == pytest.approx(50, abs=0.05)


def test_a_station_among_real_chains_passes():
    result = hil.run(shortened("neighbours", 5))
    result.assert_passed()
    assert len(result.stations) == 8


def test_bunched_hits_do_worse_than_more_overlap_evenly_spread(tmp_path):
    data = shortened("bunched", 110)
    data["scenario"]["stations"][1]["delay_us"] = 50_500  # skips the wait for the groups to meet
    bunched, spread = hil.run(data, out=tmp_path), hil.run(shortened("spread", 10))
    pair = bunched.pair(60000, 60010)
    assert pair.aligned_percent < spread.pair(60000, 46400).measured_percent
    assert pair.measured_bunching.groups_in_a_row == pair.computed_bunching.groups_in_a_row == 63
    assert pair.measured_bunching.worst_frame_percent == pytest.approx(76.6, abs=0.3)
    assert {"BPL: losses of lock", "BPL: frame error rate"} <= names(bunched, "fail")
    assert {"BPL: losses of lock", "BPL: frame error rate"} <= names(spread, "pass")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "63 groups hit in a row. That is 3.8 s on end" in page
