"""Each empirical threshold of the receiver has a case that fails when it is halved or doubled."""

import inspect
import re

import numpy as np
import pytest

from hil.analysis.estimation.shape import BODY, OMEGA
from hil.analysis.frontend.blocks import baseband_blocks
from hil.analysis.measurement import Settings
from hil.analysis.tracking import cycle, search, thresholds
from hil.analysis.tracking.demodulator import eurofix_symbols
from hil.analysis.tracking.discriminators import Schedule, Template, is_clear
from hil.analysis.tracking.lock import LockLog
from hil.analysis.tracking.pulse import Profile, ShapeFitter
from hil.analysis.tracking.samples import Samples
from hil.analysis.tracking.tracker import Output
from tests.hil.analysis.receivers import listen, received
from tests.hil.analysis.signals import station
from waveforms.eurofix import PATTERNS

PULSE = ShapeFitter(40e3, wide=True).pulses[0]
SHIFTED = np.exp(-0.2j * np.pi * np.pad(PATTERNS, ((0, 0), (2, 0))))


def delayed(delay_us):
    return PULSE * np.exp(-1j * OMEGA * delay_us)


def slips(*late_us):
    return cycle.find_step(*cycle.limited(np.array(late_us, float), np.zeros(len(late_us))))


def slip_groups():
    """Two groups that are hit are no slip, and four a cycle late are one."""
    return not slips(0, 30, 30, 0) and slips(0, 10, 10, 10, 10)


def new_shape_groups():
    """An earlier path that lasts 16 groups is taken for a hit, and one that lasts 32 is not."""

    def cycles(count):
        pulse = np.fft.ifft(PULSE + delayed(-100))[BODY]
        zero, one = np.zeros(count), np.ones(count)
        seen = cycle.Envelopes(zero, zero, one, np.outer(one, pulse), 1e-5 * one, zero)
        change = cycle.review(seen, 0, Template(PULSE), ShapeFitter(40e3, True), 1e-4, None)
        return change and change.cycles

    return (cycles(16), cycles(32)) == (None, -10)


def envelope_floor_us():
    """An envelope that rests just past half a cycle is no slip at once; one at 6 µs is."""
    return not slips(*[5.3] * 4) and slips(*[6] * 4)


def other_cycle_us():
    def counted(most_us):
        log, error_us = LockLog(60000, Settings(), True), np.linspace(0, most_us, 20)
        start_us = 60000.0 * np.arange(20)
        truth = np.array([np.arange(20), start_us, 0 * start_us, 0 * start_us])
        log.add([Output(truth[0], start_us, error_us, -0.2 * np.pi * error_us, 0.0)], truth, [])
        return log.lock(True).cycle_slips

    return (counted(5.5), counted(10)) == (0, 1)


def model_error():
    """A sky wave 27 dB down is no new shape, and one 23 dB down is."""
    small, large = (Profile(PULSE + 10 ** (db / 20) * delayed(400), 0.0) for db in (-27, -23))
    return small.is_of(Template(PULSE)) and not large.is_of(Template(PULSE))


def template_turn():
    """Eurofix left in the average does not turn the phase at lock, and a sky wave's leak does."""
    shifts_us = np.pad(PATTERNS, ((0, 0), (2, 0))).ravel()
    blurred = PULSE * np.exp(-1j * np.outer(shifts_us, OMEGA + 0.2 * np.pi)).mean(axis=0)
    turns = [
        abs(np.angle(np.vdot(Template(pulse).kernels[1], pulse)))
        for pulse in (blurred, PULSE + 0.22j * delayed(20))
    ]
    return turns[0] < 1e-6 < turns[1]


def demodulated_snr():
    """Noise over a plain station gives no odds either way, and Eurofix at 5 dB is seen."""
    noise = np.random.default_rng(0).standard_normal((128, 16)).view(complex) * 0.5**0.5
    plain = eurofix_symbols(1 + noise * 0.8**0.5, 0.8, 1.0, 0.0)
    modulated = eurofix_symbols(SHIFTED + noise * 0.3**0.5, 0.3, 1.0, 0.0)
    return not plain.log_odds.any() and modulated.log_odds[-1] > thresholds.MODULATED_LOG_ODDS


def blanked_share():
    """A hit that moves its pulse by 30 ns is kept, and one that moves it by 80 ns is not."""
    return is_clear(np.array([30, 80]) / 1591.5, 1.0, 0.0).tolist() == [True, False]


def blanked_sigmas():
    """A hit that adds 4 % to the noise power is kept, and one that adds 25 % is not."""
    return is_clear(np.sqrt([0.04, 0.25]), 1.0, 1.0).tolist() == [True, False]


def seen_share():
    """A chain on twice the GRI fills every other group; a dual-rated station most of them."""
    there, variance = np.ones((20, 8)), np.full(20, 1e-4)
    halved, blanked = (there * (np.arange(20) % n > 0)[:, None] for n in (2, 5))
    return search.is_steady(blanked, variance) and not search.is_steady(halved, variance)


def slot_coherence():
    """A blinking station has its code. One that is a slot off, or has another, does not."""
    blinking, other = (np.tile(row, (8, 1)) for row in ([0.0] * 2 + [1] * 6, [0.0] * 4 + [1] * 4))
    variance = np.full(8, 1e-4)
    return search.has_code(blinking, variance) and not search.has_code(other, variance)


def first_path_share():
    """A ground wave 9 dB under its sky wave is taken, and a path 15 dB under is not."""
    starts_us, group = [], np.arange(4)
    for level_db in (9, 15):
        captured = received([station(40000, 5000, until_s=1)], 0.2, 50, sky=[(1500, level_db)])
        (block,), samples = baseband_blocks([captured.samples], captured.info), Samples()
        samples.add(block, block.samples)
        on_sky_wave = Schedule("master", group, 6500 + 40000.0 * group, 0.0 * group, 0.0, 0.0)
        starts_us.append(search.first_path(samples, on_sky_wave, np.ones(4)).start_us[0])
    return starts_us == pytest.approx([5000, 6500], abs=10)


def acquired_turn():
    """Through jitter of 1 µs a cold start waits 32 groups to be sure of the rate."""
    sent = station(40000, 5000, until_s=3)
    sent.start_us += np.random.default_rng(1).standard_normal((len(sent.start_us), 1))
    return 1.2 < listen(received([sent], 2.3, 40), 40000).first_lock_s < 1.6


def acquired_drift_us():
    """At 20 dB it takes 12 groups to know the envelope's rate, and two more to lock."""
    heard = listen(received([station(40000, 5000, until_s=1)], 0.6), 40000)
    return 0.45 < heard.first_lock_s < 0.6


EMPIRICAL = re.findall(r"^(\w+) =", inspect.getsource(thresholds).split("# Empirical")[1], re.M)


@pytest.mark.parametrize("name", EMPIRICAL)
def test_holds_and_fails_when_halved_or_doubled(name, monkeypatch):
    holds, value = globals()[name.lower()], getattr(thresholds, name)
    assert holds()
    for factor in (0.5, 2):
        monkeypatch.setattr(thresholds, name, factor * value)
        assert not holds(), factor
