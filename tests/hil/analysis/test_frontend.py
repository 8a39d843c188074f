"""The front end on its own: noise level, carriers, and the centre of the pulses' spectrum."""

import numpy as np
import pytest

from hil.analysis.frontend.blocks import MARGIN, Block
from hil.analysis.frontend.centre import pulses_offset_hz
from hil.analysis.frontend.noise import noise_floor, noise_power
from hil.analysis.frontend.notch import find_tones, remove_tones
from tests.hil.analysis.signals import capture
from tests.hil.analysis.stages import amplitude, holds, sent, white


@holds("NOISE_QUANTILE")
def test_the_noise_level_is_steady_and_survives_pulses_half_of_the_time():
    power = np.abs(white(300, 400)) ** 2
    assert np.std([noise_power(row) for row in power]) < 0.11
    power[::2] += 1000
    assert noise_power(power.ravel()) < 3


def floor_db(noise_db):
    x = white(60_000) * amplitude(noise_db)
    return 10 * np.log10(noise_floor(x, x, peak=1.0))


@holds("DYNAMIC_RANGE")
def test_noise_is_measured_down_to_70_db_under_the_strongest_pulse():
    assert floor_db(-69) == pytest.approx(-69, abs=0.5)
    assert floor_db(-120) > -72.5


def tones_hz(above_db):
    """In a comb of equal lines 12 Hz apart, of which one is raised."""
    lines = np.zeros(1 << 16, complex)
    lines[::8] = 1
    lines[2000] *= amplitude(above_db)
    return find_tones(np.pad(np.fft.ifft(lines * (-1) ** (np.arange(1 << 16) // 8)), MARGIN))


@pytest.mark.parametrize("count", [777, 5001, 123_457])
def test_tones_are_removed_to_both_ends_of_a_capture_of_any_length(count):
    x = np.exp(2j * np.pi * np.outer([3052.4, -22_500.0], np.arange(count) / 1e5)).sum(axis=0)
    block = Block(np.pad(x, MARGIN).astype(np.complex64), 0.0, 10.0 * count, 10.0 * count, 40e3)
    left = remove_tones(block, np.zeros_like(block.samples), [3052.0, -22_500.7])
    assert np.abs(left).max() < 0.01


@holds("TONE_PROMINENCE")
def test_a_carrier_stands_well_above_the_lines_of_a_chain():
    assert not tones_hz(12.5)
    assert tones_hz(15.5) == pytest.approx([3052], abs=1)


def offset_hz(pnr_db):
    c = capture([sent()], 0.4, 100e3, pnr_db=pnr_db)
    return pulses_offset_hz(c.samples * np.exp(0.4j * np.pi * np.arange(len(c.samples))), c.info)


@holds("HUMP_PROMINENCE")
def test_pulses_20_khz_off_are_placed_only_where_they_stand_out():
    assert offset_hz(3.5) is None
    assert offset_hz(5.5) == pytest.approx(20e3, abs=1e3)
