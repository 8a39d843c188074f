"""The stand-in's traps are there. Those of the value classes are shown on the real ones too."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.base import StreamInfo
from drivers.sim.cable import Cable
from drivers.sim.uhd import SimulatedUhd
from tests.drivers.usrp.bench import RATE_HZ, counter, faulty, rx, shifts, tx


@pytest.fixture(params=["stand-in", "real"])
def uhd(request):
    if request.param == "stand-in":
        return SimulatedUhd([rx()], Cable())
    return request.getfixturevalue("real_uhd")


def test_no_error_and_no_lock_are_both_truthy(uhd):
    sensor = uhd.types.SensorValue("Ref", False, "locked", "unlocked")
    assert uhd.types.RXMetadataErrorCode.none and sensor and not sensor.to_bool()


def test_a_time_keeps_every_tick_but_is_no_number(uhd):
    TimeSpec, ticks = uhd.types.TimeSpec, 1_800_000_000 * 200_000_000 + 1
    assert TimeSpec.from_ticks(ticks, 200e6).to_ticks(200e6) == ticks
    assert TimeSpec(1_800_000_000, 5e-9).to_ticks(200e6) == ticks
    for misuse in (TimeSpec, lambda: float(TimeSpec(1.0)), lambda: copy.copy(TimeSpec(1.0))):
        with pytest.raises(TypeError):
            misuse()
    if not hasattr(uhd, "__version__"):  # which came in 4.7, with comparisons
        assert TimeSpec(1.0) != TimeSpec(1.0)


def test_metadata_and_commands_have_awkward_defaults(uhd):
    metadata = uhd.types.TXMetadata()
    metadata.time_spec = uhd.types.TimeSpec(1.0)
    command = uhd.types.StreamCMD(uhd.types.StreamMode.start_cont)
    assert command.stream_now and not metadata.has_time_spec
    for target, name in ((metadata, "time_spec"), (command, "num_samps")):
        with pytest.raises(TypeError):
            setattr(target, name, 1.0)
    with pytest.raises(AttributeError):
        uhd.types.RXMetadata().has_time_spec = True


def test_appending_a_channel_is_lost(uhd):
    arguments = uhd.usrp.StreamArgs("fc32", "sc16")
    arguments.channels.append(0)
    assert arguments.channels == []


def receiving(simulate=None, signal=None, tune_hz=0.0):
    """A stream that has been started with none of the driver's care."""
    cable = Cable()
    uhd = SimulatedUhd([rx(simulate)], cable)
    radio = uhd.usrp.MultiUSRP("addr=127.0.0.1")
    radio.set_rx_rate(RATE_HZ)
    radio.set_rx_freq(uhd.types.TuneRequest(tune_hz))
    cable.play(StreamInfo(RATE_HZ, 0.0, False), signal or counter())
    streamer = radio.get_rx_stream(uhd.usrp.StreamArgs("fc32", "sc16"))
    streamer.issue_stream_cmd(uhd.types.StreamCMD(uhd.types.StreamMode.start_cont))
    metadata = uhd.types.RXMetadata()
    return SimpleNamespace(metadata=metadata, read=lambda array: streamer.recv(array, metadata))


def test_no_address_finds_no_radio_and_the_families_select_their_modes_differently():
    uhd = SimulatedUhd([tx(), rx({"model": "X310"}, address="localhost")], Cable())
    with pytest.raises(RuntimeError, match="No devices found"):
        uhd.usrp.MultiUSRP("")
    n210, x310 = uhd.radios.values()
    assert x310.get_rx_antenna() == "AB" and x310.removes_dc and not n210.removes_dc
    for misuse in (
        lambda: x310.set_rx_subdev_spec(uhd.usrp.SubdevSpec("A:A")),
        lambda: n210.set_tx_antenna("A"),
        lambda: n210.set_time_source("internal"),
        lambda: n210.get_mboard_sensor("gps_locked"),
    ):
        with pytest.raises(RuntimeError):
            misuse()


@pytest.mark.parametrize(("model", "error_hz"), [("N210", -0.006892), ("X310", 4.673004)])
def test_tuning_to_the_carrier_halves_it_and_leaves_it_sliding(model, error_hz):
    tone = 0.4 * np.cos(2 * np.pi * 100e3 / RATE_HZ * np.arange(50_000))
    stream, samples = receiving({"model": model}, [tone], 100e3), np.zeros(50_000, np.complex64)
    stream.read(samples)
    first, second = samples.reshape(2, -1).mean(axis=1)
    assert abs(first) == pytest.approx(0.2, rel=0.1)
    assert -np.angle(second / first) / (2 * np.pi * 0.05) == pytest.approx(error_hz, abs=1e-3)


def test_a_strided_buffer_stays_empty_and_the_time_is_a_live_view():
    stream, samples = receiving(), np.zeros(200, np.complex64)
    assert stream.read(samples[::2]) == 100 and not samples.any()
    kept = stream.metadata.time_spec
    ticks = kept.to_ticks(100e6)
    stream.read(samples)
    assert kept.to_ticks(100e6) == ticks + 100 * 200


def test_an_error_comes_after_the_good_samples_and_sixteen_lost_packets_raise_none():
    stream, samples = receiving(faulty("packet_loss", 0.001)), np.zeros(1000, np.complex64)
    assert (stream.read(samples), stream.metadata.error_code.name) == (500, "none")
    assert (stream.read(samples), stream.metadata.error_code.name) == (0, "overflow")
    stream = receiving(faulty("silent_gap", 0.001))
    assert (stream.read(samples), stream.metadata.error_code.name) == (1000, "none")
    assert len(shifts(samples.real)) == 2


@pytest.mark.parametrize("flag", [False, True])
def test_a_start_time_counts_only_with_its_flag(flag):
    uhd = SimulatedUhd([tx()], Cable())
    [radio] = uhd.radios.values()
    radio.set_time_now(uhd.types.TimeSpec(0.0))
    metadata = uhd.types.TXMetadata()
    metadata.time_spec, metadata.has_time_spec = uhd.types.TimeSpec(7.0), flag
    streamer = radio.get_tx_stream(uhd.usrp.StreamArgs("fc32", "sc16"))
    assert 0 < streamer.send(np.zeros(10**6, np.complex64), metadata, 0.0) <= 2**18
    assert uhd.world.burst_ns - uhd.world.now_ns == (7e9 if flag else 0)
