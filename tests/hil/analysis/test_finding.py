"""The blind search: every station that is there, and none that is not."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from drivers.base import StreamInfo
from drivers.errors import InputError
from drivers.files import open_capture
from hil.analysis.measurement import Settings
from hil.analysis.pipeline import analyze
from tests.hil.analysis.signals import DELAYS_US, GRIS_US, Capture, capture, masters, station


@pytest.mark.parametrize("seconds", [0.5, 3])
def test_finds_gri_code_arrival_and_pulse_count(seconds):
    sent = [
        station(46400, 91234.56, pulses=8),
        station(46400, 20000.25, "secondary", -6),
        station(99990, 150_000.7, level_db=-12),
    ]
    found = capture(sent, seconds).measure().stations
    assert [(s.gri_us, s.code, s.pulses_per_group) for s in found] == [
        (46400, "master", 8),
        (46400, "secondary", 8),
        (99990, "master", 9),
    ]
    assert [s.arrival_us for s in found] == pytest.approx([91234.56, 20000.25, 150_000.7], abs=0.1)
    assert [s.amplitude for s in found] == pytest.approx([1, 0.501, 0.251], rel=0.02)


@pytest.mark.parametrize("ppm", [-50, 2.5])
def test_measures_the_clock(ppm):
    measurement = capture(masters(), 3, ppm=ppm).measure()
    assert measurement.clock_ppm == pytest.approx(ppm, abs=0.01)
    arrivals_us = np.array(DELAYS_US) * (1 + ppm * 1e-6)
    assert [s.arrival_us for s in measurement.stations] == pytest.approx(arrivals_us, abs=0.02)


@pytest.mark.parametrize("ecd_us", [-2.4, 2.4])
def test_ecd_moves_the_envelope_and_not_the_arrival(ecd_us):
    sent = station(60000, 1000)
    sent.ecd_us = ecd_us
    (found,) = capture([sent], 2).measure().stations
    assert found.ecd_us == pytest.approx(ecd_us, abs=0.1)
    assert found.arrival_us == pytest.approx(1000, abs=0.01)


def test_a_station_60_db_down_is_found():
    found = capture(masters(levels_db=(0, -60, 0, -60)), 3, pnr_db=80).measure().stations
    assert tuple(s.gri_us for s in found) == GRIS_US


@pytest.mark.parametrize("gain", [1e-9, 2e9])
def test_the_unit_does_not_matter(gain):
    captured = capture(masters(), 1)
    captured.samples *= gain
    assert [s.amplitude for s in captured.measure().stations] == pytest.approx([gain] * 4, rel=0.01)


def test_a_station_that_comes_on_late_is_found():
    sent = [station(46400), station(60000, 777)]
    sent[1].amplitude *= sent[1].start_us > 12e6
    late = capture(sent, 15).measure().stations[1]
    assert late.pulses_found == 50 * 9
    assert late.arrival_us == pytest.approx(777, abs=0.05)


@pytest.mark.parametrize("kind", ["noise", "impulses", "carrier", "zeros"])
def test_no_station_where_there_is_none(kind):
    captured = capture([], 4)
    if kind == "impulses":
        rng = np.random.default_rng(5)
        captured.samples[rng.integers(800_000, size=400)] += rng.lognormal(1, 1, 400)
    captured.samples += (kind == "carrier") * np.exp(0.05j * np.arange(800_000))
    captured.samples *= kind != "zeros"
    for gris_us in ((), GRIS_US):
        assert captured.measure(gris_us=gris_us).stations == []


@pytest.mark.parametrize("samples", [1, 20, 9000])
def test_less_than_a_group_or_two_gives_no_station_and_says_why(samples):
    measurement = capture(masters(), samples / 200e3).measure()
    assert measurement.stations == []
    assert "under 0.3 s" in measurement.notes[0]


def test_short_shots_are_searched_for_the_expected_gris_first():
    captured = capture(masters(), 1.5)
    captured.breaks = tuple(range(50_000, 300_000, 50_000))
    found = captured.measure(expected_gris_us=GRIS_US).stations
    assert tuple(s.gri_us for s in found) == GRIS_US
    assert all(s.pulses_found == s.pulses_expected > 1.4e6 / s.gri_us * 9 for s in found)


@pytest.mark.parametrize("seconds", [0.3, 0.5, 0.7, 1.2])
@pytest.mark.parametrize(("sent_us", "given_us"), [(60000, 60010), (46400, 46390), (99980, 99990)])
def test_a_given_gri_does_not_stick_to_its_neighbour(sent_us, given_us, seconds):
    measurement = capture([station(sent_us, 500)], seconds).measure(gris_us=(given_us,))
    assert measurement.stations == []
    assert f"GRI {sent_us}" in measurement.notes[0]


def test_given_gris_are_the_only_ones_reported():
    measurement = capture(masters(), 2).measure(gris_us=(60000, 81250, 70000))
    assert [s.gri_us for s in measurement.stations] == [60000, 81250]
    assert sum("not asked for" in note for note in measurement.notes) == 2


def test_a_capture_that_misses_the_band_is_refused():
    elsewhere = Capture(np.zeros(1000, np.complex64), StreamInfo(48e3, 0, is_complex=True))
    with pytest.raises(InputError, match="rate and centre frequency"):
        elsewhere.measure()


def test_pulses_in_an_unusable_start_are_not_missing():
    made = capture([station(46400, 1234.5)], 1)
    made.samples[:8000] = 0
    (unstated,) = made.measure().stations
    (stated,) = replace(made, info=replace(made.info, unusable_s=0.04)).measure().stations
    assert unstated.pulses_expected - unstated.pulses_found == 9
    assert stated.pulses_expected == stated.pulses_found == unstated.pulses_found


@pytest.mark.parametrize(("late_us", "wide", "narrow"), [(20, 1, 0), (120, 1, 1)])
def test_in_a_narrow_band_a_pulse_must_be_many_cycles_out_to_be_misplaced(late_us, wide, narrow):
    master = station(46400, 1234.5)
    master.start_us[10, 4] += late_us
    made = capture([master], 1)
    filtered = signal.fftconvolve(made.samples, signal.firwin(201, 5e3, fs=200e3), "same")
    behind = Capture(filtered.astype(np.complex64), replace(made.info, bandwidth_hz=10e3))
    counts = [
        c.measure().segments[0].details[0].places.misplaced[12:].sum() for c in (made, behind)
    ]
    assert counts == [wide, narrow]


@pytest.mark.parametrize("site", ["ANTHORN", "QTR", "G4FUI", "G7UAK"])
def test_off_air_recordings(shared, site):
    folder = shared / "recordings"
    (truth,) = [t for t in json.loads((folder / "truth.json").read_text()) if site in t["file"]]
    measurement = analyze(open_capture(folder / truth["file"]), Settings())
    assert {s.gri_us for s in measurement.stations} <= {s["gri_us"] for s in truth["stations"]}
    assert not measurement.segments[0].unexplained.causes
    assert len(measurement.stations) >= len(truth["stations"])  # the probable ones too
    for known in (s for s in truth["stations"] if s["confidence"] == "certain"):
        (found,) = [
            s
            for s in measurement.stations
            if (s.gri_us, s.code) == (known["gri_us"], known["code"])
            # A 10 kHz filter moves the peak from 65 to 85 µs after the start.
            and abs(s.arrival_us + 85 - known["first_a_peak_us"]) < 15
        ]
        assert [f.data for f in found.eurofix] == [f["data"] for f in known["eurofix"]]
        assert not found.lock.cycle_identified
        assert found.pulses_found == found.pulses_expected or site == "ANTHORN"
    if site == "ANTHORN":
        (pair,) = [
            p
            for p in measurement.pairs
            if (p.tracked_gri_us, p.interferer_gri_us) == (67310, 80000)
        ]
        assert pair.measured_percent == pytest.approx(pair.computed_percent, abs=0.7)
