import json
import sys

import pytest
import yaml
from typer.testing import CliRunner

from drivers.base import StreamInfo
from drivers.errors import InputError
from drivers.sim.cable import Cable
from drivers.sim.uhd import SimulatedUhd
from drivers.usrp import radio
from hil.cli import app
from hil.config.loader import bundled
from tests.drivers.usrp.bench import counter, rx, tx

USRP = {"kind": "usrp", "address": "127.0.0.1"}
TEMPLATES = ["usrp-n210", "usrp-x310", "usrp-receive-only"]


def doctor(name):
    done = CliRunner().invoke(app, ["doctor", str(name), "--json"], catch_exceptions=False)
    report = json.loads(done.stdout)
    assert done.exit_code == (3 if report["status"] == "error" else 0)
    assert all(bool(f["fix"]) == (f["status"] != "ok") for f in report["findings"])
    return report["findings"]


def complaints(findings):
    return [(f["name"], f["status"]) for f in findings if f["status"] != "ok"]


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "b.yaml").write_text(data if isinstance(data, str) else yaml.safe_dump(data))
        return tmp_path / "b.yaml"

    return save


@pytest.mark.parametrize("name", ["sim", "usrp-sim", "scope-sim"])
def test_the_bundled_simulated_benches_are_healthy(name):
    assert complaints(doctor(name)) == []


def test_the_plain_output_gives_each_fix_and_a_summary(saved):
    bench = {"transmitter": "none", "receiver": USRP | {"simulate": {"board": "basic"}}}
    done = CliRunner().invoke(app, ["doctor", str(saved({"seed": 1, "bench": bench}))])
    assert done.exit_code == 3
    assert "Fix: Fit an LFRX" in done.stdout and "NOT READY: 1 to fix" in done.stdout


@pytest.mark.parametrize("name", TEMPLATES)
def test_a_template_is_refused_until_its_address_is_filled_in(name):
    with pytest.raises(InputError, match=r"receiver.address: fill in"):
        doctor(name)


@pytest.mark.parametrize("name", TEMPLATES)
def test_a_filled_template_works_and_nothing_is_transmitted(name, saved, monkeypatch):
    hardware, cable = {"model": "X310" if "x310" in name else "N210"}, Cable()
    uhd = SimulatedUhd([tx(hardware), rx(hardware)], cable)
    monkeypatch.setitem(sys.modules, "uhd", uhd)
    text = bundled("benches")[name].read_text().replace("FILL-IN", "127.0.0.1")
    unready = ("input level", "warning") if "only" in name else ("transmit level", "error")
    assert complaints(doctor(saved(text))) == [unready]
    if "only" in name:
        cable.play(StreamInfo(1e6, 0.0, False), counter())
    assert complaints(doctor(saved(text.replace("transmit: false", "transmit: true")))) == []
    assert {type(s).__name__ for s in uhd.radios["127.0.0.1"].streamers} == {"RxStreamer"}


def test_an_empty_file_is_not_taken_for_the_simulated_bench(saved):
    with pytest.raises(InputError, match="names no instruments"):
        doctor(saved(""))


def test_a_missing_binding_is_a_finding(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "uhd", None)
    [finding] = doctor(saved({"transmitter": "none", "receiver": USRP}))
    assert finding["name"] == "UHD binding" and "make hardware" in finding["fix"]


def test_separate_problems_are_all_found_in_one_go(saved, monkeypatch):
    monkeypatch.setattr(radio, "LOCK_WAIT_S", 0.05)
    transmitter = USRP | {"reference": "external", "simulate": {"board": "basic", "connected": []}}
    receiver = USRP | {"address": "127.0.0.2", "rate_hz": 799e3, "simulate": True}
    assert complaints(doctor(saved({"transmitter": transmitter, "receiver": receiver}))) == [
        ("reference", "error"),
        ("transmitter board", "error"),
        ("receiver rate", "warning"),
        ("receiver rate", "warning"),
    ]


@pytest.mark.parametrize(
    ("receiver", "tone_db", "expected"),
    [
        ({"address": "127.0.0.2"}, -40, ("time", "warning")),
        ({}, 0, ("input level", "warning")),
        ({}, 18, ("input level", "warning")),
        ({}, 22, ("input level", "error")),
        (
            {"simulate": {"faults": [{"kind": "overflow", "at_s": 0.2}]}},
            -40,
            ("streaming", "error"),
        ),
    ],
)
def test_time_levels_and_streaming_are_checked(saved, receiver, tone_db, expected):
    end = USRP | {"simulate": True}
    channel = {"interferers": [{"frequency_hz": 77_500, "level_db": tone_db}]}
    bench = {"transmitter": end, "receiver": end | receiver, "channel": channel}
    assert complaints(doctor(saved(bench))) == [expected]
