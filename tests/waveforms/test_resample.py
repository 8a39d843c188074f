import numpy as np
import pytest

from waveforms.pulse import envelope
from waveforms.resample import Downconverter, Mixer, Resampler


def stream(stage, x, block):
    parts = [stage.process(x[low : low + block]) for low in range(0, len(x), block)]
    return np.concatenate([*parts, stage.flush()])


@pytest.mark.parametrize("delay_s", [0.0, 123.4e-6, -77.7e-6, -3e-3])
@pytest.mark.parametrize(
    ("rate_in", "rate_out"),
    [(4e5, 1e5), (2.5e5, 1e5), (1e5, 1e6), (4e5, 400_002.0), (12_000.6, 1e5), (1e7, 1e5)],
)
def test_a_tone_keeps_its_level_and_phase(rate_in, rate_out, delay_s):
    tone = np.exp(2j * np.pi * 3e3 * np.arange(int(0.03 * rate_in)) / rate_in)
    y = stream(Resampler(rate_in, rate_out, delay_s=delay_s), tone, 997)
    t = np.arange(len(y)) / rate_out
    inside = (t > 0.005) & (t < 0.02)
    assert 0 <= len(y) - len(tone) * rate_out / rate_in <= 1 + max(delay_s, 0) * rate_out
    assert np.abs(y - np.exp(2j * np.pi * 3e3 * (t - delay_s)))[inside].max() < 1e-3


@pytest.mark.parametrize("rate_out", [1e5, 99_999.7])
def test_block_size_does_not_matter(rate_out):
    x = np.random.default_rng(1).standard_normal(5000).astype(np.float32)
    whole, small = (stream(Resampler(4e5, rate_out), x, block) for block in (5000, 7))
    np.testing.assert_allclose(small, whole, atol=1e-3)


def test_mixer_keeps_phase_across_blocks():
    mixer = Mixer(1e6, -123_456.7)
    y = np.concatenate([mixer.process(np.ones(n)) for n in (5, 70_000, 30_000)])
    np.testing.assert_allclose(y, np.exp(-2j * np.pi * 0.1234567 * np.arange(len(y))), atol=1e-5)


def test_real_rf_becomes_the_envelope_with_the_phase_of_its_delay():
    t_us = np.arange(2000) - 502.5
    y = stream(Downconverter(1e6, 0, False, 1e5), envelope(t_us) * np.sin(0.2 * np.pi * t_us), 333)
    expected = envelope(t_us[::10]) * -1j * np.exp(-0.2j * np.pi * 502.5)
    assert np.abs(y - expected).max() < 0.01
