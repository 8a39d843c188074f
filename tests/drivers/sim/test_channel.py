"""The channel against closed forms: a Gaussian burst can be written down at any time and rate."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import signal, stats

from drivers.base import StreamInfo
from drivers.sim.channel import Channel, ChannelSettings
from waveforms.pulse import envelope

COMPLEX = StreamInfo(400e3, 100e3, True)
REAL = StreamInfo(1e6, 0.0, False)
FORMS = [COMPLEX, REAL, StreamInfo(195312.5, 97656.25, True), StreamInfo(1234567.0, 0.0, False)]


def bursts(info, t_s):
    """Every 10 ms a Gaussian envelope on the carrier, as sent at these times."""
    z = np.exp(-(((t_s % 0.01 - 0.005) / 40e-6) ** 2) + 2j * np.pi * 100e3 * t_s)
    return z if info.is_complex else z.real


def sampled(info, duration_s, sent_at=lambda t: t):
    t = np.arange(round(duration_s * info.rate_hz)) / info.rate_hz
    x = bursts(info, sent_at(t))
    return x * np.exp(-2j * np.pi * info.center_hz * t) if info.is_complex else x


def through(x, source=COMPLEX, target=None, *, count=None, seed=0, cuts=(), **settings):
    channel = Channel(ChannelSettings(**settings), source, target or source, seed, 0.5)
    blocks = list(channel.stream(np.split(x, cuts), count or len(x)))
    return np.concatenate([block.samples for block in blocks]), blocks, channel.faults


@pytest.mark.parametrize(("source", "target"), list(itertools.product(FORMS, FORMS)))
def test_delay_gain_and_clock_between_any_two_forms(source, target):
    expected = 0.5 * sampled(target, 0.2, lambda t: t / (1 + 37e-6) - 123.4567e-6)
    y, _, _ = through(
        sampled(source, 0.21),
        source,
        target,
        count=len(expected),
        delay_us=123.4567,
        clock_ppm=37,
        gain_db=20 * np.log10(0.5),
    )
    assert y.dtype == (np.complex64 if target.is_complex else np.float32)
    assert np.abs(y - expected).max() < 4e-4  # of a peak of 0.5: 1.3 ns of carrier phase


@pytest.mark.parametrize("ppm", [-200, -0.01, 5])
def test_clock_offset_holds_over_many_frames(ppm):
    y, _, _ = through(sampled(COMPLEX, 1), clock_ppm=ppm)
    assert np.abs(y - sampled(COMPLEX, 1, lambda t: t / (1 + ppm * 1e-6))).max() < 4e-4


@pytest.mark.parametrize("info", [COMPLEX, REAL])
def test_time_steps_and_an_outage(info):
    steps = [{"at_s": 0.3, "step_us": -7.7}, {"at_s": 0.1, "step_us": 30_001.23}]
    y, _, faults = through(
        sampled(info, 0.5), info, time_steps=steps, outages=[{"at_s": 0.15, "duration_s": 0.05}]
    )
    expected = sampled(info, 0.5, lambda t: t - 30_001.23e-6 * (t >= 0.1) + 7.7e-6 * (t >= 0.3))
    expected[round(0.15 * info.rate_hz) : round(0.2 * info.rate_hz)] = 0
    assert np.abs(y - expected).max() < 4e-4
    assert not faults  # they happen to the signal, and the receiver cannot know


@pytest.mark.parametrize("info", [COMPLEX, REAL])
def test_sky_wave_is_a_late_copy(info):
    y, _, _ = through(sampled(info, 0.2), info, sky_wave={"delay_us": 42.6, "level_db": 10})
    expected = sampled(info, 0.2) + 10**0.5 * sampled(info, 0.2, lambda t: t - 42.6e-6)
    assert np.abs(y - expected).max() < 1e-3


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("info", [COMPLEX, REAL])
def test_band_pass_matches_an_analogue_butterworth_solved_in_time(info, order):
    fine = StreamInfo(20e6, 0.0, False)
    edges = 2 * np.pi * np.array([0.088, 0.113])  # radians per µs
    system = signal.butter(order, edges, "bandpass", analog=True)
    x = sampled(fine, 0.0056)[96_000:]
    _, rf, _ = signal.lsim(system, x, np.arange(len(x)) / 20)
    band = {"low_hz": 88e3, "high_hz": 113e3, "order": order}
    y, _, _ = through(sampled(info, 0.01), info, band_pass=band)
    n = np.arange(round(0.0048 * info.rate_hz), round(0.0056 * info.rate_hz))
    ours = (y[n] * np.exp(2j * np.pi * info.center_hz * n / info.rate_hz)).real
    assert np.abs(ours - rf[:: round(20e6 / info.rate_hz)]).max() < 1e-3


@pytest.mark.parametrize("info", [COMPLEX, REAL])
def test_snr_is_the_carrier_at_25_us_over_the_noise_in_20_khz(info):
    y, _, _ = through(np.zeros(400_000), info, snr_db=17, gain_db=-20)
    hz, density = signal.welch(y, info.rate_hz, nperseg=4000, return_onesided=not info.is_complex)
    noise = density[np.abs(hz + info.center_hz - 100e3) < 10e3].mean() * 20e3
    carrier = (0.05 * envelope(25)) ** 2 / (1 if info.is_complex else 2)
    assert 10 * np.log10(carrier / noise) == pytest.approx(17, abs=0.15)


@pytest.mark.parametrize("info", [COMPLEX, REAL])
def test_interferers_in_the_receivers_band_are_added(info):
    tones = [{"frequency_hz": 77.5e3, "level_db": -20}, {"frequency_hz": 900e3}]
    y, _, _ = through(np.zeros(100_000), info, interferers=tones)
    tone = 0.05 * np.exp(2j * np.pi * (77.5e3 - info.center_hz) * np.arange(len(y)) / info.rate_hz)
    assert np.abs(y - (tone if info.is_complex else tone.real)).max() < 1e-6


@pytest.mark.parametrize("info", [COMPLEX, REAL])
def test_atmospherics_have_their_rate_size_and_spread(info):
    lightning = {"rate_per_s": 1000, "level_db": 6, "spread_db": 5}
    y, _, _ = through(np.zeros(round(info.rate_hz)), info, atmospherics=lightning)
    at = np.flatnonzero(y)
    assert len(at) == pytest.approx(1000, abs=100)
    assert stats.kstest(np.diff(at) / info.rate_hz * 1000, "expon").pvalue > 0.01
    # One impulse through an ideal 20 kHz band, as an envelope.
    alone = np.zeros(10_000, y.dtype)
    alone[0] = 1
    hz = np.fft.fftfreq(len(alone), 1 / info.rate_hz) + info.center_hz
    peak = np.abs(np.fft.ifft(np.fft.fft(alone) * (np.abs(hz - 100e3) < 10e3))).max()
    sizes_db = 20 * np.log10(np.abs(y[at]) * peak * (1 if info.is_complex else 2) / 0.5)
    assert (np.median(sizes_db), sizes_db.std()) == pytest.approx((6, 5), abs=0.6)


def test_quantisation_rounds_and_clipping_is_reported():
    x = 0.3 * sampled(COMPLEX, 0.3)
    y, _, faults = through(x, bits=8, full_scale=0.5)
    assert not faults
    assert np.array_equal(y.real * 256, np.rint(y.real * 256))
    assert np.abs((y - x).real).max() <= 0.5001 / 256

    x[: round(0.1 * COMPLEX.rate_hz)] = 0
    y, _, faults = through(2 * x, bits=8, full_scale=0.5)
    assert y.real.max() == 127 / 256
    assert [(f.kind, round(f.at_s, 3)) for f in faults] == [("clipping", 0.105)]


@pytest.mark.parametrize("silent", [False, True])
def test_lost_samples(silent):
    x = np.arange(400_000, dtype=np.float32)
    losses = [{"at_s": at_s, "duration_s": 0.1, "silent": silent} for at_s in (0.3, 0.05, 9)]
    y, blocks, faults = through(x, REAL, lost_samples=losses, count=len(x) + 10)
    assert np.array_equal(y[:-10], np.r_[x[:50_000], x[150_000:300_000]])
    assert [b.samples[0] for b in blocks if b.after_break] == ([] if silent else [150_000, 0])
    assert [(f.kind, f.at_s) for f in faults] == ([] if silent else [("gap", 0.05), ("gap", 0.2)])


EVERYTHING = {
    "delay_us": 3.3,
    "gain_db": -3,
    "snr_db": 20,
    "clock_ppm": 5,
    "band_pass": {},
    "sky_wave": {"delay_us": 50},
    "interferers": [{"frequency_hz": 85e3}],
    "atmospherics": {},
    "bits": 16,
    "outages": [{"at_s": 0.1, "duration_s": 0.01}],
    "time_steps": [{"at_s": 0.2, "step_us": 10}],
    "lost_samples": [{"at_s": 0.25, "duration_s": 0.01}],
}


@pytest.mark.parametrize("target", [COMPLEX, REAL])
def test_output_depends_on_the_seed_and_not_on_block_size(target):
    x = sampled(COMPLEX, 0.8).astype(np.complex64)
    kept = x.copy()
    whole, cut, other = (
        through(x, COMPLEX, target, seed=seed, cuts=cuts, **EVERYTHING)[0]
        for seed, cuts in [(1, ()), (1, (0, 1, 1, 777, 65_536, 200_001)), (2, ())]
    )
    assert np.array_equal(whole, cut)
    assert not np.array_equal(whole, other)
    assert np.array_equal(x, kept)


def test_memory_is_bounded_even_across_a_long_loss():
    settings = ChannelSettings(delay_us=5, lost_samples=[{"at_s": 1, "duration_s": 8}])
    endless = (np.ones(50_000, np.complex64) for _ in itertools.count())
    tracemalloc.start()
    count = sum(
        len(b.samples) for b in Channel(settings, COMPLEX, COMPLEX).stream(endless, 8_000_000)
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 4_800_000
    assert peak < 12e6  # the stream is 64 MB
