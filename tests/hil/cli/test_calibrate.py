import json

import pytest
from typer.testing import CliRunner

from calibration.record import load
from drivers.errors import InputError
from hil.cli import app

BENCH = "receiver: sim\nchannel: {delay_us: 7.25, gain_db: -3, snr_db: 40}\ncalibration: cal.json\n"


def calibrate(*arguments):
    return CliRunner().invoke(app, ["calibrate", "--duration", "0.3", *map(str, arguments)])


@pytest.mark.parametrize("config", ["bench.yaml", "scenario.yaml"])
def test_writes_the_file_that_the_bench_already_names(tmp_path, config):
    (tmp_path / "bench.yaml").write_text(BENCH)
    (tmp_path / "scenario.yaml").write_text("bench: bench.yaml\n")
    result = calibrate(tmp_path / config, "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout) == json.loads((tmp_path / "cal.json").read_text())
    assert load(tmp_path / "cal.json").delay_us.value == pytest.approx(7.25, abs=0.005)


def test_replaces_a_file_only_when_asked(tmp_path):
    out = tmp_path / "cal.json"
    out.write_text("earlier")
    assert isinstance(calibrate("sim", "--out", out).exception, InputError)
    assert out.read_text() == "earlier"
    assert "simulated bench" in calibrate("sim", "--out", out, "--force").stdout
    assert load(out).receiver.simulated


def test_an_unwritable_place_is_found_before_the_bench_is_opened(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.bench.open_bench", None)
    (tmp_path / "file").touch()
    error = calibrate("sim", "--out", tmp_path / "file" / "cal.json").exception
    assert "cannot write to the folder" in str(error)
