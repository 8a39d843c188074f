"""Measured scatter and bias against the computed ones."""

import json
import math
import re
from dataclasses import replace

import pytest

import hil
from hil.analysis.pipeline import analyze
from hil.checks.plan import Epoch
from hil.config import parse_config
from hil.runner import rig
from hil.runner.plan import against_plan
from tests.hil.checks.test_plan import trial as plan_trial
from tests.hil.checks.theory_trials import awkward, scenario, trial
from tests.hil.runs import check, command, config, names, no_figures, run, saved, step  # noqa: F401
from waveforms.station import Flaws

QUADRATURE = {"delay_us": 1052.5, "level_db": -6}
QUICK = {"duration_s": 6, "analysis": {"time_constant_s": 0.5}, "channel": {"snr_db": 50}}


@pytest.mark.parametrize("data", [scenario(10_073), awkward(162)], ids=["round GRIs", "near tie"])
def test_a_sound_bench_passes(data):
    assert all(one.judged and not one.failed for one in trial(data))


def test_run_and_predict_give_the_same_figures_and_the_samples_agree(tmp_path):
    data = config({}, QUADRATURE, **QUICK)
    data["bench"]["channel"] |= {
        "sky_wave": {"delay_us": 63, "level_db": -3},
        "interferers": [{"frequency_hz": 91_667, "level_db": -30}],
    }
    path = saved(tmp_path / "a.yaml", data)
    result = command("run", path, "--out", tmp_path / "out", "--json").result
    assert {"B: scatter as computed", "B: bias as computed"} <= names(result, "pass")
    for row in json.loads(command("predict", path, "--json").out)["stations"]:
        lock = result.station(row["name"]).lock
        computed = lock.computed_toa_std_ns, lock.computed_toa_bias_ns
        assert computed == pytest.approx((row["toa_std_ns"], row["toa_bias_ns"]))
        assert lock.toa_std_ns == pytest.approx(computed[0], rel=0.04)
        assert lock.toa_bias_ns == pytest.approx(computed[1], abs=2)


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        ({"flaws": Flaws(jitter_us=0.2)}, "A: scatter as computed"),
        ({"level_db": 3}, "B: scatter as computed"),
        ({"level_db": -3}, "B: scatter as computed"),
        ({"delay_us": 0.1}, "A: bias as computed"),
    ],
)
def test_a_bench_that_departs_from_the_plan_fails(change, failing, monkeypatch):
    synthesizer = rig.synthesizer
    monkeypatch.setattr(
        rig,
        "synthesizer",
        lambda sent, *rest: synthesizer([replace(sent[0], **change), sent[1]], *rest),
    )
    assert check(run({}, QUADRATURE, **QUICK), failing).outcome == "fail"


def test_a_step_too_small_for_the_other_checks_fails_unless_the_limit_is_empty():
    assert names(run(step(3, 0.3), **QUICK), "fail") >= {"A: scatter as computed"}
    assert run(step(3, 0.3), **QUICK, limits={"theory_tolerance_percent": None}).verdict == "pass"


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"analysis": {}}, "it takes 8 s in lock"),
        ({"analysis": {"mitigation": "cancel"}}, "mitigation"),
        ({"channel": {"atmospherics": {"level_db": -30}}}, "atmospherics"),
        ({"channel": {"sky_wave": {"delay_us": 33, "level_db": -9}}}, "sky wave"),
        ({"channel": {"bits": 6}}, "converter"),
    ],
)
def test_outside_the_model_it_is_listed_as_not_run(changes, reason):
    result = hil.run(config(b=None, **QUICK | {"duration_s": 3} | changes))
    assert not any("as computed" in one.name for one in result.checks)
    (skipped,) = (one for one in result.not_run if one.name.startswith("scatter and bias"))
    assert reason in skipped.reason
    assert math.isfinite(result.station("A").lock.computed_toa_std_ns)


@pytest.mark.parametrize("epoch_us", [None, 2 * 46400.0], ids=["foreign", "an event's file"])
def test_a_capture_from_later_on_is_not_held_to_the_theory_of_the_start(epoch_us):
    planned = parse_config(config(b=None, **QUICK))
    measurement = analyze(plan_trial([{"gri_us": 46400}], 3).capture(), planned.settings)
    result = against_plan(planned, measurement, Epoch(epoch_us), [], {})
    assert not any("as computed" in one.name for one in result.checks)
    assert result.station("A").lock.computed_toa_std_ns is None


def test_the_table_and_the_report_say_that_carriers_in_phase_flatter(tmp_path):
    said = command("run", saved(tmp_path / "a.yaml", config()), "--out", tmp_path / "out")
    for text in (said.out, (tmp_path / "out/report.html").read_text("utf-8")):
        assert "All carriers are in phase" in text
        assert re.search(r"1(5\.9|6\.0) ns rms, and at worst 51 ns \(B\)", text)
        assert "All offsets" in text
