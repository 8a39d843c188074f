"""The receiver stands alone: it is causal, finds its own station, and reads its own data."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import hil
from drivers.files import open_capture
from hil.analysis.measurement import Settings
from hil.analysis.pipeline import analyze
from hil.analysis.tracking.lock import LockLog
from hil.analysis.tracking.loop import Loop
from hil.analysis.tracking.slips import SlipEvidence
from hil.analysis.tracking.tracker import Output
from tests.hil.analysis.receivers import listen, received
from tests.hil.analysis.signals import WORDS, Sent, station, with_eurofix
from tests.hil.runs import config, no_figures  # noqa: F401
from tests.waveforms.test_ldc import ON_AIR
from waveforms import ldc


def series(captured, gri_us, **settings):
    measurement = captured.measure(**settings)
    (at,) = [k for k, found in enumerate(measurement.stations) if found.gri_us == gri_us]
    return measurement.stations[at], measurement.traces.series[at][0]


def test_later_samples_change_nothing_that_a_cold_receiver_put_out_earlier():
    def air(step_us, level_db):
        sent = [with_eurofix(station(60000, 1234.5), WORDS), station(46400, 777.7, level_db=3)]
        sent[0].start_us += step_us * (sent[0].start_us > 2.5e6)
        sent[1].amplitude *= 10 ** (level_db / 20 * (sent[1].start_us > 2.5e6))
        return received(sent, 4, 25)

    one, other = (series(air(*change), 60000, start="cold")[1] for change in ((0, 0), (1.5, 6)))
    before = int(np.sum(one.time_s < 2.49))
    assert np.isfinite(one.toa_ns[:before]).sum() > 20
    np.testing.assert_array_equal(one.toa_ns[:before], other.toa_ns[:before])
    np.testing.assert_array_equal(one.time_s[:before], other.time_s[:before])
    assert other.toa_ns[-1] - one.toa_ns[-1] > 500


def test_where_a_capture_ends_changes_nothing_before_it():
    whole = received([station(60000, 1234.5)], 14.5, 5)
    short, long = (
        listen(replace(whole, samples=whole.samples[:n]), 60000) for n in (1_150_000, None)
    )
    np.testing.assert_allclose(short.toa_us, long.toa_us[: len(short.toa_us)], rtol=0, atol=1e-6)


def test_jitter_comes_through_the_loop_and_is_no_data_channel():
    sent = station(60000, 1234.5, until_s=15)
    jitter_us = np.random.default_rng(3).standard_normal(len(sent.start_us))
    sent.start_us += jitter_us[:, None]
    found, _ = series(received([sent], 15, 40), 60000, time_constant_s=0.5)
    theta, time_us, rate_us, loop_us = np.exp(-0.06 / 0.5), 0.0, 0.0, []
    for late_us in jitter_us[2:252]:
        error_us = np.sin(0.2 * np.pi * (late_us - time_us - rate_us)) / (0.2 * np.pi)
        time_us += rate_us + (1 - theta**2) * error_us
        rate_us += (1 - theta) ** 2 * error_us
        loop_us.append(time_us)
    settled = np.polynomial.Polynomial.fit(range(18, 250), loop_us[18:], 1)
    expected_ns = 1e3 * np.std(loop_us[18:] - settled(np.arange(18, 250)))
    assert found.lock.toa_std_ns == pytest.approx(expected_ns, rel=0.05)
    assert (found.data_channel, found.lock.events) == (None, [])


@pytest.mark.parametrize(("level_db", "snr_db"), [(9, 30), (20, 30), (15, 8)])
def test_one_hit_on_all_eight_pulses_does_not_break_lock(level_db, snr_db):
    """The other master has the same code, and arrives in opposite phase."""
    other = station(69140, 1000 + 20 * (60000 - 69140) - 35, level_db=level_db)
    heard = listen(received([station(60000, 1000), other], 2, snr_db), 60000, warm_us=1000)
    assert heard.events == []
    assert np.isfinite(heard.toa_us[1:]).all()


@pytest.mark.parametrize(("tuning_hz", "ppm"), [(250, 100), (-250, 100), (0, -100), (1.3, 0)])
def test_a_cold_start_holds_when_mistuned_and_off_in_rate(tuning_hz, ppm):
    sent = [with_eurofix(station(60000, 61234.5), WORDS), station(46400, 777.7)]
    heard = listen(received(sent, 6, 20, tuning_hz, ppm=ppm), 60000)
    assert (heard.events, heard.identified) == ([], True)
    assert heard.first_lock_s < 1.7
    period_us = 60000 * (1 + ppm * 1e-6)
    late_us = (heard.time_s[-1] * 1e6 - 61234.5 * (1 + ppm * 1e-6) + 100) % period_us - 100
    assert abs(late_us) < 3
    assert np.std(np.diff(heard.toa_us[-40:])) < 0.05
    assert [int(frame.data, 16) for frame in heard.eurofix.frames] == WORDS[1:]


def test_cold_receivers_of_one_chain_each_report_their_own_station():
    sent = [station(60000, 500), *(station(60000, d, "secondary", -6) for d in (12000, 83000.4))]
    measurement = received(sent, 3, 25, sky=[(60, 6)]).measure(start="cold")
    for found, (own,) in zip(measurement.stations, measurement.traces.series, strict=True):
        assert 0.3 < found.lock.time_to_lock_s < 2.1
        assert (found.lock.fraction, found.lock.events) == (1, [])
        assert own.toa_ns[-1] == pytest.approx(1e3 * found.arrival_us, abs=100)
    assert len(measurement.stations) == 3


def test_time_to_lock_includes_a_false_lock():
    """The ground wave comes on late, so the receiver first locks on the sky wave."""
    ground = station(60000, 1000)
    ground.amplitude *= ground.start_us > 1.5e6
    heard = listen(received([ground, station(60000, 1082.5)], 5, 30), 60000)
    assert heard.first_lock_s < 0.6
    assert heard.toa_us[[12, -1]] == pytest.approx([1082.5, 1000], abs=2)
    log = scored(heard, 1000)
    assert 1.5 < log.time_to_lock_s < 4.5
    assert (log.fraction, log.events) == (1, [])


def scored(heard, due_us):
    log, start_us = LockLog(60000, Settings(start="cold"), True), heard.time_s * 1e6
    group = np.arange(len(start_us))
    truth = np.array([group, due_us + 60000.0 * group, 0 * start_us, 0 * start_us])
    phase = -0.2 * np.pi * np.nan_to_num(heard.toa_us - due_us)
    log.add([Output(group, start_us, heard.toa_us, phase, 0.0)], truth, heard.events)
    return log.lock(heard.identified)


def test_noise_and_other_chains_give_a_cold_receiver_nothing_to_lock_on():
    others = [station(60000, 500, "secondary"), station(40000, 3000), station(60030, 9000)]
    assert listen(received(others, 4.2, 30), 60000).first_lock_s == np.inf


def test_a_hit_in_the_first_groups_is_no_ground_wave():
    other = station(69140, 1000 + 4 * (60000 - 69140) - 110, level_db=11)
    heard = listen(received([station(60000, 1000), other], 1, 30), 60000, warm_us=1000)
    assert heard.events == []


def test_a_slip_of_a_weak_station_is_not_taken_for_drift():
    sent = station(60000, 1234.5)
    sent.start_us += 10 * (sent.start_us[:, :1] > 3e6)
    found, _ = series(received([sent], 9, 0), 60000)
    assert [event.cycles for event in found.lock.events if event.kind == "cycle_slip"] == [1]


@pytest.mark.parametrize(("at_s", "cycles"), [(1.5, 1), (3, -1), (4.5, 1)])
def test_a_slip_too_weak_to_show_leaves_the_cycle_unidentified(at_s, cycles):
    sent = station(90000, 1234.5)
    sent.start_us += 10 * cycles * (sent.start_us[:, :1] > at_s * 1e6)
    found, _ = series(received([sent], 6, -5), 90000)
    assert (found.lock.cycle_slips, found.lock.cycle_identified) == (0, False)


@pytest.mark.parametrize(("step_us", "drift_us", "ruled_out"), [(10, 0, False), (0, 0.3, True)])
def test_drift_that_is_allowed_for_hides_no_slip_and_is_none(step_us, drift_us, ruled_out):
    evidence, group = SlipEvidence(), np.arange(300)
    evidence.add(drift_us * group, step_us * (group > 75), np.full(300, 0.008), 0.1)
    assert evidence.rules_out_slips == ruled_out


def test_a_weak_station_is_identified_in_a_capture_long_enough():
    assert listen(received([station(40000, 1234.5)], 20, -5), 40000, warm_us=1234.5).identified


@pytest.mark.parametrize("count", [200, 3000])
def test_slips_in_noise_are_ruled_out_no_more_often_than_stated(count):
    """Envelopes as at −5 dB, on an unknown line. The longer run is judged in parts."""
    rng, weight = np.random.default_rng(count), np.full(count, 0.01)

    def ruled_out(step_us):
        evidence, group = SlipEvidence(), np.arange(count)
        late_us = rng.normal(3, 10, count) + step_us * (group >= rng.integers(count))
        gate_us = rng.normal(0, 0.01) * group
        for rows in np.array_split(group, count // 100):
            evidence.add(gate_us[rows], late_us[rows], weight[rows], 0.01)
        return evidence.rules_out_slips

    assert np.mean([ruled_out(step_us) for step_us in (10, -10) * 50]) <= 0.05
    assert np.mean([ruled_out(0) for _ in range(50)]) > (0.4 if count < 1000 else 0.9)


@pytest.mark.parametrize(("delay_us", "other_gri_us"), [(5, 69140), (-37.5, 61000), (12.5, 47300)])
def test_groups_that_start_together_do_not_set_the_phase_or_the_gain(delay_us, other_gri_us):
    """The first group is hit in all eight pulses, and the second in some or none."""
    sent = [station(60000, 1000), station(other_gri_us, 1000 + delay_us, level_db=12)]
    heard = listen(received(sent, 1.5, 25), 60000, warm_us=1000)
    assert heard.events == []
    assert heard.first_lock_s < 0.5
    assert abs(heard.toa_us[np.isfinite(heard.toa_us)][0] - 1000) < 1


@pytest.mark.parametrize(("delay_us", "level_db"), [(152.5, 20), (-152.5, 0)])
def test_a_chain_that_slides_by_is_not_learned_as_part_of_the_pulse(delay_us, level_db):
    other = station(60000 + int(np.sign(delay_us)) * 10, 1000 + delay_us, level_db=level_db)
    heard = listen(received([station(60000, 1000), other], 5.5, 40), 60000, warm_us=1000)
    assert "cycle_slip" not in dict(heard.kinds)
    assert np.nanmax(np.abs(heard.toa_us - 1000)) < 2.5


def test_a_search_after_a_loss_does_not_take_the_next_gri():
    """Its period is within the clock's range, but not that of the first lock."""
    gone = station(95000, 1000)
    gone.amplitude *= gone.start_us < 1e6
    heard = listen(received([gone, station(95010, 30000)], 3.5, 30), 95000, warm_us=1000)
    assert heard.kinds == [("loss", 0)]


