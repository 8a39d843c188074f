"""The curves that a report draws."""

import numpy as np

from hil.analysis.detection.canceller import BlockFit
from hil.analysis.frontend.arrays import fft, power
from hil.analysis.frontend.blocks import MARGIN, RATE_HZ, SAMPLE_US, Block
from hil.analysis.measurement import Collision, Floats
from waveforms.pulse import CARRIER_HZ

MAX_POINTS = 4000
_SEGMENT = 1024


def spectrum(block: Block) -> tuple[Floats, Floats]:
    """Power density in dB per Hz, over the band that the front end passes unchanged."""
    x = block.samples[MARGIN:-MARGIN][: 300 * _SEGMENT]
    x = np.pad(x, (0, -len(x) % _SEGMENT)).reshape(-1, _SEGMENT)
    window = np.hanning(_SEGMENT)
    lines = power(fft(x * window.astype(np.float32)))
    density = lines.mean(axis=0, dtype=float) / (RATE_HZ * window @ window)
    offset_hz = np.fft.fftshift(np.fft.fftfreq(_SEGMENT, 1 / RATE_HZ))
    flat = np.abs(offset_hz) < 0.85 * block.cutoff_hz
    return CARRIER_HZ + offset_hz[flat], 10 * np.log10(np.fft.fftshift(density)[flat] + 1e-30)


def collision(fitted: BlockFit, gris_us: list[int]) -> Collision | None:
    """The meeting of two chains' pulses that shows best: both strong, about 130 µs apart."""
    block = fitted.block
    tracks = [p for tracks in fitted.stations.values() for p in tracks]
    tracks = [p for p in tracks if p.track.gri_us in gris_us]
    rows = [
        np.stack(np.broadcast_arrays(p.grid.start_us, np.abs(p.grid.gain), p.track.gri_us))[
            :,
            p.present
            & (p.grid.start_us > block.start_us + 300)
            & (p.grid.start_us < block.end_us - 900),
        ]
        for p in tracks
    ]
    table = np.concatenate([np.zeros((3, 0)), *rows], axis=1)
    start_us, level, gri_us = table[:, np.argsort(table[0])]
    gap_us = np.diff(start_us)
    merit = np.minimum(level[1:], level[:-1]) / (60 + np.abs(gap_us - 130))
    merit *= (gap_us < 300) & (np.diff(gri_us) != 0)
    if not merit.any():
        return None
    first = block.locate(start_us[[merit.argmax()]])[0][0] - 20
    shown = slice(first, first + 100)
    time_us = block.origin_us + np.arange(shown.start, shown.stop) * SAMPLE_US
    inside = (start_us > time_us[0] - 300) & (start_us < time_us[-1])
    envelopes, starts_us = {}, {}
    for gri in map(int, np.unique(gri_us[inside])):
        model = np.zeros(len(block.samples), np.complex64)
        for pulses in tracks:
            if pulses.track.gri_us == gri:
                pulses.grid.add_to(model, block, pulses.amplitude)
        envelopes[gri] = np.abs(model[shown]).astype(float)
        starts_us[gri] = start_us[inside & (gri_us == gri)]
    return Collision(time_us, np.abs(block.samples[shown]).astype(float), envelopes, starts_us)


def thinned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """At most MAX_POINTS points, keeping each run's extremes; a NaN anywhere in a run stays."""
    if len(x) <= MAX_POINTS:
        return x, y
    starts = np.linspace(0, len(x), MAX_POINTS // 2, endpoint=False).astype(np.intp)
    extremes = np.column_stack([np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)])
    return np.repeat(x[starts], 2), extremes.ravel()
