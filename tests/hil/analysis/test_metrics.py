"""The metrics on their own: from fitted pulses to steps, arrivals and overlap."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.base import StreamInfo
from hil.analysis.acquisition.matched import matched
from hil.analysis.detection.canceller import BlockFit
from hil.analysis.detection.pulses import DATA, NINTH
from hil.analysis.measurement import Settings
from hil.analysis.metrics.station import StationLog
from hil.analysis.metrics.steps import StepFinder
from hil.analysis.segment import SegmentAnalysis
from tests.hil.analysis.signals import SLOTS_US
from tests.hil.analysis.stages import NOISE, block_of, holds, sent, solved, track


def steps_us(step_us, snr_db=60, silent_s=0):
    group = np.arange(40) + np.repeat([0, 25 * silent_s], 20)
    start_us = (group * 40000 + np.repeat([0, step_us], 20))[:, None] + SLOTS_US
    finder = StepFinder()
    finder.add(group, start_us, np.ones(start_us.shape, bool))
    return [step.step_us for step in finder.above_noise(snr_db)]


@holds("MIN_STEP_US")
def test_a_step_of_under_a_third_of_a_us_is_not_reported():
    assert steps_us(0.45) == pytest.approx([0.45])
    assert not steps_us(0.2)


@holds("STEP_NOISE_US")
def test_at_20_db_noise_may_make_a_step_of_2_us():
    assert steps_us(3, snr_db=20) == pytest.approx([3])
    assert not steps_us(1.5, snr_db=20)


@holds("WANDER_US_PER_S")
def test_a_clock_may_wander_2_us_in_20_s_of_silence():
    assert steps_us(3.2, silent_s=20) == pytest.approx([3.2])
    assert not steps_us(1.7, silent_s=20)


def fitted(stations, tracks, seconds):
    block = block_of(stations, seconds)
    fits, residual = solved(block, tracks)
    by_id = {number: [fit] for number, fit in enumerate(fits)}
    return BlockFit(block, by_id, block.samples - residual, residual, matched(residual), NOISE)


def result(block_fit, fit):
    log = StationLog(fit, Settings(), wide=True, referenced=True)
    log.add([fit], block_fit, fit.track)
    return log.result(0.0)


def with_slot(slot, groups):
    """The result for a master that has a pulse in this slot in so many of 30 groups."""
    block_fit = fitted([sent()], [track()], 1.2)
    (fit,) = block_fit.stations[0]
    fit.presence[:, slot] = np.arange(30) < groups
    return result(block_fit, fit)


@holds("NINTH_PULSE_SHARE")
def test_a_master_with_2_ninth_pulses_in_30_groups_has_nine_and_with_1_eight():
    assert with_slot(NINTH, 2).pulses_per_group == 9
    assert with_slot(NINTH, 1).pulses_per_group == 8


@holds("DATA_PULSE_SHARE")
def test_a_data_pulse_may_be_lost_in_half_the_groups_but_a_few_strays_are_none():
    assert with_slot(DATA, 14).data_pulse
    assert not with_slot(DATA, 6).data_pulse


@holds("MAX_ECD_US")
def test_the_carrier_gives_the_arrival_unless_it_is_nearly_half_a_cycle_from_the_envelope():
    def arrival_us(ecd_us):
        block_fit = fitted([sent()], [track()], 0.3)
        (fit,) = block_fit.stations[0]
        true = fit.grid.estimate
        early = replace(true, gain=true.gain * np.exp(0.2j * np.pi * ecd_us))
        return result(block_fit, replace(fit, grid=replace(fit.grid, estimate=early))).arrival_us

    assert arrival_us(3) == pytest.approx(4997)
    assert arrival_us(4.6) == pytest.approx(5000)


@holds("TIMING_FLOOR_US")
def test_without_noise_the_overlap_is_uncertain_by_a_few_tenths_of_a_us_on_each_hit():
    block_fit = fitted([sent(), sent(60000, 5100)], [track(), track(60000, 5100)], 0.3)
    analysis = SegmentAnalysis(Settings(), 80e3, StreamInfo(100e3, 1e5, True))
    analysis._canceller.process = lambda _: block_fit
    analysis.add(block_fit.block, 0, 0.0)
    pair = analysis.finish(block_fit.block.samples)[0].pairs[0]
    assert pair.measured_percent == pytest.approx(100 * 220 / 320 / 3)  # every third group is hit
    assert 0.2 < 220 * pair.uncertainty_percent / pair.measured_percent < 0.4
