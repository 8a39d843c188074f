"""Detection on its own: given each station's true channel, what is decided of its pulses."""

from dataclasses import replace

import numpy as np
import pytest

from hil.analysis.detection import association, displaced
from hil.analysis.detection.canceller import InterferenceCanceller, _Entry, _State
from hil.analysis.detection.passes import _left_on
from hil.analysis.detection.pulses import NINTH
from hil.analysis.estimation.averaging import weights
from hil.analysis.frontend.blocks import MARGIN
from tests.hil.analysis.stages import (
    amplitude,
    block_of,
    estimate,
    holds,
    sent,
    solved,
    track,
)


def fit_of(master, seconds=0.4):
    (fit,), _ = solved(block_of([master], seconds), [track()])
    return fit


def under(level_db, other=None, coarse=False):
    """The fit of a master whose first group lies on one of a weaker chain."""
    block = block_of([sent(), other or sent(46400, level_db=level_db)], 0.3)
    return solved(block, [track(), track(46400, level_db=level_db)], coarse)[0][0]


@holds("OVERLAPPED_SHARE")
def test_a_pulse_is_overlapped_by_one_less_than_20_db_under_it():
    assert under(-18.5).overlapped[0, 0]
    assert not under(-21.5).overlapped[0, 0]


def is_masked(level_db):
    other = sent(46400, level_db=level_db)
    other.amplitude[1::2] = 0
    return under(level_db, other, coarse=True).masked[0, 0]


@holds("MASKED_SHARE")
def test_a_pulse_that_may_or_may_not_be_there_masks_a_stronger_one():
    assert is_masked(-15.5)
    assert not is_masked(-18.5)


@holds("CLEAR_PULSES")
def test_a_collision_is_long_if_it_leaves_few_pulses_clear():
    fit = fit_of(sent(), 3.0)

    def is_long(clear_groups):
        interference = np.ones_like(fit.interference)
        interference[:clear_groups] = 0
        return replace(fit, interference=interference).in_long_collision

    assert is_long(18)
    assert not is_long(33)


def is_outlier(size, others=1.0):
    master = sent()
    master.amplitude *= others
    master.amplitude[4, 0] *= size / others
    return fit_of(master).outlier[4, 0]


@holds("MIN_VARIANCE")
def test_among_perfect_pulses_one_may_be_5_percent_off_but_not_7():
    assert not is_outlier(1.05)
    assert is_outlier(1.07)


@holds("MAX_VARIANCE")
def test_however_ill_the_others_fit_a_pulse_8_db_up_is_an_outlier():
    assert is_outlier(amplitude(8), others=1.5)
    assert not is_outlier(amplitude(6.5), others=1.5)


@holds("MODULATED_EXCESS")
def test_phase_jitter_of_10_degrees_is_not_eurofix_but_a_third_of_its_shift_is():
    def is_modulated(degrees):
        master = sent()
        master.amplitude[:, 2:8] *= np.exp(1j * np.radians(degrees) * np.array([1, -1] * 3))
        return fit_of(master).modulated

    assert not is_modulated(10)
    assert is_modulated(13)


@holds("ENERGY_SHARE")
def test_a_place_is_empty_with_under_a_tenth_of_a_pulses_energy():
    fit = fit_of(sent())

    def has_energy(level_db):
        block = block_of([sent(level_db=level_db)], 0.4)
        return fit.has_energy(block.samples, block, fit.present)[4, 0]

    assert has_energy(-8.5)
    assert not has_energy(-11.5)


def burst(block, start_us, level_db):
    """Adds 160 µs at 50 kHz from the carrier, with this energy against a pulse of 0 dB."""
    at = MARGIN + round(start_us / 10)
    block.samples[at : at + 16] += amplitude(level_db) * 0.72 * (-1) ** np.arange(16)


@holds("LEAKAGE")
def test_an_impulse_on_a_pulse_lowers_its_weight_in_the_next_estimate():
    def weight(impulse_db):
        block = block_of([sent()], 0.4)
        burst(block, 165_000, impulse_db)
        (fit,), _ = solved(block, [track()])
        return weights(track(), _left_on(fit, 0.0)(track(), np.array([4])), 0.0)[0, 0]

    assert weight(-20) > 2 / 3
    assert weight(-12) < 1 / 3


