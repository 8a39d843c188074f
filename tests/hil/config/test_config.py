import copy
import json
from contextlib import suppress

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.files import open_capture
from hil import InputError
from hil.config import bundled, load_bench, load_config, parse_config
from tests.hil.runs import config, saved

STARTER = bundled()["starter"].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", bundled())
def test_a_resolved_config_reads_back_the_same(name):
    resolved = load_config(name).model_dump_json()
    assert parse_config(json.loads(resolved)).model_dump_json() == resolved


@pytest.mark.parametrize(
    ("gris", "run_s"), [([4640, 6625, 8125, 6000], 76), ([6000, 6001], 361), ([6000], 20)]
)
def test_the_default_duration_is_the_longest_period(gris, run_s):
    stations = [{"gri_us": gri} for gri in gris]
    assert parse_config({"scenario": {"stations": stations}}).scenario.run_s == run_s


def test_named_chains_take_a_word_each_and_shared_sites_blank():
    scenario = {"chains": ["changhe-north", {"name": "changhe-east", "only": ["m"]}]}
    stations = parse_config({"scenario": scenario}).scenario.build()
    assert [(s.name, s.delay_us, bool(s.dual_rate)) for s in stations] == [
        ("Rongcheng", 0, False),
        ("Xuancheng 74300", 13459.70, True),
        ("Helong", 30852.32, False),
        ("Xuancheng 83900", 0, True),
    ]


def test_a_bench_and_its_calibration_are_found_beside_the_file_that_names_them(tmp_path):
    (tmp_path / "lab").mkdir()
    saved(tmp_path / "lab/bench.yaml", {"channel": {"snr_db": 7}, "calibration": "cal.json"})
    path = saved(tmp_path / "test.yaml", config(bench="lab/bench.yaml"))
    bench = load_config(path).bench
    assert (bench.channel.snr_db, bench.calibration) == (7, str(tmp_path / "lab/cal.json"))
    assert load_config(path, "usrp-sim").bench.receiver.kind == "usrp"


@pytest.mark.parametrize("text", ["", "# nothing\n", "format: 1\n", "bench: {}\n"])
def test_a_bench_file_that_lost_its_content_is_not_the_simulated_bench(tmp_path, text):
    (tmp_path / "lab.yaml").write_text(text)
    with pytest.raises(InputError, match="names no instruments"):
        load_bench(tmp_path / "lab.yaml")


MANY = [{"gri_us": 40000 + 10 * n} for n in range(65)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "is empty"),
        ([1], "should hold `key: value` lines"),
        (config(format=2), "this version reads format 1"),
        (config(limit={}), "limit: unknown key; did you mean 'limits'"),
        (config(limits={"max_cri": 5}), "did you mean 'max_cri_percent'"),
        (config({"delay_ms": 1}), r"stations\[0\].delay_ms: unknown key; did you mean 'delay_us'"),
        (config({"gri_us": 46405}), r"stations\[0\].gri_us"),
        (config({"gri_us": 46.4}), "46.4 is not a GRI: give 40000"),
        (config(stations=[]), "stations: belongs in the `scenario:` section"),
        (config(receiver="sim"), "belongs in the `bench:` section"),
        (config(bench="usrp-smi"), "did you mean 'usrp-sim'"),
        (config(bench="~nobody-at-all/x"), "no such file"),
        (config(b={"gri_us": 46400}), "run into each other"),
        (config({"dual_rate": {"transmitter": "x"}}), "exactly two stations"),
        (config(limits={"applies_to": ["C"]}), "no station is called 'C'"),
        (config(limits={"max_frame_error_rate": 0}), "sends Eurofix"),
        (config(limits={"stability": [{"tau_s": 1}]}), "give max_tdev_ns"),
        (config(limits={"max_losses": True}), "should be a number"),
        ({"scenario": {"chains": ["bpll"]}}, "bpl"),
        ({"scenario": {"stations": MANY}}, "64"),
        ({"scenario": {"stations": MANY[:64], "chains": ["bpl"]}}, "past the limit of 64"),
        (config(duration_s=1e6), "604800"),
        (config(duration_s=0), "0.5"),
        (config(rate_hz=1e9), "receiver.rate_hz"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, data, message):
    with pytest.raises(InputError, match=message) as caught:
        load_config(saved(tmp_path / "mine.yaml", data))
    assert "mine.yaml" in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_is_the_same(tmp_path, encoding):
    text = STARTER.replace("format: 1", 'format: "1"').replace("1500", "1.5e3")
    (tmp_path / "starter.yaml").write_text(text, encoding=encoding, newline="\r\n")
    assert load_config(tmp_path / "starter.yaml") == load_config("starter")


def places(data, trail=()):
    items = data.items() if isinstance(data, dict) else enumerate(data)
    for key, value in items:
        yield (*trail, key)
        if isinstance(value, dict | list):
            yield from places(value, (*trail, key))


FULL = load_config("realistic").model_dump(mode="json")
FULL["scenario"]["stations"] = FULL["scenario"]["stations"][:1]
ODD = st.sampled_from([1e308, -1e308, 10**400, 5e-324, "\0", "~", "~x", "x" * 5000, "\ud800", ""])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | ODD,
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["kind", "name", "x", 1, None]), inner, max_size=2)
    ),
    max_leaves=3,
)


@settings(max_examples=200)
@given(st.sampled_from(list(places(FULL))), VALUES)
def test_any_value_in_any_place_is_read_or_refused(place, value):
    data = section = copy.deepcopy(FULL)
    for key in place[:-1]:
        section = section[key]
    section[place[-1]] = value
    with suppress(InputError):
        loaded = parse_config(data)
        assert 0.5 <= loaded.scenario.run_s <= 604_800
        assert yaml.safe_dump(loaded.model_dump(mode="json"))


@settings(max_examples=100)
@given(at=st.integers(0, len(STARTER)), cut=st.integers(0, 40), junk=st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, at, cut, junk):
    path, whole = tmp_path_factory.getbasetemp() / "damaged.yaml", STARTER.encode()
    path.write_bytes(whole[:at] + junk + whole[at + cut :])
    try:
        assert load_config(path).format == 1
    except InputError as error:
        assert "damaged.yaml" in str(error)


@pytest.mark.parametrize(("key", "other"), [("accept", "sweep"), ("sweep", "accept")])
def test_a_mistake_in_a_section_stops_only_the_command_that_reads_it(tmp_path, caplog, key, other):
    path = saved(tmp_path / "mine.yaml", config(**{key: {"gri": 1}}))
    section = getattr(load_config(path, reads=key), key)
    with pytest.raises(InputError, match=rf"mine.yaml: {key}.gri: unknown key; did you mean"):
        section.read(path)
    assert not caplog.text
    assert load_config(path, reads=other).model_dump()[key] == {"gri": 1}
    assert f"`hil {key}` would refuse" in caplog.text and f"{key}.gri: unknown" in caplog.text


def test_a_file_of_the_wrong_kind_is_named_as_such(tmp_path):
    whole = saved(tmp_path / "whole.yaml", config(bench="sim"))
    (tmp_path / "air.wav").write_bytes(b"RIFF")
    for mistake, message in (
        (lambda: load_config(tmp_path), "is a folder"),
        (lambda: load_config(tmp_path / "air.wav"), "use `hil analyze`"),
        (lambda: load_config("recommended", bench=whole), "give --bench sim"),
        (lambda: open_capture(whole), "use `hil run`"),
    ):
        with pytest.raises(InputError, match=message):
            mistake()
