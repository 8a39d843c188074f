import json

import pytest

from calibration.sounding import calibrate
from drivers.bench import open_bench
from drivers.errors import InputError, InstrumentError
from drivers.sim.cable import Cable
from drivers.sim.channel_settings import ChannelSettings
from drivers.sim.uhd import SimulatedUhd
from drivers.usrp import rig
from drivers.usrp.settings import UsrpReceiverSettings, UsrpTransmitterSettings
from hil.campaign import report
from hil.campaign.task import run_task, task_of
from hil.config import parse_config
from hil.result import Result
from tests.hil.campaign.support import sweep, table

SCENARIO = {"duration_s": 1, "stations": [{"gri_us": 60000}]}
RADIO = {"kind": "usrp", "address": "127.0.0.1", "rate_hz": 500_000}


def test_a_task_carries_its_calibration(tmp_path):
    bench, file = {"channel": {"gain_db": -20, "snr_db": 40}}, tmp_path / "cal.json"
    plain = parse_config({"scenario": SCENARIO, "bench": bench})
    with open_bench(plain.bench) as opened:
        file.write_text(calibrate(opened, 0.3).model_dump_json())
    task = task_of(
        parse_config({"scenario": SCENARIO, "bench": bench | {"calibration": str(file)}})
    )
    file.unlink()
    raw, corrected = (Result.model_validate_json(run_task(t)) for t in (task_of(plain), task))
    assert corrected.stations[0].amplitude / raw.stations[0].amplitude == pytest.approx(10, 0.02)


def test_a_worker_of_another_version_refuses():
    task = json.loads(task_of(parse_config({"scenario": SCENARIO}))) | {"version": "0.0"}
    with pytest.raises(InputError, match=r"install 0\.0"):
        run_task(json.dumps(task))


def test_a_fault_of_the_rig_is_not_lost_lock():
    bench = {"channel": {"lost_samples": [{"at_s": 0.5, "duration_s": 0.1}]}}
    with pytest.raises(InstrumentError, match="rig fault"):
        run_task(task_of(parse_config({"scenario": SCENARIO, "bench": bench})))


@pytest.fixture
def cables(monkeypatch):
    """The channel of each point in turn. Only this process has the stand-in for `uhd`."""
    channels = []
    ends = [end(**RADIO, simulate={}) for end in (UsrpTransmitterSettings, UsrpReceiverSettings)]
    monkeypatch.setattr(rig, "load_uhd", lambda: SimulatedUhd(ends, Cable(channels.pop(0))))
    monkeypatch.setattr(report, "report", lambda *_: "")
    return channels


def real(**transmitter):
    bench = {"transmitter": RADIO | transmitter, "receiver": RADIO}
    return json.dumps({"scenario": SCENARIO, "bench": bench, "sweep": {"seeds": 2}})


def test_a_real_bench_runs_here_in_turn_and_silence_is_an_error(cables, tmp_path):
    cables += [ChannelSettings(gain_db=-200), ChannelSettings()]
    done = sweep(tmp_path, "--jobs", "2", config=real(allow_transmit=True, max_level=0.25))
    assert done.exit_code == 3 and "one point at a time" in done.stderr and not cables
    silent, heard = table(tmp_path / "out/points.csv")
    assert "no Loran signal" in silent["error"] and heard["held_lock"] == "true"


@pytest.mark.parametrize(
    ("flags", "message"),
    [((), "not allowed to transmit"), (("--scheduler", "127.0.0.1:1"), "leave --scheduler out")],
)
def test_a_real_bench_refuses(cables, tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        sweep(tmp_path, *flags, config=real())
