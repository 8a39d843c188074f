"""For real radios: `pytest tests/drivers/usrp/test_usrp_hardware.py --hil-bench FILE`.

The tests that transmit do so only if the bench file allows it.
"""

import numpy as np
import pytest

from drivers.bench import open_bench
from drivers.doctor import examine
from hil.config.loader import load_bench

TONE_HZ = 100e3


@pytest.fixture(scope="module")
def settings(request):
    name = request.config.getoption("--hil-bench", None)
    if not name:
        pytest.skip("needs a USRP bench: give --hil-bench FILE")
    bench = load_bench(name)
    if bench.receiver.kind != "usrp":
        pytest.skip("the bench's receiver is not a USRP")
    return bench


@pytest.fixture
def bench(settings):
    with open_bench(settings) as opened:
        yield opened


def tone_capture(bench, duration_s):
    """A carrier that is switched on 0.1 s into the burst, as phasors of 1 ms each."""
    if bench.transmitter is None:
        pytest.skip("the bench has no transmitter")
    info = bench.transmitter.info
    t_s = np.arange(round((duration_s + 0.5) * info.rate_hz)) / info.rate_hz
    level = 0.5 * info.full_scale
    bench.start(duration_s, [level * np.cos(2 * np.pi * TONE_HZ * t_s) * (t_s >= 0.1)], level)
    samples = np.concatenate([block.samples for block in bench.receiver.blocks()])
    assert bench.faults == []
    t_s = np.arange(len(samples)) / bench.receiver.info.rate_hz
    mixed = (samples - samples.mean()) * np.exp(-2j * np.pi * TONE_HZ * t_s)
    return np.array([piece.mean() for piece in np.array_split(mixed, round(duration_s * 1000))])


def test_the_doctor_finds_no_error(settings):
    assert [finding for finding in examine(settings) if finding.status == "error"] == []


def test_ten_seconds_arrive_whole(bench):
    bench.start(10.0)
    count = sum(len(block.samples) for block in bench.receiver.blocks())
    assert (count, bench.faults) == (round(10 * bench.receiver.info.rate_hz), [])


def test_the_carrier_holds_its_phase_on_a_shared_clock(bench):
    phasors = tone_capture(bench, 2.1)[200:]
    if bench.receiver.info.start_s is None:
        pytest.skip("the radios do not share a clock")
    phase = np.unwrap(np.angle(phasors))
    offset_hz = np.polyfit(np.arange(len(phase)) / 1000, phase, 1)[0] / (2 * np.pi)
    assert abs(offset_hz) < 0.003  # an N2xx's oscillator would be 0.007 Hz off


def test_every_timed_start_has_the_same_delay(bench):
    runs = [tone_capture(bench, 0.3) for _ in range(3)]
    if bench.receiver.info.start_s is None:
        pytest.skip("the radios do not share a clock")
    for phasors in runs:
        assert np.argmax(abs(phasors) > 0.5 * abs(phasors[-1])) == 100
        moved_ns = (
            np.angle(phasors[150:].mean() / runs[0][150:].mean()) / (2 * np.pi * TONE_HZ) * 1e9
        )
        assert abs(moved_ns) < 20
