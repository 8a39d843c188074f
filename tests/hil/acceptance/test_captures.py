"""Captures as labs make them: good ones pass, and poor ones say what to change."""

import numpy as np
import pytest

from hil import accept
from tests.hil.acceptance.confined import spur
from tests.hil.acceptance.formula import Sent, eight_bits, envelope, hum, record
from tests.hil.acceptance.outcomes import by_key, keys_that


def filtered(samples, gain):
    return np.fft.irfft(np.fft.rfft(samples) * gain(np.fft.rfftfreq(len(samples), 1e-6)))


@pytest.mark.parametrize(
    ("kind", "rate_hz"), [("csv", 5e5), ("npy", 1e6), ("sigmf", 2.5e6), ("wav", 2e7)]
)
def test_real_rf_passes_in_any_file(judged, kind, rate_hz):
    sent = Sent(code="secondary", ecd_us=1.2)
    samples = 0.1 + record(sent, seconds=0.13, rate_hz=rate_hz, ppm=20)
    result = judged(samples, rate_hz, kind)
    assert result.verdict == "pass"
    assert by_key(result)["ecd"].value == pytest.approx(1.2, abs=0.02)


def test_a_noiseless_capture_that_begins_within_a_group_passes(judged):
    result = judged(record(Sent(start_us=-3500), seconds=0.2, noise=0), gri_us=None)
    assert result.verdict == "pass"


def test_eight_bits_will_do_with_noise_to_dither_them(judged):
    assert judged(eight_bits(record(Sent(), noise=0.004, seconds=1.6))).verdict == "pass"
    still = judged(eight_bits(record(Sent(), noise=0)))
    assert still.verdict == "inconclusive"
    assert "use more bits" in by_key(still)["trailing_edge"].reason


def test_complex_samples_give_the_ecd_only_if_their_phase_is_tied(judged):
    samples = record(Sent(ecd_us=-1), rate_hz=4e5, center_hz=100e3)
    tied = judged(samples, 4e5, instrument={"phase_referenced": True})
    assert tied.verdict == "pass"
    assert by_key(tied)["ecd"].value == pytest.approx(-1, abs=0.03)
    free = judged(samples * np.exp(2j + 1e-5j * np.arange(len(samples))), 4e5)
    assert keys_that("inconclusive", free) == {"ecd"}
    assert not keys_that("fail", free)


@pytest.mark.parametrize(
    ("settings", "samples"),
    [
        ({"polarity": "inverted"}, lambda: -record(Sent())),
        ({"probe": "field"}, lambda: record(Sent(shape=lambda t: 1j * envelope(t), ecd_us=0.3))),
        ({"probe": "derivative"}, lambda: filtered(record(Sent(ecd_us=0.3)), lambda f: 1e-5j * f)),
    ],
)
def test_polarity_and_probe_are_settings(judged, settings, samples):
    assert judged(samples(), **settings).verdict == "pass"
    assert abs(by_key(judged(samples()))["ecd"].value) > 2


POOR = {
    "narrow": (lambda: record(Sent(), rate_hz=3e5), 3e5, "ecd", "too narrow", "1 MS/s"),
    "filtered": (
        lambda: filtered(record(Sent()), lambda f: 1 / (1 + 1j * (f - 1e5) / 15e3) ** 2),
        1e6, "half_cycle_ensemble", "too narrow", "take the filter out",
    ),
    "two groups": (lambda: record(Sent(), seconds=0.08), 1e6, "group_jitter", "short", "4 whole"),
    "one group": (lambda: record(Sent(), seconds=0.015), 1e6, "gri", "too short", "two groups"),
    "part of a pulse": (
        lambda: record(Sent(start_us=50), seconds=0.0006), 1e6, "ecd", "whole", "0.9 ms after",
    ),
    "noisy": (lambda: record(Sent(), noise=0.05), 1e6, "trailing_edge", "noise", "for longer"),
    "very noisy": (lambda: record(Sent(), noise=0.4), 1e6, "ecd", "too noisy", "raise the SNR by"),
    "clipped": (lambda: record(Sent()).clip(-0.95, 0.95), 1e6, "ecd", "clipped", "lower the gain"),
    "a carrier": (
        lambda: record(Sent()) + 0.01 * np.sin(0.2 * np.pi * np.arange(160_000)),
        1e6, "trailing_edge", "a steady carrier", "find its source",
    ),
    "silent": (lambda: np.zeros(160_000), 1e6, "Station under test", "no signal", "record"),
}  # fmt: skip


