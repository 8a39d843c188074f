import json
import re
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from drivers.errors import InputError
from hil.acceptance.limits import CHECKS
from hil.cli import app
from tests.hil.acceptance.formula import Sent, record, save


def hil(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("sent", "seconds", "status", "verdict"),
    [
        (Sent(), 0.16, 0, "pass"),
        (Sent(ecd_us=3), 0.16, 1, "fail"),
        (Sent(), 0.05, 3, "inconclusive"),
    ],
)
def test_json_and_exit_status(tmp_path, sent, seconds, status, verdict):
    path = save(tmp_path, record(sent, seconds=seconds), kind="wav")
    done = hil("accept", path, "--gri", 4000, "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["verdict"]) == (status, verdict)
    assert result["provenance"]["limits"]["confirmed"] is False
    assert "unconfirmed" in result["notes"][0]
    assert list(tmp_path.iterdir()) == [path]


def test_the_report(tmp_path):
    path, out = save(tmp_path, record(Sent(late_us={4: 0.04}))), tmp_path / "out"
    details = ["--station", "Site <b>7</b>", "--operator", "R & D", "--instrument", "Scope 2"]
    assert hil("accept", path, "--out", out, *details).exit_code == 1
    page = (out / "report.html").read_text("utf-8")
    for text in ("Site &lt;b&gt;7", "R &amp; D", "Scope 2", "Unconfirmed limits", "pulse 4"):
        assert text in page
    assert len(re.findall('<img src="data:', page)) == 6
    assert len(ElementTree.parse(out / "junit.xml").findall(".//failure")) == 1


def test_a_labs_own_confirmed_limits_carry_no_warning(tmp_path):
    table = dict.fromkeys(CHECKS, "none") | {
        "gri": {"low": -20, "unit": "us", "source": "clause 4"}
    }
    limits, out = tmp_path / "lab.yaml", tmp_path / "out"
    limits.write_text(json.dumps({"name": "Contract", "confirmed": True, "limits": table}))
    path = save(tmp_path, record(Sent(), rate_hz=2.5e5), 2.5e5)  # too narrow for any figure
    assert hil("accept", path, "--gri", 4001, "--limits", limits, "--out", out).exit_code == 0
    page = (out / "report.html").read_text("utf-8")
    assert "clause 4" in page
    assert "nconfirmed" not in page


def test_a_capture_without_a_station_still_gets_a_report(tmp_path):
    assert hil("accept", save(tmp_path, record()), "--out", tmp_path / "out").exit_code == 3
    assert "none found" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_bundled_example_passes(tmp_path):
    assert hil("accept", "acceptance", "--duration", 2.8, "--out", tmp_path).exit_code == 0
    assert (tmp_path / "capture.sigmf-meta").exists()
    assert "Simulated." in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--gri", 12], "is not a GRI"),
        (["--category", 3], "category"),
        (["--limits", "absent.yaml"], "absent.yaml"),
        (["--gri", 4000, "--neighbour", 4000], "the station's own"),
        (["--code", "master", "--emission-delay", 11000], "a master has no emission delay"),
        (["--pps-channel", 0], "both the station and the PPS"),
        (["--duration", 5], "is a capture"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        hil("accept", save(tmp_path, record(seconds=0.01)), *options)
