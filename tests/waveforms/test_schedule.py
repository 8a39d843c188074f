from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from waveforms import chains, eurofix
from waveforms.schedule import Schedule, pulses
from waveforms.station import (
    DualRate,
    Eurofix,
    Faults,
    Flaws,
    Outage,
    Station,
    TimeStep,
    as_planned,
)


def sent(station, start_us, end_us, seed=0):
    return pulses([station], start_us, end_us, seed)[0]


def signs(some):
    return "".join("+" if amplitude > 0 else "-" for amplitude in some.amplitude)


def test_codes_and_times():
    master = sent(Station(6000, delay_us=12.5), -60000, 60000)
    assert signs(master) == "+--+++++-" + "++--+-+-+"
    assert master.start_us[9:].tolist() == [12.5 + 1000 * k for k in (0, 1, 2, 3, 4, 5, 6, 7, 9)]
    assert signs(sent(Station(60000, ninth_pulse=False), 0, 60000)) == "++--+-+-"
    assert signs(sent(Station(60000, "secondary"), 0, 120000)) == "+++++--+" + "+-+-++--"


@pytest.mark.parametrize("blanking", ["priority", "alternate"])
def test_any_cut_of_time_gives_the_same_pulses(blanking):
    link = DualRate("site", blanking)
    faults = Faults(0.3, (Outage(1, 0.5),), (TimeStep(2, -15000), TimeStep(2.5, 20000)))
    stations = [
        Station(46400, eurofix=Eurofix(), ldc=True, blink=True, dual_rate=link, faults=faults),
        Station(66250, "secondary", 777.7, dual_rate=link, flaws=Flaws(jitter_us=1)),
    ]
    schedule = Schedule(stations, seed=3)
    cuts = [-1e6, *np.sort(np.random.default_rng(0).uniform(-1e6, 4e6, 150)), 4e6]
    pieces = [schedule.pulses(a, b) for a, b in pairwise(cuts)]
    for whole in schedule.pulses(-1e6, 4e6):
        joined = np.concatenate([piece[whole.station].start_us for piece in pieces])
        assert np.array_equal(joined, whole.start_us)
        assert (np.diff(joined) > 0).all()


def test_drops_are_fair_independent_and_seeded():
    station = Station(50000, faults=Faults(drop_share=0.3))

    def kept(some):
        table = np.zeros((4000, 9), bool)
        table[some.group, some.slot] = True
        return table.ravel()

    first, second = map(kept, pulses([station, station], 0, 200e6, seed=1))
    assert first.mean() == pytest.approx(0.7, abs=0.01)
    for other in (second, np.roll(first, 1), np.roll(first, 9), kept(sent(station, 0, 200e6, 2))):
        assert (first & other).mean() == pytest.approx(0.49, abs=0.012)


def test_outage_and_step_are_not_in_the_plan():
    faults = Faults(outages=(Outage(1, 1),), time_steps=(TimeStep(3, 10),))
    station = Station(50000, faults=faults, flaws=Flaws(missing=(8,)))
    planned = sent(as_planned([station])[0], 0, 4e6)
    assert len(planned.slot) == 80 * 9
    times = planned.start_us[planned.slot != 8]
    times = times[(times < 1e6) | (times >= 2e6)]
    assert np.array_equal(sent(station, 0, 4e6).start_us, times + 10 * (times >= 3e6))


def test_eurofix_words_can_be_read_from_the_pulse_times():
    some = sent(Station(50000, "secondary", eurofix=Eurofix((0x123, 0xABC))), -1.5e6, 3e6)
    shifts = (some.start_us - some.start_us.round(-3)).reshape(-1, 8)
    assert not shifts[:, :2].any()
    symbols = (shifts[:, None, 2:] == eurofix.PATTERNS).all(axis=2).argmax(axis=1)
    found = [(at, frame.data) for at, frame in eurofix.find_frames(symbols)]
    assert found == [(0, 0xABC), (30, 0x123), (60, 0xABC)]


def test_the_data_pulse_follows_pulse_eight_with_its_code():
    some = sent(Station(50000, "secondary", ldc=True), 0, 24e6)
    data, eighth = some.slot == 9, some.slot == 7
    delays = np.unique(some.start_us[data] - some.start_us[eighth])
    assert (len(delays), delays[0], delays[-1]) == (32, 1000, 1160.625)
    assert np.array_equal(some.amplitude[data], some.amplitude[eighth])


def test_secondary_blink():
    some = sent(Station(50000, "secondary", blink=True), 0, 8e6)
    for slot in (0, 1):
        assert some.group[some.slot == slot].tolist() == [*range(5), *range(80, 85)]
    assert (some.slot > 1).sum() == 160 * 6


