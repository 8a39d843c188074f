import itertools

import numpy as np
import pytest

from drivers.bench import BenchSettings, open_bench
from drivers.errors import InputError
from drivers.settings import parse

RADIO = {"kind": "usrp", "address": "127.0.0.1"}


def capture(bench, blocks, duration_s=0.01):
    bench.start(duration_s, blocks)
    return np.concatenate([block.samples for block in bench.receiver.blocks()])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"receiver": "scoop"}, "did you mean 'scope'"),
        ({"receiver": "none"}, "receiver"),
        ({"receiver": RADIO}, "one end is real"),
        ({"transmitter": RADIO}, "one end is real"),
        ({"transmitter": "none", "receiver": RADIO, "channel": {"snr_db": 3}}, "remove it"),
        ({"receiver": RADIO | {"simulate": {}}, "channel": {"bits": 8}}, "its own converter"),
        ({"receiver": {"kind": "sim", "samples": "real", "rate_hz": 2e5}}, "300000 or more"),
        ({"channel": {"delay": 3}}, "did you mean 'delay_us'"),
        ({"channel": {"band_pass": {"low_hz": 2e5}}}, "above low_hz"),
        ({"channel": {"time_steps": [{"at_s": 1, "step_us": 2e6}]}}, "one second at most"),
    ],
)
def test_bad_settings_are_explained(data, message):
    with pytest.raises(InputError, match=message):
        parse(BenchSettings, data, "bench.yaml")


@pytest.mark.parametrize("transmitter", ["none", "sim", RADIO | {"simulate": {}}])
def test_settings_survive_a_round_trip(transmitter):
    settings = BenchSettings(transmitter=transmitter, channel={"band_pass": {}})
    assert BenchSettings.model_validate_json(settings.model_dump_json()) == settings


def test_a_receive_only_bench_hears_the_callers_station_and_then_silence():
    with open_bench(BenchSettings(transmitter="none")) as bench:
        y = capture(bench, [np.ones(1000, np.complex64)])
        assert bench.transmitter is None
        assert [instrument.role for instrument in bench.instruments] == ["receiver"]
    assert np.array_equal(y, np.r_[np.ones(1000), np.zeros(3000)])


def test_each_capture_has_new_noise_and_a_seed_repeats_them():
    def two_captures(seed):
        with open_bench(BenchSettings(channel={"snr_db": 0}), seed) as bench:
            return capture(bench, None), capture(bench, None)

    first, second = two_captures(1)
    assert not np.array_equal(first, second)
    assert np.array_equal(two_captures(1), [first, second])
    assert not np.array_equal(two_captures(2)[0], first)


def test_the_cable_draws_only_what_is_heard():
    drawn = itertools.count()
    with open_bench(BenchSettings()) as bench:
        capture(bench, (np.zeros(10_000, np.complex64) for _ in drawn), 1.0)
    assert 40 <= next(drawn) < 50


@pytest.mark.parametrize("transmitter", ["sim", RADIO | {"simulate": {}}])
def test_the_transmitter_stops_on_ctrl_c(transmitter):
    settings = BenchSettings(transmitter=transmitter)
    drawn = itertools.count()
    with pytest.raises(KeyboardInterrupt), open_bench(settings) as bench:
        bench.start(60, (np.full(10_000, 0.1, np.float32) for _ in drawn))
        blocks = bench.receiver.blocks()
        assert next(blocks).samples.any()
        raise KeyboardInterrupt
    assert not next(itertools.islice(blocks, 100, None)).samples.any()
