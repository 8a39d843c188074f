"""Whole plans against captures from the tests' own source: a slice of benchmarks/plan_trial.py."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml

import hil
from drivers.errors import InputError
from drivers.files.sigmf import SigMFWriter
from hil.analysis.pipeline import analyze
from hil.checks.plan import Epoch
from hil.config import parse_config
from hil.runner.plan import against_plan
from tests.hil.analysis import signals, trials
from tests.hil.runs import command, names, no_figures  # noqa: F401

PLAN = [
    {"name": "A", "gri_us": 46400, "delay_us": 1234.5},
    {"name": "M", "gri_us": 60000, "delay_us": 7777.7},
    {"name": "X", "gri_us": 60000, "delay_us": 30123.4, "code": "secondary"},
]
WORDS = {"words": [f"{word:014X}" for word in signals.WORDS]}
CHANNEL = {"seed": 0, "snr_db": 30, "ppm": 0, "sky": [], "filter": None, "impulses_per_s": 0}


def trial(plan=PLAN, seconds=1.5, **channel):
    rows = [{"code": "master", "delay_us": 0, "level_db": 0} | row for row in plan]
    rows = [{"name": f"{row['gri_us']}-{k}"} | row for k, row in enumerate(rows)]
    sent = [
        signals.station(r["gri_us"], r["delay_us"], r["code"], r["level_db"], until_s=seconds + 0.2)
        for r in rows
    ]
    return trials.Trial("", rows, sent, seconds, CHANNEL | channel, has_epoch=False)


@pytest.mark.parametrize("seed", range(1005, 1011))
def test_a_sound_scenario_passes(seed):
    trials.sound(seed, seconds=3).run().assert_passed()


def test_static_on_pulse_8_is_not_taken_for_blanking_of_the_data_pulse_after_it():
    """In group 5 of 72820-1, another chain's pulse also masks that data pulse."""
    trials.sound(900_062).run().assert_passed()


@pytest.mark.parametrize(
    ("departure", "failure"),
    [
        ("late", "relative timing"),
        ("drift", "relative timing"),
        ("step", "time steps"),
        ("late pulse", "pulse timing"),
        ("sign", "places with a wrong sign"),
        ("level", "relative level"),
        ("fade", "relative level"),
        ("width", "pulse width"),
        ("missing", "missing pulses"),
    ],
)
def test_a_departure_of_twice_its_tolerance_fails_on_its_station(departure, failure):
    made = trial()
    one = made.sent[2]
    trials.DEPARTURES[departure](one, np.random.default_rng(0), one.start_us / 1.5e6)
    failed = names(made.run(), "fail")
    assert f"X: {failure}" in failed
    assert not any(name.startswith(("A:", "M:")) for name in failed)


@pytest.mark.parametrize(
    ("change", "failure"), [({"late_us": 10}, "wrong pulses"), ({"gain": -1}, "wrong pulses")]
)
def test_a_few_wrong_pulses_fail(change, failure):
    made = trial()
    made.sent[2].start_us[4:24:5, 3] += change.get("late_us", 0)
    made.sent[2].amplitude[4:24:5, 3] *= change.get("gain", 1)
    assert f"X: {failure}" in names(made.run(), "fail")


def test_one_weak_pulse_in_the_group_fails():
    made = trial()
    made.sent[2].amplitude[:, 5] *= 0.63
    assert names(made.run(), "fail") == {"X: pulse level"}


@pytest.mark.parametrize(("low_db", "failed"), [(0, set()), (-4, {"X: relative level"})])
def test_a_sky_wave_of_its_own_does_not_make_up_for_a_low_level(low_db, failed):
    made = trial()
    ground = made.sent[2]
    ground.amplitude *= 10 ** (low_db / 20)
    made.sent.append(replace(ground, start_us=ground.start_us + 150))
    assert names(made.run(), "fail") == failed


def test_static_in_a_group_that_the_start_cuts_is_no_missing_pulse():
    """Of the first group of 43750-0, four pulses lie under another chain and one under static."""
    trials.sound(920_402).run().assert_passed()


def test_a_level_that_could_not_be_compared_is_no_pass():
    config = parse_config({"scenario": {"stations": PLAN}, "limits": trials.LIMITS})
    measurement = analyze(trial().capture(), config.settings)
    measurement.segments[0].details[2].bins.variance[:] = np.inf
    result = against_plan(config, measurement, Epoch(), [], {})
    assert names(result, "inconclusive") == {"X: relative level"}


def test_chains_that_drift_apart_fail():
    made = trial()
    made.sent[0].start_us *= 1 + 5e-6
    assert "A: relative timing" in names(made.run(), "fail")


@pytest.mark.parametrize(
    ("planned", "sent", "failures"),
    [
        (WORDS, signals.WORDS[1:] + signals.WORDS[:1], set()),
        (WORDS, [word ^ 1 << 20 for word in signals.WORDS], {"X: wrong Eurofix words"}),
        (WORDS, None, {"X: sends Eurofix"}),
        (False, signals.WORDS, {"X: sends Eurofix"}),
    ],
)
def test_eurofix_is_compared(planned, sent, failures):
    made = trial([*PLAN[:2], PLAN[2] | {"eurofix": planned}], 2)
    if sent:
        signals.with_eurofix(made.sent[2], sent)
    assert names(made.run(), "fail") == failures