@pytest.mark.parametrize(("letter", "dots"), [("X", 1), ("W", 4)])
def test_master_blink_keys_r_and_the_secondary(letter, dots):
    some = sent(Station(50000, delay_us=1, blink=True, blink_names=letter), 12e6, 24e6)
    groups = some.group[some.slot == 8]
    runs = np.split(groups, np.flatnonzero(np.diff(groups) > 1) + 1)
    assert [len(run) for run in runs] == [5, 15, 5] + [5] * dots
    assert (some.slot < 8).sum() == 240 * 8


def test_flaws():
    flaws = Flaws(
        amplitude=(1, 0.9),
        timing_us=(0, 0, 0.05),
        ecd_us=(0.5,),
        spacing_us=1001,
        negative_timing_us=0.1,
        inverted=((0, 4), (1, 0)),
        missing=(3,),
    )
    some = sent(Station(50000, "secondary", ecd_us=1, flaws=flaws), 0, 50000)
    assert some.amplitude.tolist() == [1, 0.9, 1, -1, -1, -1, 1]
    assert some.start_us == pytest.approx([0, 1001, 2002.05, 4004.1, 5005.1, 6006.1, 7007])
    assert some.ecd_us.tolist() == [1.5] + [1] * 6
    jittered = sent(Station(50000, flaws=Flaws(jitter_us=0.2)), -1000, 100e6)
    assert jittered.offset_us[jittered.slot == 0].std() == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("blanking", ["priority", "alternate"])
@pytest.mark.parametrize("window", [(900, 1600), (3000, 500), (10000, 10000)])
def test_blanking_against_a_walk_through_every_clash(blanking, window):
    link = DualRate("site", blanking, False, *window)
    stations = [
        Station(42000, "secondary", 123.4, dual_rate=link),
        Station(55000, dual_rate=replace(link, wins=True)),
    ]
    free = pulses([replace(station, dual_rate=None) for station in stations], -1, 5e6)
    groups = [[one.start_us[one.group == n] for n in np.unique(one.group)] for one in free]

    def covered(winner, loser):
        return {*loser[(loser >= winner[0] - window[0]) & (loser < winner[-1] + window[1])]}

    lost, turn = [set(), set()], 0
    for master in groups[1]:
        for secondary in groups[0]:
            if covered(master, secondary) or covered(secondary, master):
                loser = turn % 2 if blanking == "alternate" else 0
                lost[loser] |= covered(*((master, secondary), (secondary, master))[loser])
                turn += 1
    assert lost[0]
    assert bool(lost[1]) == (blanking == "alternate")
    for one, whole, gone in zip(pulses(stations, -1, 4.9e6), free, lost, strict=True):
        assert {*one.start_us} == {*whole.start_us[whole.start_us < 4.9e6]} - gone


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ((DualRate("a"), DualRate("b")), "exactly two"),
        ((DualRate("a", wins=True), DualRate("a", wins=True)), "only one rate"),
        ((DualRate("a"), DualRate("a", "alternate")), "same blanking"),
    ],
)
def test_links_must_pair_up(links, message):
    with pytest.raises(ValueError, match=message):
        Schedule([Station(50000, dual_rate=links[0]), Station(60000, dual_rate=links[1])])


@pytest.mark.parametrize(
    "bad",
    [
        {"gri_us": 60005},
        {"delay_us": float("nan")},
        {"level_db": float("inf")},
        {"code": "slave"},
        {"blink": True, "ninth_pulse": False},
    ],
)
def test_bad_stations_are_refused(bad):
    with pytest.raises(ValueError, match=r"give|turn"):
        Station(**{"gri_us": 60000} | bad)


@pytest.mark.parametrize("name", chains.CHAINS)
def test_named_chains_keep_their_stations_apart(name):
    chain = chains.chain(name.upper().replace("-", " "))
    starts = [station.delay_us for station in chain.stations()]
    assert np.diff([*starts, chain.gri_us]).min() >= 9900


def test_dual_rated_sites_never_send_two_pulses_at_once():
    assert {"Rongcheng", "Xuancheng", "Raoping", "Ussuriisk"} == chains.DUAL_RATED
    stations = chains.chain("changhe-north").stations() + chains.chain("changhe-east").stations()

    def closest_us(stations, site):
        own = [p.start_us for p in pulses(stations, 0, 60e6) if stations[p.station].name == site]
        return np.diff(np.sort(np.concatenate(own))).min()

    linked = chains.link_dual_rated(stations, "alternate")
    assert not any(station.dual_rate for station in linked if station.name == "Raoping")
    for site in ("Rongcheng", "Xuancheng"):
        assert closest_us(stations, site) < 320
        assert closest_us(linked, site) >= 900


def test_an_unknown_chain_gets_a_suggestion():
    with pytest.raises(ValueError, match="did you mean india-east or india-west"):
        chains.chain("India")
