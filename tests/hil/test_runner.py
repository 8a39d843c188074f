"""Runs that meet a calibration, a scope, or a fault of the rig."""

import json

import pytest

import hil
from tests.hil.runs import check, command, config, names, no_figures, outage, run, saved  # noqa: F401


def radios(**receiver):
    ends = {"kind": "usrp", "reference": "external", "simulate": {}}
    return {
        "transmitter": ends | {"address": "127.0.0.1"},
        "receiver": ends | {"address": "127.0.0.2"} | receiver,
        "channel": {"snr_db": 30, "delay_us": 13.37, "gain_db": -6},
    }


@pytest.mark.parametrize(
    ("channel", "kind"),
    [
        ({"full_scale": 0.3}, "clipping"),
        ({"lost_samples": [{"at_s": 2, "duration_s": 0.0103}]}, "gap"),
        ({"lost_samples": [{"at_s": 2, "duration_s": 1e-5, "silent": True}]}, "truncated"),
    ],
)
def test_a_fault_of_the_rig_is_neither_a_pass_nor_a_failure(channel, kind):
    result = run(outage(0.5, 1), channel=channel, duration_s=3)
    assert (result.verdict, names(result, "fail")) == ("inconclusive", set())
    assert result.provenance["faults"][0]["kind"] == kind


def test_no_timing_is_taken_across_a_gap():
    result = run(channel={"lost_samples": [{"at_s": 2, "duration_s": 0.010305}]})
    assert names(result, "inconclusive") == {"rig faults"}


def test_a_radio_that_drops_out_leaves_a_result_and_a_capture(tmp_path):
    bench = radios(simulate={"faults": [{"kind": "disconnect", "at_s": 1}]})
    result = hil.run(config(bench=bench), out=tmp_path)
    again = hil.analyze(tmp_path / "capture.sigmf-meta")
    assert [(r.verdict, len(r.stations)) for r in (result, again)] == [("inconclusive", 2)] * 2


def test_an_instrument_that_cannot_start_exits_3_with_a_json_result(tmp_path):
    bench = radios(simulate={"board": "unknown"})
    path = saved(tmp_path / "c.yaml", config(bench=bench))
    said = command("run", path, "--json", "--out", tmp_path / "out")
    assert (said.status, said.result.verdict) == (3, "inconclusive")
    assert said.err.startswith("error: ")


def test_scope_shots_are_compared_over_their_own_spans_and_pooled():
    bench = {
        "transmitter": {"kind": "sim", "rate_hz": 1e6, "samples": "real"},
        "receiver": {"kind": "scope", "record_s": 1, "shots": 2, "simulate": {}},
        "channel": {"snr_db": 30},
    }
    result = hil.run(config(bench=bench))
    pair = result.pair(46400, 60000)
    assert (result.verdict, pair.whole_periods) == ("pass", 0)
    assert pair.span_s == pytest.approx(2, abs=0.05)
    assert pair.measured_percent == pytest.approx(pair.computed_percent, abs=0.05)
    assert any("less than a cross-rate period" in note for note in result.notes)
    assert hil.run(config({"faults": {"drop_share": 0.3}}, bench=bench)).verdict == "fail"

    bench["receiver"]["record_s"] = 0.15  # too short to be sure that B is not there
    brief = hil.run(config(b={"gri_us": 99_000, "faults": {"drop_share": 1}}, bench=bench))
    assert brief.verdict == "inconclusive"
    assert "0.30 s unbroken" in check(brief, "planned stations found").reason


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    bench = saved(folder / "bench.yaml", radios())
    assert command("calibrate", bench, "--out", folder / "cal.json").status == 0
    return folder / "cal.json"


def timed(bench):
    return config(bench=bench, duration_s=2, limits={"max_toa_bias_ns": 100})


def test_a_calibration_is_applied_and_cited(calibration, tmp_path):
    raw = hil.run(timed(radios()))
    assert raw.station("B").arrival_us == pytest.approx(1513.37, abs=0.1)
    assert check(raw, "B: arrival bias").outcome == "inconclusive"

    result = hil.run(timed(radios() | {"calibration": calibration}), out=tmp_path)
    assert result.verdict == "pass"
    assert result.station("B").arrival_us == pytest.approx(1500, abs=0.05)
    assert result.provenance["calibration"]["file"] == str(calibration)
    assert "cal.json" in (tmp_path / "report.html").read_text(encoding="utf-8")

    again = hil.analyze(tmp_path / "capture.sigmf-meta", calibration=calibration)
    assert again.stations[1].arrival_us == pytest.approx(1500, abs=0.05)


def test_a_calibration_of_another_bench_is_refused(calibration):
    with pytest.raises(hil.InputError, match="another bench"):
        hil.run(timed(radios(simulate={"model": "X310"}) | {"calibration": calibration}))


def test_a_stale_calibration_is_noted(calibration, tmp_path):
    old = json.loads(calibration.read_text()) | {"created": "2020-01-01T00:00:00Z"}
    result = hil.run(timed(radios() | {"calibration": saved(tmp_path / "old.json", old)}))
    assert any("old.json" in note and "days" in note for note in result.notes)


def test_a_run_repeats_from_its_provenance_and_moves_with_its_seed():
    first = run(duration_s=1, seed=5)
    assert hil.run(first.provenance["config"]).stations == first.stations
    assert run(duration_s=1, seed=6).stations != first.stations
