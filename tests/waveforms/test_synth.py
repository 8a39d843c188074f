from fractions import Fraction

import numpy as np
import pytest

from waveforms import chains
from waveforms.pulse import envelope
from waveforms.station import Eurofix, Faults, Flaws, Station, TimeStep
from waveforms.synth import Synthesizer, worst_case_peak

STATIONS = [
    Station(46400, delay_us=-3333.337, ecd_us=-2.1),
    Station(66250, "secondary", 1234.5678, level_db=-6, ecd_us=1.3),
]
CODES = {"master": ("++--+-+-.+", "+--+++++.-"), "secondary": ("+++++--+", "+-+-++--")}


def by_the_formula(rate_hz, center_hz, start, count):
    """The analytic signal of STATIONS, mixed down, with time kept as a fraction."""
    origin_us = start * 10**6 / Fraction(rate_hz)
    since_us = np.arange(count) * 1e6 / rate_hz
    total = np.zeros(count, complex)
    for station in STATIONS:
        first = origin_us // station.gri_us
        for group in range(first - 1, first + int(since_us[-1] // station.gri_us) + 3):
            for slot, sign in enumerate(CODES[station.code][group % 2]):
                t = since_us + float(origin_us - group * station.gri_us - slot * 1000)
                t -= station.delay_us
                near = (t > -10) & (t < 1000)
                x = np.maximum(t[near] - station.ecd_us, 0) / 65
                pulse = x**2 * np.exp(2 - 2 * x) * np.exp(0.2j * np.pi * t[near]) / 1j
                total[near] += {"+": 1, "-": -1, ".": 0}[sign] * station.amplitude * pulse
    turns = float(origin_us * Fraction(center_hz) / 10**6 % 1) + since_us * center_hz / 1e6
    return total * np.exp(-2j * np.pi * turns)


@pytest.mark.parametrize("at_s", [-0.03, 86400, 365 * 86400])
@pytest.mark.parametrize(
    ("rate_hz", "center_hz"),
    [(200e3, 100e3), (390625.0, 87654.321), (1e6, 0), (1e8 / 93, 0)],
)
def test_samples_match_the_formula_even_after_a_year(rate_hz, center_hz, at_s):
    synth = Synthesizer(STATIONS, rate_hz, center_hz=center_hz, is_complex=bool(center_hz))
    start, count = int(at_s * rate_hz), int(0.1 * rate_hz)
    expected = synth.scale * by_the_formula(rate_hz, center_hz, start, count)
    samples = synth.render(start, count)
    assert samples.dtype == (np.complex64 if center_hz else np.float32)
    assert np.abs(expected).max() > 0.5
    assert np.abs(samples - (expected if center_hz else expected.real)).max() < 3e-7  # 1 ps


def test_half_cycle_peaks_and_standard_zero_crossing():
    synth = Synthesizer([Station(60000)], 100e6, is_complex=False, peak=1)
    samples = synth.render(0, 6500)
    published = [0.0156, 0.0832, 0.1898, 0.3153, 0.4449, 0.5687, 0.6804, 0.7762]
    assert np.abs(samples).reshape(13, 500).max(axis=1)[:8] == pytest.approx(published, abs=1e-4)
    assert samples[2999] < 0 < samples[3001]


def test_the_same_bits_whatever_the_blocks():
    stations = [*STATIONS, Station(81250, eurofix=Eurofix(), ldc=True, faults=Faults(0.3))]
    count = 2_300_000
    whole = Synthesizer(stations, 1000003.7, seed=5).render(0, count)
    for size in (997, 1 << 20):
        blocks = list(Synthesizer(stations, 1000003.7, seed=5).blocks(count, size))
        assert np.concatenate(blocks).tobytes() == whole.tobytes()
    synth = Synthesizer(stations, 1000003.7, seed=5)
    for start in (2_000_000, 1_000_000, 1_000_000):
        piece = synth.render(start, 100_000)
        assert np.array_equal(piece, whole[start : start + 100_000])
        piece[:] = 1


def test_a_pulse_longer_than_a_page_is_whole():
    synth = Synthesizer([Station(60000)], 4e9)
    t_us = np.arange(0, 2_400_000, 1000) / 4000
    assert np.abs(synth.render(0, 2_400_000)[::1000]) == pytest.approx(
        0.9 * envelope(t_us), abs=1e-6
    )


def test_coinciding_pulses_just_reach_the_peak():
    stations = [Station(gri, level_db=-k) for k, gri in enumerate((46400, 66250, 81250, 60000))]
    top = np.abs(Synthesizer(stations, 1e6, peak=1.0).render(0, 1000)).max()
    assert 0.99999 < top <= 1


def test_headroom_counts_a_chain_once_but_overlapping_stations_twice():
    chain = chains.chain("chayka-west").stations()
    assert worst_case_peak(chain) == 1
    assert worst_case_peak(chain + chains.chain("korea").stations(level_db=20)) == 11
    assert worst_case_peak([Station(60000), Station(60000, "secondary", 9900)]) == 1
    assert worst_case_peak([Station(60000), Station(60000, "secondary", 59000)]) == 2
    stepping = Station(60000, delay_us=20000, faults=Faults(time_steps=(TimeStep(1, -11000),)))
    assert worst_case_peak([Station(60000), stepping]) == 2


def test_a_shape_hook_replaces_the_envelope_within_the_headroom():
    flaws = Flaws(amplitude=(1.2,), shape=lambda t: 2j * envelope(t) + 0.01 * (t > 900))
    synth = Synthesizer([Station(60000, flaws=flaws)], 1e6)
    samples = synth.render(0, 2000)
    assert 0.89 < np.abs(samples).max() <= 0.9
    assert samples[[1065, 1950]] / synth.scale == pytest.approx([2, -0.01j], abs=1e-6)


def test_no_stations_is_silence():
    assert not Synthesizer([], 1e6).render(0, 100).any()


@pytest.mark.parametrize(
    "form", [{"rate_hz": 200e3, "is_complex": False}, {"rate_hz": 1e5, "center_hz": 0}]
)
def test_a_rate_that_would_alias_is_refused(form):
    with pytest.raises(ValueError, match="give a rate from 220000"):
        Synthesizer(STATIONS, **form)