def is_followed(level=1.0, burst_db=-100, believed=False):
    """One pulse comes 300 µs late. If `believed`, its prior kept it present where it was due."""
    master = sent()
    master.start_us[4, 3] += 300
    master.amplitude[4, 3] *= level
    block = block_of([master], 0.4)
    burst(block, 168_300, burst_db)
    (fit,), residual = solved(block, [track()])
    if believed:
        fit = replace(fit, presence=fit.grid.searched * (np.arange(10) <= NINTH) * 1.0)
        fit.residual_energy[4, 3] = 100
    grids = displaced.in_any_slot(residual, block, [fit])
    return bool(grids) and grids[0].start_us[4, 3] == pytest.approx(168_300, abs=3)


@holds("WEAKEST_DISPLACED")
def test_a_pulse_is_not_moved_onto_one_far_weaker():
    assert is_followed(0.6)
    assert not is_followed(0.3, believed=True)


@holds("STRONGEST_DISPLACED")
def test_a_pulse_is_not_moved_onto_one_far_stronger():
    assert is_followed(2.2)
    assert not is_followed(4.4)


@holds("IMPULSE_SHARE")
def test_a_pulse_is_not_moved_onto_energy_that_is_largely_wideband():
    assert is_followed(burst_db=-3.7)
    assert not is_followed(burst_db=-0.7)


@holds("IN_USE_SHARE")
def test_a_ninth_pulse_is_looked_for_if_2_groups_of_70_have_it_but_not_1():
    def is_found(on_time):
        master = sent()
        master.start_us[10, NINTH] += 300
        master.amplitude[:10, NINTH] = master.amplitude[11 + on_time :, NINTH] = 0
        block = block_of([master], 2.8)
        fits, residual = solved(block, [track()])
        return bool(displaced.in_any_slot(residual, block, fits))

    assert is_found(2)
    assert not is_found(1)


@holds("ERRATIC_SHARE")
def test_a_slot_is_erratic_with_7_pulses_of_50_out_of_place_but_not_4():
    def is_erratic(count):
        master = sent()
        master.start_us[5 : 5 + count, 3] += 300
        block = block_of([master], 2.0)
        fits, residual = solved(block, [track()])
        return bool(displaced.in_erratic_slots(residual, block, fits))

    assert is_erratic(7)
    assert not is_erratic(4)


def after_master(delay_us, level_db, code="master"):
    return estimate(track(40000, 5000 + delay_us, code, level_db), 0.4), estimate(track(), 0.4)


def is_distinct(*args):
    new, old = after_master(*args)
    return association.is_distinct(new, [old])


@holds("SIDELOBE_SHARE")
def test_a_far_weaker_track_within_a_group_is_a_code_sidelobe():
    assert is_distinct(4000, -13.5, "secondary")
    assert not is_distinct(4000, -19.5, "secondary")


@holds("SKY_WAVE_SHARE")
def test_a_late_sky_wave_is_modelled_down_to_30_db_under_its_station():
    assert is_distinct(1500, -27.5)
    assert not is_distinct(1500, -33.5)


@holds("SKY_WAVE_LIMITS")
def test_a_later_sky_wave_must_be_weaker():
    for delay_us, sky_wave_db, station_db in (450, 8, 12), (790, -5, -2.5), (2900, -22, -17):
        assert association.is_sky_wave(*after_master(delay_us, sky_wave_db))
        assert not association.is_sky_wave(*after_master(delay_us, station_db))


def with_known_master(block):
    fits, residual = solved(block, [track()])
    return _State(
        block, 1.0, block.samples, residual, [_Entry(track(), 0, fits[0].grid.estimate)], fits
    )


@holds("HIDDEN_SHARE")
def test_without_blanking_a_station_far_under_the_strongest_is_not_believed():
    def found(level_db):
        state = with_known_master(block_of([sent(), sent(46400, 20000, level_db=level_db)], 0.3))
        return InterferenceCanceller((46400,), 80e3)._acquire(state, False, blanked=False)

    assert found(-19)
    assert not found(-25)


@holds("BETTER_FIT")
def test_a_new_fit_of_the_same_stations_is_kept_only_if_it_leaves_clearly_less():
    def is_kept(old_residual_db):
        state = with_known_master(block_of([sent()], 0.3, pnr_db=30))
        state = replace(state, residual=state.residual * np.float32(amplitude(old_residual_db)))
        return InterferenceCanceller((), 80e3)._with_stations(state, []) is not None

    assert is_kept(0.75)
    assert not is_kept(0.3)
