"""Finds and removes what the lab adds: an offset, mains hum, and a converter's interleave spurs.

Hum is fitted as harmonics of one frequency near 50 or 60 Hz, so that the pulses' own low
frequencies stay. Interleaved converters differ in offset and gain, which repeat every few samples.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import fft, next_fast_len

from drivers.base import Block, Samples, Source, SourceWrapper, StreamInfo
from hil.acceptance.measure.estimate import Floats
from hil.analysis.frontend.blocks import segments
from waveforms.pulse import CARRIER_HZ
from waveforms.resample import Mixer

MAX_HUM_HZ = 3100.0
WAYS = 16  # interleaving of 2, 4, 8 or 16 converters repeats in this many samples

_MAINS_HZ = np.concatenate([np.arange(hz - 2.5, hz + 2.5, 0.01) for hz in (50, 60)])
_ROW_S = 50e-6  # the low frequencies are kept at about one sample in this time
_FIT_S = 0.2  # the mains' frequency is taken as steady for this long
_NAMED_S = 0.035  # a shorter capture does not tell 50 Hz from 60
_LEAST = 5e-5  # of the largest sample: smaller pickup harms no check
_WORTH_NAMING = 5e-4
_SPUR_ROWS = 4096
_MIN_RATE_HZ = 240e3
_TAPS = np.arange(-2, 4)  # of the interpolation between rows


@dataclass(frozen=True)
class _Pickup:
    """Of one segment."""

    slow: Samples  # the offset and hum, at the start of each row from −2 on
    leakage: complex  # of a mixer's oscillator: the offset of complex samples
    offsets: Floats  # (WAYS,)
    gains: Floats
    hum_hz: float  # 0 if the segment is too short to tell, or it is not the mains'
    hum: float  # its peak; without `hum_hz`, its span
    peak: float  # of the signal


class Cleaned(SourceWrapper):
    """A source without its pickup. Making it takes one pass."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        info = source.info
        self._row = WAYS * max(round(info.rate_hz * _ROW_S / WAYS), 1)
        self._found: list[_Pickup] = []
        if info.rate_hz >= _MIN_RATE_HZ and abs(info.center_hz) < 0.48 * info.rate_hz:
            self._found = [_survey(blocks, info, self._row) for blocks in segments(source)]

    def blocks(self) -> Iterator[Block]:
        if not self._found:
            yield from self._source.blocks()
            return
        lagrange, is_complex = _lagrange(np.arange(self._row) / self._row), self.info.is_complex
        for number, blocks in enumerate(segments(self._source)):
            found, done = self._found[number], 0
            mixer = Mixer(self.info.rate_hz, -self.info.center_hz)
            for samples in blocks:
                first, skip = divmod(done, self._row)
                rows = -(-(skip + len(samples)) // self._row)
                near = sliding_window_view(found.slow, len(_TAPS))[first : first + rows]
                pickup = np.ascontiguousarray(near) @ lagrange
                pickup += np.resize(found.offsets, self._row).astype(np.float32)
                own = slice(skip, skip + len(samples))
                pickup = pickup.ravel()[own]
                samples = samples - (
                    mixer.process(pickup) + found.leakage if is_complex else pickup
                )
                if (found.gains != 1).any():
                    samples /= np.resize(found.gains.astype(np.float32), own.stop)[own]
                yield Block(samples, after_break=bool(number and not done))
                done += len(samples)

    @property
    def notes(self) -> list[str]:
        notes, peak = [], max((found.peak for found in self._found), default=0.0)
        if not peak:
            return []
        if (worst := max(self._found, key=lambda found: found.hum)).hum > _WORTH_NAMING * peak:
            size = f"{100 * worst.hum / peak:.2g} % of the peak"
            notes.append(
                f"Mains hum at {worst.hum_hz:.0f} Hz and its harmonics, {size}, was removed."
                if worst.hum_hz
                else f"Mains hum or drift, which spans {size}, was removed."
            )
        if (leakage := max(abs(found.leakage) for found in self._found) / peak) > _WORTH_NAMING:
            notes.append(f"The mixer's DC offset, {100 * leakage:.2g} % of the peak, was removed.")
        offset = max(float(np.abs(found.offsets).max()) for found in self._found) / peak
        gain = max(float(np.abs(found.gains - 1).max()) for found in self._found)
        if max(offset, gain) > _WORTH_NAMING:
            notes.append(
                f"The converter's interleave spurs were removed: offsets of {100 * offset:.2g} % "
                "of the peak" + f", and gain errors of {100 * gain:.2g} %" * (gain > 0) + "."
            )
        return notes


def _lagrange(at: Floats) -> Samples:
    """(taps, points): interpolation weights for points between taps 0 and 1."""
    weights = [np.prod([(at - j) / (k - j) for j in _TAPS if j != k], axis=0) for k in _TAPS]
    return np.array(weights, np.float32)


def _survey(blocks: Iterable[Samples], info: StreamInfo, row: int) -> _Pickup:
    """Filters the segment down to one sample a row, with a Blackman-Harris window of four rows."""
    angle = 2 * np.pi * np.arange(4 * row) / (4 * row)
    kernel = np.array([0.35875, -0.48829, 0.14128, -0.01168]) @ np.cos(np.outer(range(4), angle))
    kernel = (kernel / kernel.sum()).astype(np.float32)
    mixer = Mixer(info.rate_hz, info.center_hz)
    held: Samples = np.zeros(0, np.float32)
    partial, powers, squares = [], [], []
    ways: list[Samples] = []
    total = 0j
    for samples in blocks:
        total += complex(samples.sum()) if info.is_complex else 0
        held = np.concatenate([held, mixer.process(samples) if info.is_complex else samples])
        rows, held = held[: len(held) // row * row].reshape(-1, row), held[len(held) // row * row :]
        partial.append(rows @ kernel.reshape(4, row).T)
        powers.append(rows.var(axis=1))
        if sum(map(len, ways)) < _SPUR_ROWS and not info.is_complex:
            by_way = rows[:_SPUR_ROWS].reshape(-1, row // WAYS, WAYS)
            ways.append(np.einsum("rnw,qnw->rqw", by_way, kernel.reshape(4, -1, WAYS)))
            squares.append(np.einsum("rnw,rnw->rw", by_way, by_way) / (row // WAYS))
    count = sum(map(len, partial))
    if count < 8:
        nothing = np.zeros(count + 7, np.float32)
        return _Pickup(nothing, 0j, np.zeros(WAYS), np.ones(WAYS), 0.0, 0.0, 0.0)

    def filtered(parts: list[Samples]) -> Samples:
        """Sample i is centred on the start of row i + 2."""
        every = np.concatenate(parts)
        return np.asarray(sum(every[k : len(every) - 3 + k, k] for k in range(4)))

    power = sliding_window_view(np.concatenate(powers), 4).max(axis=1)
    peak = math.sqrt(float(power.max()) * (1 if info.is_complex else 2))
    low, row_s = filtered(partial), row / info.rate_hz
    # Faulty pulses have low frequencies of their own, so the fit leans on the time between them.
    weight = np.where(power > 0.25 * power.max(), 0.1, 1.0)
    pieces = np.array_split(np.arange(len(low)), max(round(len(low) * row_s / _FIT_S), 1))
    slow, hums = [], []
    for piece in pieces:
        first = piece[0] - 4 * (piece is pieces[0])
        wanted = np.arange(first, piece[-1] + 1 + 6 * (piece is pieces[-1])) - piece.mean()
        fit, size, mains_hz = _fit_hum(
            low[piece], weight[piece], wanted * row_s, row_s, kernel, peak
        )
        slow.append(fit.astype(low.dtype))
        hums.append((size, mains_hz))
    offsets, gains = np.zeros(WAYS), np.ones(WAYS)
    if ways:
        offsets, gains = _interleaving(
            filtered(ways), np.concatenate(squares), power, info.rate_hz, peak
        )
    hum, hum_hz = sorted(hums)[len(hums) // 2]
    # At the carrier it may be the station's, and at 0 Hz the hum's fit has it.
    is_apart = min(abs(info.center_hz - CARRIER_HZ), abs(info.center_hz)) >= 20e3
    leakage = total / (count * row) * (is_apart and count * row_s >= _NAMED_S)
    return _Pickup(np.concatenate(slow), leakage, offsets, gains, hum_hz, hum, peak)


def _fit_hum(
    low: Samples, weight: Floats, wanted_s: Floats, row_s: float, kernel: Samples, peak: float
) -> tuple[Samples, float, float]:
    """A line and the harmonics that stand out, at times from the middle; their peak and frequency.

    Each harmonic's phasor may change linearly, which takes up an error in the frequency.
    """
    t_s = (np.arange(len(low)) - (len(low) - 1) / 2) * row_s
    span_s = len(low) * row_s
    line = np.polyfit(t_s / span_s, low, 1, w=weight)
    taper = np.hanning(len(low) + 2)[1:-1]
    points = next_fast_len(max(8 * len(low), 4096))
    spectrum = np.abs(fft((low - np.polyval(line, t_s / span_s)) * taper, points)) * 2 / taper.sum()
    spectrum = np.maximum(spectrum, np.roll(spectrum[::-1], 1))[: points // 2]
    f_hz = np.arange(points // 2) / (points * row_s)
    noise = float(np.median(spectrum[f_hz < 2 * MAX_HUM_HZ]))
    if span_s < _NAMED_S:  # the harmonics are not resolved, and would raise the median
        noise = float(np.quantile(spectrum[f_hz < 2 * MAX_HUM_HZ], 0.2)) * 1.8
    least = max(4 * noise, _LEAST * peak)

    mains_hz, orders = 50.0, np.arange(1, 63)
    if span_s >= _NAMED_S and spectrum.max() > least:
        harmonics_hz = np.outer(_MAINS_HZ, orders[:50])
        excess = np.maximum(np.interp(harmonics_hz, f_hz, spectrum) - least, 0)
        mains_hz = float(_MAINS_HZ[np.argmax(excess**2 @ (1 - 1e-3 * orders[:50]))])
    sizes = np.interp(orders * mains_hz, f_hz, spectrum)
    kept = (sizes > least) & (orders * mains_hz <= MAX_HUM_HZ)
    hum_hz, sizes = orders[kept] * mains_hz, sizes[kept]
    lag_s = (np.arange(len(kernel)) / len(kernel) - 0.5) * 4 * row_s
    gain = np.cos(2 * np.pi * np.outer(hum_hz, lag_s)) @ kernel

    def basis(at_s: Floats, scale: Floats) -> Floats:
        angle = 2 * np.pi * np.outer(at_s, hum_hz)
        steady = np.column_stack([np.ones(len(at_s)), np.cos(angle) * scale, np.sin(angle) * scale])
        return np.hstack([steady, steady * (at_s / span_s)[:, None]])

    # A ridge keeps the fit bounded where the capture is too short to separate the harmonics.
    design = basis(t_s, gain) * weight[:, None]
    ridge = (max(noise, 1e-6 * peak, 1e-30) ** 2 * len(low) / 4) / (10 * sizes) ** 2
    normal = design.T @ design + np.diag(np.tile(np.concatenate([[0], ridge, ridge]), 2))
    fit = basis(wanted_s, np.ones(len(gain))) @ np.linalg.solve(normal, design.T @ (low * weight))
    is_short, is_clear = span_s < _NAMED_S, bool(np.any(sizes > 2 * least))
    is_mains = not is_short and min(abs(mains_hz - 50), abs(mains_hz - 60)) < 1
    size = float(np.ptp(fit.real)) / (2 if is_mains else 1)
    return fit, size * (is_clear or (is_short and size > 5 * least)), mains_hz * is_mains


def _interleaving(
    ways: Samples, squares: Samples, power: Floats, rate_hz: float, peak: float
) -> tuple[Floats, Floats]:
    """Each way's offset and gain, from its filtered samples and its mean square, row by row."""
    power = power[: len(ways)]
    quiet = power <= 1.5 * np.quantile(power, 0.3)
    lines = np.fft.rfft(ways[quiet], axis=1)
    f_hz = np.arange(WAYS // 2 + 1) * rate_hz / WAYS
    error = lines.std(axis=0) * math.sqrt(2 / quiet.sum())  # neighbouring rows overlap
    mean = lines.mean(axis=0)
    is_spur = (np.abs(mean) > np.maximum(5 * error, _LEAST * peak)) & (f_hz > 0)
    is_spur &= np.abs(f_hz - CARRIER_HZ) > 10e3  # there it may be the station's own carrier
    offsets = np.fft.irfft(mean * is_spur) * WAYS

    # A gain error repeats in the pulses' power, but so do the carrier's low harmonics.
    strong = power > 0.01 * peak**2
    if not (is_spur.any() and strong.any()):
        return offsets, np.ones(WAYS)
    pulses = np.convolve(strong, np.ones(4))[: len(squares)] > 0
    level = np.real(ways.sum(axis=1)[np.minimum(np.flatnonzero(pulses), len(ways) - 1)])
    own = np.sum(squares[pulses] - (level[:, None] + offsets) ** 2, axis=0)
    errors = np.fft.rfft(own / own.mean()) / 2
    aliases_hz = np.abs((np.arange(5) * CARRIER_HZ + rate_hz / 2) % rate_hz - rate_hz / 2)
    is_spur &= np.abs(f_hz[:, None] - aliases_hz).min(axis=1) > 30e3
    is_spur &= np.abs(errors) > _WORTH_NAMING * WAYS
    return offsets, 1 + np.fft.irfft(errors * is_spur)