def test_ninth_pulse_messages_are_compared_where_the_time_is_known():
    made = trial([PLAN[2] | {"ldc": True}], 3.2)
    made.sent[0] = signals.with_messages(made.sent[0], PLAN[2]["delay_us"] + 24 * 60000)
    assert "X: ninth-pulse messages" in [skipped.name for skipped in made.run().not_run]
    assert names(replace(made, has_epoch=True).run(), "fail") == {"X: wrong ninth-pulse messages"}


def test_a_receive_only_config_leaves_out_level_and_width_unless_it_asks():
    made = trial()
    made.sent[2].amplitude *= 0.2
    measurement = analyze(made.capture(), parse_config({}).settings)

    def judged(**limits):
        config = parse_config({"scenario": {"stations": PLAN}, "limits": trials.LIMITS | limits})
        return against_plan(config, measurement, Epoch(), [], {}, complete=False)

    assert judged().verdict == "pass"
    assert {"relative level", "pulse width"} <= {skipped.name for skipped in judged().not_run}
    assert names(judged(level_tolerance_db=6), "fail") == {"X: relative level"}


@pytest.mark.parametrize(
    ("plan", "seconds", "percent"),
    [
        (
            [
                {"gri_us": 75020, "delay_us": 5000, "level_db": -3},
                {"gri_us": 75030, "delay_us": 5000},
            ],
            3,
            41.25,
        ),
        ([{"gri_us": 86190, "delay_us": 298.9, "level_db": -10}, {"gri_us": 86200}], 3, 57.8),
        ([{"gri_us": 40000, "level_db": -6}, {"gri_us": 80000, "level_db": -3}], 2, 50),
    ],
    ids=["neighbours", "a weak neighbour", "twice the GRI"],
)
def test_long_collisions_leave_the_overlap_right(plan, seconds, percent):
    result = trial(plan, seconds).run()
    result.assert_passed()
    assert result.pairs[0].measured_percent == pytest.approx(percent, abs=0.1)


def test_a_pulse_that_starts_at_the_last_sample_loses_no_station():
    trial([{"gri_us": 80000}], 2).run().assert_passed()


@pytest.fixture
def saved(tmp_path):
    made = trial().capture()
    writer = SigMFWriter(tmp_path / "air", made.info)
    writer.write(made.samples)
    writer.close()
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump({"scenario": {"stations": PLAN}}))
    return writer.meta_path, tmp_path / "plan.yaml"


def test_a_file_is_judged_against_a_plan(saved, tmp_path):
    capture, plan = saved
    done = command("analyze", capture, "--plan", plan, "--out", tmp_path / "out")
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert (done.status, [s["name"] for s in result["stations"]]) == (0, ["A", "M", "X"])
    assert "PASS" in done.out
    assert "MEASURED" in command("analyze", capture).out
    wrong = {"scenario": {"stations": [*PLAN[:2], PLAN[2] | {"level_db": -5}]}}
    assert names(hil.analyze(capture, plan=wrong), "fail") == {"X: relative level"}


def test_a_plan_needs_stations_and_takes_no_gris(saved):
    capture, plan = saved
    with pytest.raises(InputError, match="needs `stations`"):
        hil.analyze(capture, plan={"seed": 1})
    with pytest.raises(InputError, match="leave out --gri"):
        hil.analyze(capture, plan=plan, gris=[4640])
    for gris in (46400, ["46400"]):
        with pytest.raises(InputError, match="a list of numbers"):
            hil.analyze(capture, gris=gris)


def test_a_run_and_its_saved_capture_get_the_same_checks(tmp_path):
    config = {"scenario": {"stations": PLAN, "duration_s": 1.5}, "limits": {"max_toa_bias_ns": 500}}
    ran = hil.run(config, out=tmp_path)
    again = hil.analyze(tmp_path / "capture.sigmf-meta", plan=config)
    assert [(c.name, c.outcome) for c in again.checks] == [(c.name, c.outcome) for c in ran.checks]
    assert again.station("X").lock.toa_bias_ns == pytest.approx(
        ran.station("X").lock.toa_bias_ns, abs=0.1
    )


def test_the_error_of_a_filter_that_all_stations_share_cancels_in_their_relative_timing():
    band = {"low_hz": 92e3, "high_hz": 112e3, "order": 8}
    bench = {"channel": {"snr_db": 40, "band_pass": band}}
    scenario = {"stations": PLAN, "duration_s": 1.5}
    hil.run({"scenario": scenario, "bench": bench, "limits": trials.LIMITS}).assert_passed()


@pytest.mark.parametrize("change", [{"gain": -1}, {"late_us": 6}, {"late_us": 50}])
def test_a_wrong_pulse_that_is_always_overlapped_is_not_taken_for_masked(change):
    plan = [
        {"gri_us": 60000, "delay_us": 1000},
        {"gri_us": 90000, "delay_us": 100, "level_db": -10},
    ]
    made = trial(plan, 3)
    made.sent[1].amplitude[::2, 2] *= change.get("gain", 1)
    made.sent[1].start_us[::2, 2] += change.get("late_us", 0)
    assert made.run().verdict != "pass"
