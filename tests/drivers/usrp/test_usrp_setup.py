"""Addresses, permission, boards, rates, references and time."""

import pickle

import numpy as np
import pytest

from drivers.errors import InputError, InstrumentError
from drivers.settings import parse
from drivers.sim.cable import Cable
from drivers.usrp.errors import SetupError
from drivers.usrp.rig import open_usrps
from drivers.usrp.settings import UsrpReceiverSettings, UsrpTransmitterSettings
from tests.drivers.usrp.bench import (
    MODULUS,
    OTHER,
    RATE_HZ,
    capture,
    counter,
    opened,
    rx,
    shifts,
    tx,
)

pytestmark = pytest.mark.usefixtures("impatient")
MODELS = pytest.mark.parametrize("model", ["N210", "X310"])


@pytest.mark.parametrize("address", ["FILL-IN", "fill_in", "192.168.x.x", "", " ", None])
def test_a_placeholder_is_refused_with_the_fix(address):
    with pytest.raises(InputError, match=r"b.yaml: address: fill in .* 192.168.10.2"):
        parse(UsrpReceiverSettings, {"address": address}, "b.yaml")


@pytest.mark.parametrize(
    "address",
    ["type=x300", "127.0.0.1,type=usrp2", "0.0.0.0", "255.255.255.255", "224.0.0.1", "127.0.1", 5],
)
def test_an_address_that_is_not_one_radio_is_refused(address):
    with pytest.raises(InputError, match="is not one radio"):
        parse(UsrpReceiverSettings, {"address": address}, "b.yaml")


def test_an_address_is_required_and_may_be_written_as_uhd_does():
    with pytest.raises(InputError, match="address: is required"):
        parse(UsrpReceiverSettings, {}, "b.yaml")
    assert rx(address="addr=127.0.0.1").address == "127.0.0.1"
    assert rx(address="localhost").address == "localhost"


def test_a_fault_of_the_other_direction_is_refused():
    keys = {"address": "127.0.0.1", "simulate": {"faults": [{"kind": "underflow"}]}}
    with pytest.raises(InputError, match="a receiver cannot have the fault 'underflow'"):
        parse(UsrpReceiverSettings, keys, "b.yaml")


@pytest.mark.parametrize("keys", [{}, {"allow_transmit": True}, {"max_level": 0.2}])
def test_a_real_radio_needs_permission_and_a_limit_before_anything_is_opened(keys, monkeypatch):
    monkeypatch.setattr("drivers.usrp.rig.load_uhd", lambda: pytest.fail("the binding was loaded"))
    settings = UsrpTransmitterSettings(address="127.0.0.1", **keys)
    with pytest.raises(InputError, match=r"attenuator.*allow_transmit"), open_usrps(settings, None):
        pass


@pytest.mark.parametrize(
    ("transmit", "receive", "message"),
    [
        (tx(), UsrpReceiverSettings(address=OTHER), "only one .* is simulated"),
        (tx(reference="external"), rx(), "same `reference`"),
        (tx(reference="mimo"), rx(address=OTHER, reference="mimo"), "just one of two"),
        (None, rx(reference="mimo"), "just one of two"),
    ],
)
def test_impossible_wiring_is_refused(transmit, receive, message):
    with pytest.raises(InputError, match=message), opened(transmit, receive):
        pass


