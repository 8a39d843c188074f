"""No average hides a fault. benchmarks/acceptance_verdicts.py runs the trials in full."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from hil.acceptance.measure.worst import Readings, Timeline, largest
from tests.hil.acceptance.confined import (
    FAULTS,
    added,
    advised_s,
    crossing,
    faulty,
    off_carrier,
    one_pulse,
    sound,
)
from tests.hil.acceptance.formula import Sent, bump, eight_bits, envelope, record
from tests.hil.acceptance.outcomes import by_key, keys_that
from waveforms.ldc import DELAYS_US
from waveforms.transmitter import Transmitter


def test_noise_seldom_stands_out_and_the_stated_sensitivity_is_real():
    rng, groups = np.random.default_rng(0), np.arange(32)
    timeline = Timeline(groups % 2, groups * 0.04, 0.04, 1e6)
    noises = rng.standard_normal((200, 32, 8, 2))
    found = [largest(Readings(noise, 1.0), timeline) for noise in noises]
    assert sum(estimate.low > 0 for estimate in found) <= 1
    for noise in noises[:20]:
        noise[11, 4, 1] += found[0].sensitivity.one_reading + 0.5
        worst = largest(Readings(noise, 1.0), timeline)
        assert (worst.place, worst.span_s[0]) == ("pulse 5", pytest.approx(0.44))


@pytest.mark.parametrize(("name", "confinement"), FAULTS[4::7])
def test_a_confined_fault_at_twice_its_limit_fails(tmp_path, name, confinement):
    check = faulty(tmp_path, name, confinement, seed=1, noise=1e-3, groups=10)
    assert check.outcome == ("inconclusive" if "140 kHz" in name else "fail")  # it may be the lab's
    assert (check.worst.start_s is not None) == (confinement == "a tenth of the time")


@pytest.mark.parametrize(
    "name", ["stray_emission at 140 kHz", "pulse_timing of the crossing alone"]
)
def test_noise_lets_no_tenth_of_the_time_pass_at_twice_the_limit(tmp_path, name):
    assert faulty(tmp_path, name, "a tenth of the time", 0, noise=6e-3).outcome != "pass"


def test_the_bound_on_a_tenth_holds_a_fault_that_does_not_stand_out():
    rng, groups = np.random.default_rng(0), np.arange(60)
    timeline = Timeline(groups % 2, groups * 0.04, 0.04, 1e6)
    for first in range(0, 55, 3):
        values = rng.standard_normal((60, 8, 1))
        values[first : first + 6, 2] += 1.5
        values[rng.random(60) < 0.1, 5] = np.nan
        found = largest(Readings(values, 1.0, pooled=False), timeline)
        assert found.high < 1.5 < found.high + found.sensitivity.confined < 4


def test_a_noisy_capture_says_how_long_a_capture_would_pass(tmp_path):
    result, _ = sound(tmp_path, 14)
    assert result.verdict == "inconclusive"
    assert any("To decide them all" in note for note in result.notes)
    assert sound(tmp_path, 14, advised_s(result))[0].verdict == "pass"
    assert advised_s(result) < 3


def where(chosen, flaw):
    return [Sent(flaw=lambda group, number: chosen(group, number) and flaw)]


SLIPS_US = np.random.default_rng(2).integers(-1, 2, (12, 10))
SECONDARY = Sent(code="secondary")
# The stations, the check that fails, its true value, and what its reason says.
HIDDEN = {
    "an ECD step": (where(lambda g, n: g > 5, {"ecd_us": 4}), "ecd", 4, "0.2"),
    "ECD of B groups": (where(lambda g, n: g % 2, {"ecd_us": -3.2}), "ecd", -3.2, "B groups"),
    "ECD of one pulse": (where(lambda g, n: n == 3, {"ecd_us": 4.5}), "ecd", 4.5, "pulse 3"),
    "ECD now and then": (
        where(lambda g, n: n == 4 and g % 5 == 2, {"ecd_us": 1.8}), "pulse_ecd", 1.6, "pulse 4",
    ),
    "late twice": (
        where(lambda g, n: n == 4 and g in (2, 7), {"late_us": 0.18}), "pulse_timing", 180, "at 0.",
    ),
    "the crossing alone": (where(lambda g, n: n == 4, crossing(30, 40)), "pulse_timing", 40, "4"),
    "weak B groups": (where(lambda g, n: g % 2, {"gain": 0.7}), "group_amplitude", 30, "B groups"),
    "slips": (
        [Sent(flaw=lambda g, n: 2 < n < 9 and {"late_us": SLIPS_US[g, n]})],
        "pulse_spacing", 1, "pulse",
    ),
    "one Eurofix pattern, once": (
        [Sent(flaw=lambda g, n: g == 3 and {"late_us": (n == 4) - (n == 5)})],
        "pulse_timing", 1000, "at 0.12 s",
    ),
    "a stray pulse after B groups": (
        [Sent(), one_pulse(55_000, gri_us=80_000)], "stray_emission", 1, "B groups; 150",
    ),
    "a weak ninth pulse": ([Sent(gains={9: 0.2})], "stray_emission", 0.2, "90"),
    "a data pulse that stays": ([SECONDARY, one_pulse(8000)], "pulse_count", 1, "8000 µs"),
    "a burst at 950 µs": (
        where(lambda g, n: n == 2, added(lambda t: 0.01 * bump(t, 950, 30))),
        "trailing_edge", 0.01, "pulse 2; at 95",
    ),
}  # fmt: skip


@pytest.mark.parametrize("fault", HIDDEN)
def test_a_fault_that_an_average_would_hide(judged, fault):
    stations, key, truth, reason = HIDDEN[fault]
    check = by_key(judged(record(*stations, seconds=0.32)))[key]
    assert check.outcome == "fail"
    assert check.value == pytest.approx(truth, rel=0.02, abs=check.uncertainty)
    assert reason in check.reason


def test_one_pulses_tail_at_eight_bits(judged):
    (sent,) = where(lambda g, n: n == 3, added(lambda t: 0.0024 * bump(t, 650, 200)))
    samples = eight_bits(record(sent, seconds=0.64, rate_hz=2.5e6, noise=6e-3))
    checks = by_key(judged(samples, 2.5e6))
    tail = checks["trailing_edge"]
    assert tail.outcome != "pass"
    assert tail.value == pytest.approx(0.0024, abs=tail.uncertainty)
    assert tail.worst.place.startswith("pulse 3")
    assert "could go unseen for" in checks["zero_crossing_20"].reason
    assert 0.04 < checks["zero_crossing_20"].worst.unseen_s < 0.64


def test_a_parasitic_counts_to_the_edge_of_the_band(judged):
    sent = Sent(shape=lambda t: envelope(t) * (1 + 0.1 * np.exp(1.4j * np.pi * t)))
    check = by_key(judged(record(sent, rate_hz=4e6), 4e6))["energy_above"]
    assert (check.outcome, check.value) == ("fail", pytest.approx(1.3 / 1.01, abs=0.01))
    steady = record(Sent(), rate_hz=2e6) + 0.01 * np.sin(0.8 * np.pi * np.arange(320_000))
    result = judged(steady, 2e6)
    assert result.verdict == "inconclusive"
    assert "a steady carrier at 800 kHz" in by_key(result)["stray_emission"].reason


def test_a_burst_that_may_be_the_labs_prevents_a_pass(judged):
    result = judged(record(Sent(), one_pulse(62_000, 0.05, gri_us=1e6)))
    assert (result.verdict, keys_that("inconclusive", result)) == (
        "inconclusive",
        {"stray_emission"},
    )
    assert by_key(result)["stray_emission"].worst.start_s == pytest.approx(0.0644, abs=2e-4)


@pytest.mark.parametrize("offset_hz", [0, 40e3])
def test_a_weak_emission_that_recurs_prevents_a_pass(judged, offset_hz):
    """No single frame shows it."""
    turns = np.random.default_rng(0).random(30) * bool(offset_hz)
    stray = one_pulse(
        20_000,
        0.003,
        each=lambda group, _, sign: (sign, 10 * turns[group]),
        **off_carrier(offset_hz),
    )
    result = judged(record(Sent(), stray, seconds=0.8, noise=3e-3))
    assert keys_that("pass", result) == set(by_key(result)) - {"stray_emission"}
    assert "a sustained emission" in by_key(result)["stray_emission"].reason


def test_a_single_burst_under_the_limit_passes(judged):
    assert judged(record(Sent(), one_pulse(62_000, 0.004, gri_us=1e6))).verdict == "pass"


def test_amplitude_is_the_peak_whatever_the_tail(judged):
    def short(t):
        return envelope(t) * np.exp(-((np.maximum(t - 70, 0) / 60) ** 2))

    result = judged(record(*where(lambda g, n: n == 1, {"shape": short})))
    assert by_key(result)["pulse_amplitude"].value < 0.2
    assert not keys_that("fail", result) - {"energy_within", "energy_below", "energy_above"}


def test_a_real_ninth_pulse_message_is_read_from_a_station_that_cannot_be_tracked(judged):
    """Salwa sent these symbols."""
    symbols = [
        30,
        18,
        24,
        1,
        4,
        27,
        10,
        31,
        23,
        25,
        0,
        10,
        9,
        27,
        29,
        15,
        21,
        11,
        28,
        11,
        30,
        4,
        1,
        7,
    ]
    gains = dict.fromkeys(range(1, 8), 0)
    data = Sent(
        code="secondary", gains=gains, each=lambda group, *_: (1, DELAYS_US[symbols[group % 24]])
    )
    sent = Sent(code="secondary", gains={2: -1, 3: -1, 5: -1})
    result = judged(record(sent, data, seconds=0.97, rate_hz=5e5), 5e5)
    assert keys_that("fail", result) == {"phase_code"}
    assert [message.fields["message_count"] for message in result.stations[0].ldc] == [1007358735]


@pytest.mark.parametrize("antenna_q", [30, 60])
def test_the_ecd_of_a_real_transmitter_covers_each_meaning_of_its_peak(judged, antenna_q):
    shape, t_us = Transmitter(antenna_q, ecd_us=1), np.arange(2000).reshape(20, 100) / 20
    peaks = np.abs((-1j * shape(t_us) * np.exp(0.2j * np.pi * t_us)).real).max(axis=1)

    def ideal(ecd_us):
        return np.abs(envelope(t_us - ecd_us) * np.sin(0.2 * np.pi * t_us)).max(axis=1)

    def fitted(errors):
        return least_squares(lambda x: errors(*x), [0.5, 1], diff_step=1e-4).x[0]

    crest = fitted(lambda us, _: (peaks / peaks.max() - ideal(us) / ideal(us).max())[:8])
    envelopes = [fitted(lambda us, a, n=n: (peaks - a * ideal(us))[:n]) for n in (8, 13)]
    samples = record(Sent(shape=shape))
    both, picked = (judged(samples, peak=peak) for peak in (None, "crest"))
    assert both.verdict == "pass"
    for ecd_us in (crest, *envelopes):
        assert ecd_us == pytest.approx(
            by_key(both)["ecd"].value, abs=by_key(both)["ecd"].uncertainty
        )
    assert by_key(picked)["ecd"].value == pytest.approx(crest, abs=0.01)
    assert by_key(picked)["ecd"].uncertainty < 0.03
