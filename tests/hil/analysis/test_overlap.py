"""Measured overlap against brute-force counting of the pulses that were really sent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from hil.analysis.metrics.overlap import Chain, Tally, Train, computed_overlap, uncertain_pulses
from tests.hil.analysis import trials
from tests.hil.analysis.signals import (
    GRIS_US,
    WORDS,
    capture,
    masters,
    station,
    true_overlap,
    with_data_pulse,
    with_eurofix,
)

ALIGNED = (0, 0, 0, 0)


def worst_error(sent, measurement, ppm=0.0):
    assert len(measurement.stations) == len(sent)
    chains = len({s.gri_us for s in sent})
    assert len(measurement.pairs) == chains * (chains - 1)
    seen = [replace(s, start_us=s.start_us * (1 + ppm * 1e-6)) for s in sent]
    return max(abs(p.measured_percent - true_overlap(seen, p)) for p in measurement.pairs)


@pytest.mark.parametrize(
    ("sent", "form"),
    [
        (masters(ALIGNED, pulses=8), {}),
        (masters(), {"rate_hz": 400e3, "ppm": -5}),
        (masters(ALIGNED), {"rate_hz": 1e6, "real": True, "ppm": 5}),
        (masters(), {"ppm": 50}),
        (masters(), {"sky": [(47.5, 10)]}),
        ([station(60000), station(60010)], {}),
        ([station(48000, 17.3), station(80000, 1100)], {}),
    ],
    ids=["aligned", "offset", "real RF", "50 ppm", "sky wave", "next GRI", "commensurate"],
)
def test_overlap_is_that_of_the_pulses_sent(sent, form):
    assert worst_error(sent, capture(sent, 4, **form).measure(), form.get("ppm", 0)) < 0.05


def test_a_long_capture_counts_whole_periods_across_its_stretches():
    sent = [station(46400), station(60000)]
    pair = capture(sent, 16).measure().pairs[1]
    assert (pair.tracked_gri_us, pair.whole_periods) == (60000, 4)
    assert pair.span_s == pytest.approx(4 * 3.48, abs=1e-3)
    assert pair.measured_percent == pytest.approx(true_overlap(sent, pair), abs=0.01)
    assert pair.computed_percent == pytest.approx(pair.measured_percent, abs=0.01)
    assert pair.measured_bunching.groups_in_a_row == 2
    assert pair.measured_bunching.worst_frame_percent == pytest.approx(8.3, abs=0.06)


def test_an_offset_with_no_overlap_measures_none():
    pairs = capture([station(60000), station(80000, 500)], 2).measure().pairs
    assert [pair.measured_percent for pair in pairs] == [0, 0]
    assert all(pair.aligned_percent > 20 for pair in pairs)


def test_full_chains_up_to_20_db_apart():
    levels_db = iter(np.random.default_rng(1).permutation(np.linspace(0, -20, 12)))
    sent = [
        station(gri_us, gri_us / 7 + k * 11037.3, "secondary" if k else "master", next(levels_db))
        for gri_us in GRIS_US
        for k in range(3)
    ]
    assert worst_error(sent, capture(sent, 4).measure()) < 0.15


@pytest.mark.parametrize("delays_us", [ALIGNED, (1234.5, 20111.1, 40404.04, 777.7)])
def test_dropped_pulses_lower_the_figure(delays_us):
    sent = masters(delays_us)
    sent[1].amplitude *= np.random.default_rng(5).random(sent[1].amplitude.shape) > 0.3
    measurement = capture(sent, 8).measure()
    assert worst_error(sent, measurement) < 0.15
    pair = measurement.pairs[0]
    assert (pair.tracked_gri_us, pair.interferer_gri_us) == (46400, 60000)
    assert pair.measured_percent < 0.85 * pair.computed_percent
    dropping = measurement.stations[1]
    assert dropping.pulses_found / dropping.pulses_expected == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize("shift_us", [4, 103, 300])
def test_shifted_pulses_are_counted_where_they_are(shift_us):
    sent = masters()
    sent[1].start_us += shift_us * (np.random.default_rng(5).random(sent[1].start_us.shape) < 0.3)
    assert worst_error(sent, capture(sent, 5).measure()) < 0.15


def test_modulation_and_data_pulses_leave_it_right():
    sent = [with_eurofix(s, WORDS) for s in masters(code="secondary")]
    sent[1] = with_data_pulse(sent[1])
    measurement = capture(sent, 5).measure()
    assert worst_error(sent, measurement) < 0.05
    assert [s.data_pulse for s in measurement.stations] == [False, True, False, False]
    assert [s.pulses_per_group for s in measurement.stations] == [8] * 4
    assert [s.lock.fraction for s in measurement.stations] == [1] * 4


def test_a_data_pulse_is_not_taken_for_one_that_another_rate_blanked():
    winner, loser = with_data_pulse(station(67310)), station(74990, 1234.56)
    loser.amplitude *= (loser.start_us + 900) % 67310 > 11500
    found = capture([winner, loser], 6).measure().stations[1]
    assert found.pulses_found == np.count_nonzero(
        loser.amplitude * (loser.start_us > 0) * (loser.start_us < 6e6)
    )


def test_data_pulses_that_meet_other_pulses_are_not_missing():
    sent = [with_data_pulse(s, seed) for seed, s in enumerate(masters(levels_db=(0, -6, 0, -10)))]
    found = capture(sent, 12).measure().stations
    assert [s.pulses_found for s in found] == [s.pulses_expected for s in found]
    assert all(s.data_pulse for s in found)


def test_a_narrow_receiver_leaves_it_right():
    sent = masters()
    captured = capture(sent, 4)
    captured.samples = signal.lfilter(*signal.butter(4, 10e3, fs=200e3), captured.samples)
    assert worst_error(sent, captured.measure()) < 0.05


def test_a_carrier_in_the_band_is_removed_and_named():
    sent = masters()
    captured = capture(sent, 4)
    captured.samples += 2 * np.exp(-2j * np.pi * 7512.5 / 200e3 * np.arange(800_000))
    measurement = captured.measure()
    assert worst_error(sent, measurement) < 0.05
    assert any("92.49 kHz" in note for note in measurement.notes)


def test_a_pulse_under_an_impulse_is_not_missing():
    sent = [station(60000, 2000)]
    captured = capture(sent, 3)
    for start_us, sign in zip(
        sent[0].start_us[5:45:4, 3], sent[0].amplitude[5:45:4, 3], strict=True
    ):
        captured.samples[round(start_us / 5) + 13] += 17j * sign  # cancels the matched output
    (found,) = captured.measure().stations
    assert found.pulses_found == found.pulses_expected


def test_weak_stations_say_that_their_timing_stands_in():
    sent = masters()
    measurement = capture(sent, 4, pnr_db=-5).measure()
    assert worst_error(sent, measurement) < 0.15
    assert {pair.timing for pair in measurement.pairs} == {"tracked"}
    assert any("too weak" in note for note in measurement.notes)


@pytest.mark.parametrize(
    ("tracked_us", "interferer_us", "percent", "in_a_row", "frame_percent"),
    [(60000, 46400, 6.90, 2, 8.3), (60000, 60010, 4.80, 63, 76.6), (67310, 89750, 3.21, 1, 25.0)],
)
def test_counting_gives_the_known_bunching(
    tracked_us, interferer_us, percent, in_a_row, frame_percent
):
    def windows(start_us, end_us):
        for number, gri_us in enumerate((tracked_us, interferer_us)):
            group = np.arange(start_us // gri_us, end_us // gri_us + 1).astype(int)
            starts_us = group[:, None] * float(gri_us) + [0, 1e3, 2e3, 3e3, 4e3, 5e3, 6e3, 7e3, 9e3]
            yield gri_us, number, group.repeat(9), starts_us.ravel()

    period_us = float(np.lcm(tracked_us, interferer_us))
    counted, bunching = computed_overlap(
        windows, tracked_us, interferer_us, period_us, 320, period_us + 10e6
    )
    assert counted == pytest.approx(percent, abs=0.005)
    assert bunching.groups_in_a_row == in_a_row
    assert bunching.worst_frame_percent == pytest.approx(frame_percent, abs=0.05)


@pytest.mark.parametrize(("apart_us", "error_us"), [(160, 3), (-160, 3), (400, 0)])
@pytest.mark.parametrize("tracked", [0, 1])
def test_a_pulse_timed_on_its_own_is_uncertain_where_it_overlaps(apart_us, error_us, tracked):
    def chain(start_us, std_us):
        start_us = np.array([start_us])
        uncertain = uncertain_pulses(start_us, np.ones(1), np.array([std_us]))
        return Chain([Train(0, np.zeros(1, int), start_us)], 320, uncertain=uncertain)

    chains, tally = [chain(1000.0, 3.0), chain(1000.0 + apart_us, 0.0)], Tally()
    tally.add(chains[tracked], chains[1 - tracked], 0, 5000)
    assert tally.uncertainty_percent == pytest.approx(100 * 2 * error_us / 320)


def test_the_interval_covers_pulses_that_static_has_displaced():
    trial = trials.sound(800_012, 26)
    assert trial.channel["impulses_per_s"]
    errors, within = np.abs(trial.overlap_errors(trial.run())).T
    assert (errors <= within).all()
    assert within.max() < 0.02