@pytest.mark.parametrize(
    ("model", "slot", "connector"),
    [("N210", "A", "A"), ("N210", "A", "B"), ("X310", "A", "A"), ("X310", "B", "B")],
)
def test_each_family_is_put_into_real_mode_on_the_wired_connector(model, slot, connector):
    keys = {"simulate": {"model": model}, "slot": slot, "connector": connector}
    with opened(tx(**keys), rx(**keys)) as bench:
        assert [path.mode for path in bench.radio._paths.values()] == [connector] * 2
        assert not bench.radio.removes_dc
    [samples] = capture(tx(**keys), rx(**keys), 0.1).parts
    np.testing.assert_allclose(samples, next(counter())[: RATE_HZ // 10], atol=1e-7)


@MODELS
@pytest.mark.parametrize("board", ["basic", "unknown"])
def test_only_lf_boards_are_accepted(model, board):
    hardware = {"model": model, "board": board}
    with pytest.raises(InstrumentError, match=r"has no LFTX in slot A.*Fit an LFTX"):
        capture(tx(hardware), rx())
    with pytest.raises(InstrumentError, match="has no LFRX in slot A"):
        capture(None, rx(hardware))


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        ("get_mboard_name", "USRP1 (Classic)", "not supported"),
        ("get_mboard_name", "B210", "not supported"),
        ("get_rx_antenna", "AB", "did not select connector A"),
        ("get_rx_freq", 25.6e6, "stays tuned to"),
        ("get_rx_rate", 250e3, "runs at 250000 S/s when asked for 500000"),
    ],
)
def test_settings_are_read_back(method, answer, message):
    def tamper(uhd):
        setattr(uhd.radios["127.0.0.1"], method, lambda *_: answer)

    with pytest.raises(InstrumentError, match=message):
        capture(None, rx({"model": "X310"}), tamper=tamper)


def test_an_n210_has_one_slot():
    with pytest.raises(InstrumentError, match="has no slot B"):
        capture(None, rx(slot="B"))


def test_a_missing_radio_is_named_with_what_to_check():
    with pytest.raises(
        SetupError, match=r"cannot open the USRP at 127.0.0.1.*No devices"
    ) as caught:
        capture(None, rx(), tamper=lambda uhd: uhd.radios.clear())
    assert "subnet" in pickle.loads(pickle.dumps(caught.value)).fix


@pytest.mark.parametrize(("model", "rate_hz"), [("N210", 100e6 / 142), ("X310", 200e6 / 286)])
def test_the_rate_in_use_is_the_one_that_the_radio_chose(model, rate_hz):
    result = capture(None, rx({"model": model}, rate_hz=700e3), 0.2)
    assert result.info.rate_hz == rate_hz
    assert (result.samples, result.rx_faults) == (round(0.2 * rate_hz), [])


