"""Short runs on a slow simulated bench, and the `hil` command run in this process."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest.mock import patch

import pytest

import hil
from hil.cli import main


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """Import it to leave the figures out of reports: they take longer than a short run."""
    monkeypatch.setattr("hil.report.run_page._figures", lambda *_: {})


def config(a=(), b=(), *, duration_s=4, channel=(), rate_hz=100e3, more=(), **sections):
    """Stations A on 46400 and B on 60000, whose period is 3.48 s; `b=None` leaves B out."""
    stations = [{"name": "A", "gri_us": 46400, **dict(a)}, *more]
    if b is not None:
        stations.append({"name": "B", "gri_us": 60000, "delay_us": 1500, **dict(b)})
    bench = {
        "transmitter": {"kind": "sim", "rate_hz": 100e3},
        "receiver": {"kind": "sim", "rate_hz": rate_hz},
        "channel": {"snr_db": 30, **dict(channel)},
    }
    return {"scenario": {"duration_s": duration_s, "stations": stations}, "bench": bench} | sections


def run(*arguments, **options):
    return hil.run(config(*arguments, **options))


def outage(start_s, duration_s):
    return {"faults": {"outages": [{"start_s": start_s, "duration_s": duration_s}]}}


def step(at_s, step_us):
    return {"faults": {"time_steps": [{"at_s": at_s, "step_us": step_us}]}}


def check(result, name):
    (found,) = (one for one in result.checks if one.name == name)
    return found


def names(result, outcome):
    return {one.name for one in result.checks if one.outcome == outcome}


def saved(path, data):
    path.write_text(json.dumps(data), encoding="utf-8")  # JSON is YAML
    return path


@dataclass
class Said:
    status: int
    out: str
    err: str

    @property
    def result(self):
        return hil.Result.model_validate_json(self.out)


def command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    argv = ["hil", *map(str, arguments)]
    with patch.object(sys, "argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as exit:
            return Said(exit.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command returned without an exit status")