def test_a_lock_on_another_station_is_no_lock_and_no_scatter():
    """It is one GRI early for a while, in the other code; and is then found a pair early."""
    group = np.arange(200)
    toa_us = 1000 + 0.01 * (-1.0) ** group - 60000 * (group >= 100) - 60000 * (group >= 150)
    start_us, log = 1000 + 60000.0 * group, LockLog(60000, Settings(), True)
    numbered = group + (group >= 100) + (group >= 150)
    truth = np.array([group, start_us, 0 * start_us, 0 * start_us])
    log.add([Output(numbered, start_us, toa_us, 0 * start_us, 0.0)], truth, [])
    lock = log.lock(True)
    assert (lock.fraction, lock.toa_std_ns) == (0.75, pytest.approx(10, rel=0.02))


def test_one_group_moves_the_loop_by_a_cycle_at_most():
    hit = np.full((1, 8), 1e6j)
    loop, _ = Loop(60000, 2.0, 0.0, 0.0, steps=1000).run(hit, np.ones(1), 1e-3)
    assert (loop.time_us, loop.rate_us) == pytest.approx((-10, -0.15), abs=0.01)


def test_a_sky_wave_that_fades_in_is_no_slip():
    ground, sky = station(60000, 1234.5), station(60000, 1304.5, level_db=8)
    sky.amplitude *= np.clip(sky.start_us / 8e6, 0, 1)
    heard = listen(received([ground, sky], 9), 60000, warm_us=1234.5)
    assert heard.events == []
    assert np.nanmax(np.abs(heard.toa_us - 1234.5)) < 0.1