@pytest.mark.parametrize("trouble", POOR)
def test_a_poor_capture_is_inconclusive_with_the_reason_and_the_fix(judged, trouble):
    samples, rate_hz, key, reason, fix = POOR[trouble]
    result = judged(samples(), rate_hz)
    assert result.verdict == "inconclusive"
    assert by_key(result)[key].outcome == "inconclusive"
    assert reason in by_key(result)[key].reason
    assert fix in by_key(result)[key].reason


def test_a_wrong_centre_frequency_fails_no_station(judged):
    result = judged(record(Sent(), rate_hz=4e5, center_hz=97e3), 4e5)
    assert result.verdict == "inconclusive"
    assert "--center 97000" in result.explanation


def test_a_mixers_image_does_no_harm(judged):
    rf = record(Sent(), rate_hz=1.6e6)
    lines = np.fft.fft(2 * rf * np.exp(-2j * np.pi * np.arange(len(rf)) / 16))
    lines *= np.clip((240e3 - np.abs(np.fft.fftfreq(len(rf), 1 / 1.6e6))) / 80e3, 0, 1)
    result = judged(np.fft.ifft(lines)[::4], 4e5, instrument={"phase_referenced": True})
    assert result.verdict == "pass"


def test_an_overload_ahead_of_the_converter_is_pointed_out(judged):
    result = judged(np.tanh(record(Sent(), noise=0)) + record())
    assert any("overloaded" in note for note in result.notes)


def test_noise_alone_fails_no_station(judged):
    verdicts = {judged(record(Sent(), noise=0.1, seed=seed)).verdict for seed in range(2)}
    assert verdicts == {"inconclusive"}


def test_a_single_group_can_fail_but_not_pass(judged):
    sound = by_key(judged(record(Sent(), seconds=0.015)))
    assert (sound["ecd"].outcome, sound["pulse_amplitude"].outcome) == ("pass", "inconclusive")
    flawed = judged(record(Sent(ecd_us=3, gains={4: 0.9}), seconds=0.015))
    assert keys_that("fail", flawed) == {"ecd", "pulse_amplitude"}


@pytest.mark.parametrize(
    ("start_us", "seconds", "gri_us"),
    [(100, 0.01, 40_000), (100, 0.001, None), (-2900, 0.01, 40_000)],
)
def test_one_group_or_less_has_its_shape_ecd_and_spectrum_judged(judged, start_us, seconds, gri_us):
    def outcomes(**flaws):
        samples = record(Sent(start_us=start_us, **flaws), seconds=seconds, rate_hz=5e6, noise=1e-3)
        samples += hum(len(samples), 5e6, 60, {1: 0.04, 3: 0.01})
        return judged(samples, 5e6, gri_us=gri_us)

    sound = outcomes(ecd_us=1)
    assert keys_that("pass", sound) >= {
        "ecd", "half_cycle_ensemble", "zero_crossing_10", "late_carrier", "trailing_edge",
        "energy_below",
    }  # fmt: skip
    assert by_key(sound)["ecd"].value == pytest.approx(1, abs=0.03)
    assert all("too short" in check.reason for check in sound.checks if check.outcome != "pass")
    flawed = outcomes(ecd_us=-3, **spur(-30e3, 0.62))
    assert keys_that("fail", flawed) == {"ecd", "energy_below"}


def test_one_pulse_fails_nothing_that_it_cannot_show(judged):
    samples = record(Sent(code="secondary", start_us=100), seconds=0.001)
    assert judged(samples, code="secondary", eurofix=True).verdict == "inconclusive"


def test_the_clocks_uncertainty_enters_the_times_of_one_group(judged):
    sent = Sent(code="secondary", start_us=100, each=lambda group, n, sign: (1, 0.1 * (sign < 0)))
    checks = by_key(judged(record(sent, seconds=0.01, ppm=24), category=2))
    truths = {"negative_pulse_offset": 100, "pulse_spacing": 0.1, "pulse_timing": 0}
    for key, truth in truths.items():
        assert abs(checks[key].value - truth) <= checks[key].uncertainty + 1e-9


