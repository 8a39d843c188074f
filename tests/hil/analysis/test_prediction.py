"""A block fitted against the last one's prediction gives what a fit from scratch gives."""

from dataclasses import replace

import numpy as np
import pytest

from hil.analysis import thresholds
from hil.analysis.detection import canceller, prediction
from tests.hil.analysis import signals
from tests.hil.analysis.stages import block_of, estimate, holds, sent, solved, track

TRUE = estimate(track(), 0.4)
ENERGY = np.sum(np.abs(TRUE.template) ** 2)


def stands(fresh, snr_db=0.0, noise_ratio=1.0):
    noise = ENERGY * 10 ** (-snr_db / 10)
    changes = prediction.small_changes([TRUE], [fresh])
    return bool(changes) and prediction.fit_stands(changes, noise / noise_ratio, noise)


def turned(radians):
    """In its last group alone."""
    return replace(TRUE, gain=TRUE.gain * np.exp(1j * radians * (TRUE.group == TRUE.group[-1])))


@holds("PREDICTION_SNR")
def test_a_strong_station_must_be_predicted_to_well_under_the_noise():
    assert stands(turned(0.0045), snr_db=40)
    assert not stands(turned(0.0055), snr_db=40)


@holds("PREDICTION_SHARE")
def test_a_weak_station_must_be_predicted_to_a_tenth_of_its_amplitude():
    assert stands(turned(0.09))
    assert not stands(turned(0.11))


@holds("PREDICTED_NOISE")
def test_the_noise_must_be_about_that_which_the_fit_assumed():
    assert stands(TRUE, noise_ratio=1.2)
    assert not stands(TRUE, noise_ratio=1.3)


def test_an_envelope_that_has_moved_or_fallen_silent_is_not_as_predicted():
    assert not stands(replace(TRUE, start_us=TRUE.start_us + 0.5))
    assert not stands(replace(TRUE, active=TRUE.group > 0))


def test_readings_are_referred_to_the_fresh_estimate():
    master = sent()
    master.start_us += 0.08
    (fit,), _ = solved(block_of([master], 0.4, pnr_db=90), [track()])
    fresh = replace(TRUE, start_us=TRUE.start_us + 0.08, gain=TRUE.gain * np.exp(-0.016j * np.pi))
    (change,) = prediction.small_changes([TRUE], [fresh])
    after = prediction.referred_to(fresh, fit, change)
    assert np.angle(fit.isolated[:9, :8]) == pytest.approx(-0.016 * np.pi, abs=1e-3)
    assert np.angle(after.isolated[:9, :8]) == pytest.approx(0, abs=1e-3)
    assert fit.late_us[:9, :8] - after.late_us[:9, :8] == pytest.approx(0.08, abs=2e-3)


def step(one, later):
    one.start_us[later] += 1


def fade(one, later):
    one.amplitude[later] *= 0.8


@pytest.mark.parametrize(
    ("change", "tone", "afresh_s"),
    [(None, 0, []), (step, 0, [10]), (fade, 0, [10]), (None, 0.5, []), (step, 0.5, [10, 10])],
)
def test_the_result_is_that_of_a_fit_from_scratch(change, tone, afresh_s, monkeypatch):
    """The change comes at the edge of a block, where 1 µs could pass for Eurofix."""
    stations = [
        signals.with_eurofix(signals.station(97_000, 400.0), signals.WORDS),
        signals.station(81_250, 20_111.1, "secondary", -6),
    ]
    if change:
        change(stations[0], stations[0].start_us[:, 0] > 10e6)
    capture = signals.capture(stations, 17, 100e3, pnr_db=22, ppm=3, sky=[(60, -8)])
    if tone:
        capture.samples += tone * np.exp(0.2j * np.arange(len(capture.samples)))
    blocks, coarse_pass = [], canceller.coarse_pass
    monkeypatch.setattr(
        canceller, "coarse_pass", lambda x, b, *rest: blocks.append(b) or coarse_pass(x, b, *rest)
    )
    quick = capture.measure()
    assert [block.start_us / 1e6 for block in blocks if block.start_us] == afresh_s
    monkeypatch.setattr(thresholds, "PREDICTION_SHARE", 0.0)
    slow = capture.measure()
    for one, other in zip(quick.pairs, slow.pairs, strict=True):
        assert one.measured_percent == pytest.approx(
            other.measured_percent, abs=other.uncertainty_percent
        )
    for one, other in zip(*(m.segments[0].details for m in (quick, slow)), strict=True):
        seen = np.isfinite(other.places.variance)
        std = np.sqrt(other.places.variance[seen])
        assert (np.abs(one.places.amplitude - other.places.amplitude)[seen] < std).all()
        assert (np.abs(one.bins.phasor - other.bins.phasor) < 5e-3).all()
        assert (one.symbols == other.symbols).all()