@pytest.mark.parametrize("models", [("N210", "X310"), ("X310", "N210")])
def test_the_carrier_is_exact_between_unlike_radios(models):
    """Their oscillators would differ by 4.68 Hz at 100 kHz: 12 radians in this capture."""
    tone = 0.4 * np.cos(2 * np.pi * 100e3 / RATE_HZ * np.arange(RATE_HZ // 2))
    transmit = tx({"model": models[0]}, reference="external")
    receive = rx({"model": models[1]}, reference="external", address=OTHER)
    [samples] = capture(transmit, receive, 0.4, [tone]).parts
    np.testing.assert_allclose(samples, tone[: len(samples)], atol=1 / 32767)


@pytest.mark.parametrize(
    ("model", "references"),
    [
        ("N210", ("external", "external")),
        ("X310", ("external", "external")),
        ("N210", ("gpsdo", "gpsdo")),
        ("X310", ("gpsdo", "external")),
        ("N210", ("internal", "mimo")),
        ("N210", ("mimo", "external")),
    ],
)
def test_two_radios_start_on_the_same_sample(model, references):
    hardware = {"model": model, "connected": ["10mhz", "pps", "gpsdo", "mimo"]}
    result = capture(
        tx(hardware, reference=references[0]),
        rx(hardware, reference=references[1], address=OTHER),
        0.1,
    )
    assert (result.info.start_s, result.info.epoch) == (0.0, "transmission")
    assert shifts(*result.parts) == {0}
    assert result.tx_faults == result.rx_faults == []


@pytest.mark.parametrize("keys", [{}, {"reference": "external", "pps": False}])
def test_radios_without_a_common_time_start_close_together_but_claim_no_epoch(keys):
    result = capture(tx(**keys), rx(address=OTHER, **keys), 0.1)
    [shift] = shifts(*result.parts)
    assert result.info.start_s is None
    assert min(shift, MODULUS - shift) < 1e-3 * RATE_HZ


@MODELS
def test_a_fitted_gpsdo_is_deselected_and_its_large_time_loses_no_tick(model):
    hardware = {"model": model, "connected": ["gpsdo"]}
    with opened(tx(hardware), rx(hardware)) as bench:
        assert bench.radio.get_clock_source(0) == "internal"
        assert bench.radio.get_time_source(0) == {"N210": "none", "X310": "internal"}[model]
        assert bench.radio.get_time_now().get_real_secs() > 1e9
    result = capture(tx(hardware), rx(hardware))
    assert (shifts(*result.parts), result.rx_faults, result.info.start_s) == ({0}, [], 0.0)


@pytest.mark.parametrize(
    ("model", "reference", "connected", "message"),
    [
        ("N210", "external", ["pps"], "does not lock.*ref_locked is false.*Connect 10 MHz"),
        ("X310", "external", ["pps"], "does not lock.*failed to lock.*Connect 10 MHz"),
        ("N210", "external", ["10mhz"], "no PPS reaches the N210r4 at 127.0.0.2.*`pps: false`"),
        ("X310", "external", ["10mhz"], "no PPS reaches the X310 at 127.0.0.2"),
        ("N210", "gpsdo", [], "has no gpsdo reference"),
        ("X310", "gpsdo", [], "does not lock to its gpsdo"),
        ("N210", "mimo", [], "mimo_locked is false.*MIMO cable"),
        ("X310", "mimo", ["mimo"], "has no mimo reference"),
    ],
)
def test_a_missing_reference_is_named(model, reference, connected, message):
    receive = rx({"model": model, "connected": connected}, reference=reference, address=OTHER)
    with pytest.raises(InstrumentError, match=message):
        capture(tx(reference="external"), receive)


def test_a_gpsdo_without_a_fix_is_refused():
    def tamper(uhd):
        uhd.radios["127.0.0.1"].get_mboard_sensor = lambda name, _: uhd.types.SensorValue(
            name, name != "gps_locked", "locked", "unlocked"
        )

    with pytest.raises(InstrumentError, match=r"gps_locked is false.*clear sky"):
        capture(None, rx({"connected": ["gpsdo"]}, reference="gpsdo"), tamper=tamper)


def test_a_radio_that_is_set_one_edge_late_is_caught():
    def tamper(uhd):
        radio, set_time = uhd.radios[OTHER], uhd.radios[OTHER].set_time_next_pps

        def slowly(*arguments):
            uhd.world.now_ns += 10**9
            set_time(*arguments)

        radio.set_time_next_pps = slowly

    with pytest.raises(InstrumentError, match="1 s apart"):
        capture(tx(reference="external"), rx(reference="external", address=OTHER), tamper=tamper)


@MODELS
def test_a_capture_on_its_own_starts_on_a_pps_edge(model):
    cable = Cable()
    with opened(None, rx({"model": model}, reference="external"), cable) as bench:
        cable.play(bench.rx.info, counter())  # a station whose sample 0 is on a PPS edge
        bench.rx.arm(0.1)
        samples = np.concatenate([block.samples for block in bench.rx.blocks()])
        assert (bench.rx.info.start_s, bench.rx.info.epoch, shifts(samples)) == (0.0, "pps", {0})
        assert [type(streamer).__name__ for streamer in bench.radio.streamers] == ["RxStreamer"]


def test_a_capture_on_its_own_has_no_epoch_without_a_pps():
    assert capture(None, rx(), 0.1).info.start_s is None


def test_a_pps_that_stops_after_opening_gives_no_false_epoch():
    with opened(None, rx(reference="external")) as bench:
        bench.radio._connected.remove("pps")
        bench.uhd.world.now_ns += 5 * 10**9
        bench.rx.arm(0.1)
        with pytest.raises(InstrumentError, match="no PPS"):
            next(bench.rx.blocks())