def test_hum_is_removed_and_named_and_hides_no_spur(judged):
    pickup = hum(240_000, 1e6, 49.8, {1: 0.035, 3: 0.01, 5: 0.005, 39: 0.002})
    sound = judged(record(Sent(), seconds=0.24) + pickup)
    assert sound.verdict == "pass"
    assert by_key(sound)["energy_below"].value == pytest.approx(0.30, abs=0.01)
    assert any("hum at 50 Hz" in note for note in sound.notes)
    flawed = judged(record(Sent(**spur(-30e3, 0.62)), seconds=0.24) + pickup)
    assert keys_that("fail", flawed) == {"energy_below"}
    assert by_key(flawed)["energy_below"].value == pytest.approx(0.62, abs=0.01)


def test_interleave_spurs_are_removed_and_named(judged):
    samples = record(Sent(), rate_hz=2e6).reshape(-1, 4)
    result = judged((samples * [1.02, 0.99, 0.98, 1.01] + [0.03, -0.02, 0, 0.01]).ravel(), 2e6)
    assert result.verdict == "pass"
    assert by_key(result)["half_cycles_9_13"].value < 0.002
    assert any("interleave spurs" in note for note in result.notes)


def test_the_labs_impulses_fail_no_station_and_hide_no_steady_fault(judged):
    impulses = 0.3 * (np.random.default_rng(0).random(320_000) < 3e-4)
    assert judged(record(Sent(), seconds=0.32) + impulses).verdict == "inconclusive"
    under_a_frames_noise = record(Sent(), noise=1.3e-3) + impulses[:160_000] / 13
    assert judged(under_a_frames_noise).verdict == "inconclusive"
    flawed = judged(record(Sent(late_us={4: 0.04}), seconds=0.32) + impulses)
    assert keys_that("fail", flawed) == {"pulse_timing"}


def square(t_us, size):
    return size * np.sign(np.sin(2e-3 * np.pi * t_us + 0.9))


def spikes(t_us, size):
    return size * np.exp(-(t_us % 50) / 6) * np.sin(1.4 * (t_us % 50))


@pytest.mark.parametrize(
    ("pickup", "size", "seconds", "cause"),
    [
        (square, 0.01, 0.32, "a scope's calibrator"),
        (square, 0.03, 0.01, "may be the lab's"),
        (spikes, 0.03, 0.16, "a steady carrier"),
    ],
)
def test_pickup_in_step_with_the_groups_fails_no_station(judged, pickup, size, seconds, cause):
    samples = record(Sent(start_us=321.7), seconds=seconds)
    result = judged(samples + pickup(np.arange(len(samples)), size))
    assert result.verdict == "inconclusive"
    assert cause in by_key(result)["trailing_edge"].reason


def test_a_carrier_that_moves_two_pulses_opposite_ways_fails_no_station(judged):
    samples = record(Sent(start_us=4321.7, code="secondary"), seconds=8, rate_hz=4e5)
    samples += 0.03 * np.sin(2 * np.pi * 77.5e3 / 4e5 * np.arange(len(samples)))
    assert judged(samples, 4e5).verdict == "inconclusive"


def test_a_mixers_offset_is_removed_and_named(judged):
    samples = record(Sent(), center_hz=50e3) + 0.02j
    result = judged(samples, center_hz=50e3, instrument={"phase_referenced": True})
    assert result.verdict == "pass"
    assert any("DC offset, 2" in note for note in result.notes)


def test_pulses_that_another_chain_hits_are_left_out(judged):
    other = Sent(41_230, start_us=-3000, level=2.0)
    result = judged(record(Sent(), other, seconds=0.8))
    assert result.verdict == "pass"
    assert int(by_key(result)["missing_pulses"].reason.split()[-1]) < 20 * 9 - 30


def test_an_off_air_recording_is_too_narrow_for_the_shape(shared):
    path = shared / "recordings" / "20251207T170403Z_100000_G4FUI_iq.wav"
    result = accept(path, gri_us=6731)
    assert result.verdict == "inconclusive"
    assert keys_that("pass", result) >= {"gri", "phase_code", "pulse_count", "eurofix_frames"}
    assert "too narrow" in by_key(result)["ecd"].reason
