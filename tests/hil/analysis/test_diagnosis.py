"""The causes named for a residual, a distorted pulse or a wrong clock, each from its own input."""

from dataclasses import replace

import numpy as np

from drivers.base import StreamInfo
from hil.analysis.acquisition.matched import matched
from hil.analysis.detection.canceller import BlockFit
from hil.analysis.diagnosis import diagnose
from hil.analysis.estimation.distortion import has_same_paths
from hil.analysis.estimation.shape import PROFILE_US
from hil.analysis.measurement import Profile
from hil.analysis.metrics.residual import unexplained
from tests.hil.analysis.signals import Sent, envelope
from tests.hil.analysis.stages import (
    NOISE,
    PULSE,
    amplitude,
    block_of,
    holds,
    path,
    sent,
    solved,
    track,
)


def causes(left):
    """For a master of 0 dB whose fit leaves these pulses."""
    block = block_of([sent()], 0.4)
    fits, _ = solved(block, [track()])
    residual = block_of([left], 0.4).samples
    fitted = BlockFit(block, {0: fits}, block.samples, residual, matched(residual), NOISE)
    return " ".join(unexplained(fitted, wide=True).causes)


def are_unlike(level_db, slots):
    left = sent(level_db=level_db)
    left.amplitude[:, slots:] = 0
    return "differ from one another" in causes(left)


@holds("UNLIKE_ENERGY")
def test_a_pulse_that_leaves_over_a_tenth_of_its_energy_is_unlike_the_others():
    assert are_unlike(-8.5, slots=9)
    assert not are_unlike(-11.5, slots=9)


@holds("UNLIKE_SHARE")
def test_one_pulse_of_nine_may_be_unlike_the_others_but_not_three():
    assert are_unlike(-3, slots=3)
    assert not are_unlike(-3, slots=1)


def is_unknown(level_db=-6, apart_db=0.0, stretch=1.0):
    """Four single pulses between each two groups, which alternate in level."""
    start_us = np.arange(10)[:, None] * 40000.0 + [20000, 24300, 29100, 35700]
    levels = amplitude(level_db + apart_db * np.array([0, 1, 0, 1])) * np.ones((10, 1))
    return "an unknown signal" in causes(Sent(40000, start_us, levels, stretch=stretch))


@holds("UNKNOWN_LEVEL")
def test_unknown_pulses_20_db_under_the_weakest_station_do_not_matter():
    assert is_unknown(-18.5)
    assert not is_unknown(-21.5)


@holds("STEADY_DB")
def test_pulses_of_unequal_size_are_static_and_no_transmitter():
    assert is_unknown(apart_db=1.1)
    assert not is_unknown(apart_db=2.2)


@holds("NARROWBAND_CORRELATION")
def test_bursts_of_under_half_a_pulses_length_are_static_and_no_transmitter():
    assert is_unknown(stretch=1.0)
    assert not is_unknown(stretch=0.45)


def diagnosed(spectrum, *others):
    tracks = [track(), *others]
    head, info = np.zeros(0, np.complex64), StreamInfo(100e3, 1e5, True)
    return " ".join(diagnose(head, info, Profile(spectrum, 1e-9, (PULSE,)), tracks, True).causes)


def compressed(share):
    size = envelope(PROFILE_US)
    return PULSE * np.fft.fft(size - share * size**3) / np.fft.fft(size)


@holds("MAX_COMPRESSION")
def test_a_receiver_is_overdriven_if_it_takes_over_5_percent_off_the_peak():
    assert "compressed by about 7 %" in diagnosed(compressed(0.07))
    assert not diagnosed(compressed(0.035))


def is_overdriven(echo_db):
    return "overdriven" in diagnosed(compressed(0.3) + path(350, echo_db))


@holds("DISTORTION_SHARE")
def test_overdrive_is_named_only_if_it_explains_nearly_all_of_the_distortion():
    assert is_overdriven(-33)
    assert not is_overdriven(-30)


@holds("MAX_DRIFT_SPREAD")
def test_stations_whose_envelopes_drift_apart_show_a_wrong_sample_rate():
    def with_spread(ppm):
        return diagnosed(PULSE, replace(track(46400), envelope_drift=ppm * 1e-6))

    assert "clock out of range" in with_spread(7)
    assert not with_spread(3.5)


def test_paths_are_the_same_wherever_the_ground_wave_was_taken_to_start():
    def seen(*paths):
        return Profile(sum(path(*one) for one in paths), 1e-6, (PULSE,))

    resolved = seen((0, 0), (35, -2))
    assert has_same_paths(seen((-14, -5), (21, -7)), resolved)
    assert not has_same_paths(seen((0, 0)), resolved)
