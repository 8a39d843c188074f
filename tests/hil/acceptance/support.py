"""Captures of a simulated station, and its measurement without the blind search."""

import numpy as np

from drivers.base import Block, StreamInfo
from hil.acceptance.converter import examine_levels
from hil.acceptance.groups import Grid
from hil.acceptance.pulses import measure_pulses
from hil.acceptance.settings import AcceptSettings
from hil.acceptance.simulated import SimulatedStation
from waveforms.synth import Synthesizer

GRI_US = 40_000


class Samples:
    faults = ()

    def __init__(self, samples, rate_hz, **info):
        self.samples = samples
        is_complex = np.iscomplexobj(samples)
        info = {"center_hz": 100e3 * is_complex, "phase_referenced": True, **info}
        self.info = StreamInfo(rate_hz, is_complex=is_complex, **info)

    def blocks(self):
        for start in range(0, len(self.samples), 100_003):
            yield Block(self.samples[start : start + 100_003])


def station(**keys):
    return SimulatedStation(**{"gri_us": GRI_US, "delay_us": 2345.678, **keys}).build()


def render(stations, duration_s, rate_hz=1e6, *, noise=3e-4, seed=0, ppm=0.0, is_complex=False):
    """A 0 dB station peaks at 1. With `ppm`, its intervals look that much too long."""
    synth = Synthesizer(stations, rate_hz * (1 + ppm * 1e-6), is_complex=is_complex, seed=seed)
    clean = synth.render(0, round(duration_s * rate_hz)) / np.float32(synth.scale)
    return with_noise(clean, noise, seed)


def with_noise(clean, noise, seed):
    values = clean.view(np.float32)
    drawn = np.random.default_rng(seed).standard_normal(len(values), np.float32)
    return (values + np.float32(noise) * drawn).view(clean.dtype)


def measure(sent, source, *, negative_offset=False, **settings):
    """The grid is the plan's, 3 µs off and with no clock offset, as a search might leave it."""
    number = np.arange(len(source.samples) / source.info.rate_hz * 1e6 // sent.gri_us, dtype=int)
    start_us = sent.delay_us + 3 + number * float(sent.gri_us)
    grid = Grid(sent.gri_us, sent.code, 1.0, 0 * number, number, start_us, {})
    levels = examine_levels(source)
    return measure_pulses(source, grid, levels, AcceptSettings(**settings), negative_offset)


def measured(groups=6, rate_hz=1e6, noise=3e-4, **keys):
    sent = station(**keys)
    samples = render([sent], groups * GRI_US * 1e-6, rate_hz, noise=noise)
    return measure(sent, Samples(samples, rate_hz))
