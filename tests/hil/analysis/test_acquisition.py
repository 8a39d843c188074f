"""Acquisition on its own: from matched-filter outputs to tracks."""

import numpy as np
import pytest

from hil.analysis.acquisition import folding, ranking
from hil.analysis.acquisition.matched import blank_and_limit, is_noise, matched
from hil.analysis.acquisition.search import _shortlist, search
from hil.analysis.acquisition.tuning import tunings
from hil.analysis.acquisition.verification import is_station, verify
from tests.hil.analysis.stages import amplitude, block_of, holds, sent, track, white


def outputs(stations, seconds, pnr_db=20, offset_hz=0.0, **others):
    x = block_of(stations, seconds, pnr_db, **others).samples
    return matched(x * np.exp(2j * np.pi * offset_hz / 1e5 * np.arange(len(x))).astype(x.dtype))


def gris_us(tracks):
    return sorted(found.gri_us for found in tracks)


@holds("RESIDUAL_PEAKS")
def test_a_residual_is_searched_again_for_25_pulses_a_second_but_not_for_6():
    def with_pulses(count):
        m = white(100_000)  # five seconds
        m[:count] += 10
        return m

    assert is_noise(with_pulses(30), 1.0)
    assert not is_noise(with_pulses(125), 1.0)


def passed(residual_db, known_db=None):
    """The share of one output that reaches the search. Levels are above the noise."""
    residual, model = white(1000), np.zeros(1000, np.complex64)
    residual[500] = amplitude(residual_db)
    model[100 if known_db is None else 500] = amplitude(known_db or 20)
    return abs(blank_and_limit(residual, model, 1.0)[500] / residual[500])


@holds("BLANKING_SNR")
def test_the_residual_is_kept_under_a_weak_pulse_and_suppressed_under_a_strong_one():
    assert passed(0, known_db=20) > 2 / 3
    assert passed(0, known_db=27) < 0.4


@holds("MODEL_ERROR")
def test_a_residual_30_db_under_a_known_pulse_is_an_error_of_its_model():
    assert passed(28.5, known_db=60) == 0
    assert passed(31.5, known_db=60) > 0


@holds("LIMITER_SIGMAS")
def test_the_limiter_passes_peaks_of_noise_and_cuts_an_impulse_by_30_db():
    assert passed(6) == pytest.approx(1)
    assert passed(40) < amplitude(-30)


def score(pnr_db, carriers):
    """Of a chain in the ranking, among carriers that are each 30 dB under its pulses."""
    m = outputs([sent(73570)], 1.0, pnr_db)
    for cycles in np.random.default_rng(1).uniform(-0.5, 0.5, carriers):
        m += 0.03 * np.exp(2j * np.pi * cycles * np.arange(len(m)))
    return ranking.rank_gris(ranking.autocorrelation(m), 0.0)[0][ranking.GRIS_US == 73570].item()


@holds("LINE_LIMIT")
def test_the_ranking_keeps_the_lines_of_a_weak_chain_and_limits_carriers():
    assert score(5, carriers=0) > 55
    assert score(0, carriers=30) > 0.91 * score(0, carriers=0)


@holds("SHORTLIST_SHARE")
def test_a_gri_that_scores_far_under_the_best_waits_for_the_next_search():
    sigmas = np.zeros(len(ranking.GRIS_US))
    sigmas[np.searchsorted(ranking.GRIS_US, [50000, 60000, 70000])] = 100, 28, 14
    assert _shortlist(sigmas, 10e6, first=False, thorough=True) == [50000, 60000]


@pytest.mark.parametrize("first", [True, False])
def test_a_chain_on_an_unlisted_gri_is_found(first):
    m = outputs([sent(73570)], 0.8, pnr_db=5)
    assert gris_us(search(m, 0.0, (), [] if first else [track()], thorough=True)) == [73570]


def offsets_hz(inverted):
    """What the tuning search makes of a master 200 Hz off, with some of 16 pulses inverted."""
    master = sent()
    master.amplitude[::2, :inverted] *= -1
    m = outputs([master], 0.4, offset_hz=200)
    correlation = ranking.autocorrelation(m)
    score, _ = ranking.rank_gris(correlation, 0.0)
    found = tunings(np.pad(m, folding.PAD), correlation, score, ())
    return [tuning.carrier_offset * 1e6 / (2 * np.pi) for tuning in found if tuning]


@holds("CODE_MATCH")
def test_a_wrong_phase_code_is_not_taken_for_a_carrier_offset():
    assert offsets_hz(inverted=0)[:1] == pytest.approx([200], abs=2)
    assert not offsets_hz(inverted=2)


@holds("TUNING_GAIN")
def test_a_period_that_fits_two_gris_takes_the_likely_one_unless_another_chain_disagrees():
    """GRI 90000 at +55 ppm has the period of GRI 90010 at −56 ppm."""

    def found(*stations):
        m = outputs(stations, 1.0, offset_hz=195, ppm=55)
        return gris_us(search(m, 0.0, (90010,), [], thorough=True))

    assert found(sent(90000)) == [90010]
    assert found(sent(90000), sent(46400, 20000, level_db=-5)) == [46400, 90000]


def verified(level_db, seen_db):
    """A second candidate, which the fold saw at `seen_db`, beside a station of 0 dB."""
    m = outputs([sent(), sent(46400, 20000, level_db=level_db)], 0.4, pnr_db=40)
    candidates = track(), track(46400, 20000, level_db=seen_db)
    return 46400 in gris_us(verify(m, 0.0, [(one, 20.0) for one in candidates]))


@holds("WEAKEST_SHARE")
def test_a_candidate_20_db_under_the_strongest_waits_until_that_is_cancelled():
    assert verified(-17, seen_db=-17)
    assert not verified(-23, seen_db=-23)


@holds("REMAINING_SHARE")
def test_a_candidate_that_was_mostly_another_station_is_dropped():
    assert verified(-13.5, seen_db=-6)
    assert not verified(-19.5, seen_db=-6)


def with_weak_slots(count, level):
    """Forty groups in which so many of the 16 places of A and B are at this level."""
    pair = np.where(np.arange(16) < count, level, 1 + 0j).reshape(2, 8)
    return is_station(np.tile(pair, (20, 1)), np.arange(40), 20.0)


@holds("SLOT_SHARE")
def test_a_slot_10_db_down_is_filled_and_one_16_db_down_is_empty():
    assert with_weak_slots(6, amplitude(-10))
    assert not with_weak_slots(6, amplitude(-16))


@holds("FILLED_SLOTS")
def test_a_blinking_secondary_is_a_station_and_ten_places_of_16_are_not():
    assert with_weak_slots(4, 0.01)
    assert not with_weak_slots(6, 0.01)


@holds("GROUP_COHERENCE")
def test_hits_in_every_third_group_are_no_station():
    def with_others_at(level):
        u = np.tile([1 + 0j, level, level], 20)[:, None] * np.ones(8)
        return is_station(u, np.arange(60), 20.0)

    assert with_others_at(0.25)
    assert not with_others_at(0.07)