@pytest.mark.parametrize("step_db", [-6, 20])
def test_gain_control_follows_a_step_in_level(step_db):
    sent = station(60000, 1234.5)
    sent.amplitude *= 10 ** (step_db / 20 * (sent.start_us > 1.5e6))
    heard = listen(received([sent], 4, 30), 60000, warm_us=1234.5, time_constant_s=0.5)
    assert heard.events == []
    assert np.nanmax(np.abs(heard.toa_us - 1234.5)) < 0.05


def test_ninth_pulse_messages_come_through_and_a_spoilt_one_does_not():
    plain = station(40000, 500, "secondary", until_s=3)
    symbol = np.resize(np.roll(ON_AIR, 2), len(plain.start_us))
    symbol[30:40] = (symbol[30:40] + 5) % 32
    data_us = plain.start_us[:, 0] + 8000 + 1.25 * (symbol % 8) + 50.625 * (symbol // 8)
    sent = Sent(40000, np.c_[plain.start_us, data_us], plain.amplitude[:, [*range(8), 7]])
    found, _ = series(received([with_eurofix(sent, WORDS), station(66250)], 3), 40000)
    assert [m.symbols for m in found.ldc] == [ON_AIR[:24].tolist(), ON_AIR[48:].tolist()]
    assert [m.starts_s for m in found.ldc] == pytest.approx([0.0005, 1.9205], abs=1e-5)


def test_salwa_tells_the_time(shared):
    (path,) = (shared / "recordings").glob("*QTR*")
    messages = [m for found in analyze(open_capture(path), Settings()).stations for m in found.ldc]
    assert [symbol for message in messages for symbol in message.symbols] == ON_AIR.tolist()
    assert [(m.type, m.fields["message_count"]) for m in messages] == [
        (15, 1007358735 + k) for k in range(3)
    ]


def test_a_run_reports_its_messages_and_writes_its_series(tmp_path):
    data = config({"ldc": True, "eurofix": True, "name": "=A, x"}, None, duration_s=3)
    (found,) = hil.run(data, out=tmp_path).stations
    assert [m.symbols for m in found.ldc] == [list(ldc.encode(ldc.time_message(n))) for n in (0, 1)]
    assert "message_count 1" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert abs(found.lock.toa_bias_ns) < 6
    with (tmp_path / "tracking.csv").open(encoding="utf-8", newline="") as file:
        first, *rows = csv.DictReader(file)
    assert list(first) == ["station", "gri_us", "time_s", "toa_ns", "locked"]
    assert (first["station"], first["toa_ns"], first["locked"]) == ("'=A, x", "", "0")
    assert len(rows) == 3e6 // found.gri_us
    assert {row["locked"] for row in rows} == {"1"}
    toa_ns = [float(row["toa_ns"]) for row in rows]
    assert toa_ns == pytest.approx([1e3 * found.arrival_us] * len(rows), abs=30)
