"""Streaming changes of rate and centre frequency. None of them moves a pulse in time."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from waveforms.pulse import CARRIER_HZ

Samples = NDArray[Any]

_KAISER_BETA = 7.5  # 76 dB of stop band
_KAISER_SPAN = 2.4  # half the filter's length times the width of its transition
_PHASES = 4096
_GATHER = 1 << 17  # taps gathered at a time, so that they stay in cache


def lowpass(t_s: ArrayLike, cutoff_hz: float, passband_hz: float | None = None) -> Samples:
    """Impulse response of the resampler's filter, per second: a Kaiser-windowed sinc."""
    t = np.asarray(t_s, dtype=np.float64)
    edge = t / _half_length_s(cutoff_hz, passband_hz)
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - edge**2, 0))) / np.i0(_KAISER_BETA)
    return np.asarray(2 * cutoff_hz * np.sinc(2 * cutoff_hz * t) * window * (np.abs(edge) < 1))


def _half_length_s(cutoff_hz: float, passband_hz: float | None) -> float:
    flat_hz = 0.75 * cutoff_hz if passband_hz is None else passband_hz
    return _KAISER_SPAN / (2 * (cutoff_hz - flat_hz))


class Resampler:
    """y[n] = (h ∗ x)(n / rate_out − delay), for any ratio of rates; x is zero before it starts.

    h is flat to `passband_hz` (default: 0.75 of the cutoff) and 6 dB down at `cutoff_hz`
    (default: 0.4 of the lower rate). The wider the gap between them, the faster it runs.
    """

    def __init__(
        self,
        rate_in_hz: float,
        rate_out_hz: float,
        *,
        cutoff_hz: float | None = None,
        passband_hz: float | None = None,
        delay_s: float = 0.0,
    ) -> None:
        cutoff_hz = cutoff_hz or 0.4 * min(rate_in_hz, rate_out_hz)
        self._step = Fraction(rate_in_hz) / Fraction(rate_out_hz)
        self._origin = -Fraction(delay_s) * Fraction(rate_in_hz)
        self._half = math.ceil(_half_length_s(cutoff_hz, passband_hz) * rate_in_hz)
        self._inputs = self._outputs = 0
        self._first = math.floor(self._origin) - self._half + 1  # the index of the first one held
        self._held: Samples = np.zeros((1, max(-self._first, 0)), np.float32)

        def taps(offset: Samples) -> Samples:
            response = lowpass(offset / rate_in_hz, cutoff_hz, passband_hz)
            return np.asarray(response / response.sum(axis=-1, keepdims=True), np.float32)

        # A ratio of small numbers repeats its taps, which makes the filter a matrix product.
        inputs, outputs = self._step.numerator, self._step.denominator
        self._matrix: Samples | None = None
        if outputs <= 128 and inputs * outputs <= 1 << 16:
            repeat = max(1, min(2 * self._half // inputs, 16 // outputs))
            self._row_in, self._row_out = inputs * repeat, outputs * repeat
            at = float(self._origin - self._first) + np.arange(self._row_out) * inputs / outputs
            self._reach = math.floor(at[-1]) + self._half + 1  # inputs that one row needs
            self._matrix = taps(np.arange(self._reach) - at[:, None]).T.copy()
        else:
            phases = max(2, min(_PHASES, math.ceil(_PHASES * 4 * cutoff_hz / rate_in_hz)))
            at = self._half - 1 + np.arange(phases + 1) / phases
            self._table = taps(np.arange(2 * self._half) - at[:, None])

    def process(self, x: Samples) -> Samples:
        """All outputs that the input so far determines."""
        skip = max(self._first - self._inputs, 0)
        self._inputs += len(x)
        parts = _joined(self._held, x[skip:])
        y = self._gather(parts) if self._matrix is None else self._multiply(parts, self._matrix)
        self._outputs += y.shape[1]
        first = math.floor(self._origin + self._outputs * self._step) - self._half + 1
        self._held, self._first = parts[:, first - self._first :].copy(), first
        if len(y) == 1:
            return np.asarray(y[0])
        z = np.empty(y.shape[1], np.complex64)
        z.real, z.imag = y
        return z

    def flush(self) -> Samples:
        """The rest, so that the output lasts at least as long as the input did."""
        remaining = max(math.ceil(self._inputs / self._step) - self._outputs, 0)
        padding = 2 * self._half + math.ceil(max(self._origin, Fraction(0)) + self._step) + 1
        if self._matrix is not None:
            padding += self._reach + self._row_in
        return self.process(np.zeros(padding, np.float32))[:remaining]

    def _multiply(self, parts: Samples, matrix: Samples) -> Samples:
        if parts.shape[1] < self._reach:
            return parts[:, :0]
        rows = sliding_window_view(parts, self._reach, axis=1)[:, :: self._row_in]
        y = np.empty((*rows.shape[:2], self._row_out), np.float32)
        apart = -(-self._reach // self._row_in)  # BLAS takes rows in place only if none overlap
        for k in range(apart):
            np.matmul(rows[:, k::apart], matrix, out=y[:, k::apart])
        return y.reshape(len(y), -1)

    def _gather(self, parts: Samples) -> Samples:
        width = 2 * self._half
        start = self._origin + self._outputs * self._step - (self._first + self._half - 1)
        count = max(math.ceil((parts.shape[1] - width + 1 - start) / self._step), 0)
        y = np.empty((len(parts), count), np.float32)
        if not count:
            return y
        spare = np.hstack([parts, parts[:, :1]])  # for rounding
        windows = sliding_window_view(spare, width, axis=1)
        stride = max(_GATHER // width, 1)
        for low in range(0, count, stride):
            at = float(start) + np.arange(low, min(low + stride, count)) * float(self._step)
            whole = at.astype(np.intp)
            phase = ((at - whole) * (len(self._table) - 1) + 0.5).astype(np.intp)
            taps = self._table.take(phase, axis=0)
            for out, part in zip(y, windows, strict=True):
                out[low : low + stride] = np.einsum("nt,nt->n", part[whole], taps)
        return y


def _joined(held: Samples, x: Samples) -> Samples:
    """x after what is held, as rows of real and imaginary parts: the taps are real."""
    count = held.shape[1]
    parts = np.empty((2 if np.iscomplexobj(x) else len(held), count + len(x)), np.float32)
    parts[: len(held), :count], parts[len(held) :, :count] = held, 0
    parts[0, count:] = x.real
    if len(parts) == 2:
        parts[1, count:] = x.imag
    return parts


class Mixer:
    """y[n] = x[n]·exp(j2π·shift·n / rate), with no phase error however long it runs."""

    _RUN = 1 << 15

    def __init__(self, rate_hz: float, shift_hz: float) -> None:
        self._cycles = Fraction(shift_hz) / Fraction(rate_hz)
        ramp = np.exp(2j * np.pi * float(self._cycles) * np.arange(self._RUN))
        self._ramp = ramp.astype(np.complex64)
        self._done = 0

    def process(self, x: Samples) -> Samples:
        if not self._cycles:
            return np.asarray(x, np.complex64)
        y = np.empty(len(x), np.complex64)
        low = 0
        while low < len(x):
            run, offset = divmod(self._done + low, self._RUN)
            high = min(low + self._RUN - offset, len(x))
            phasor = np.exp(2j * np.pi * float(run * self._RUN * self._cycles % 1))
            np.multiply(x[low:high], self._ramp[offset : offset + high - low], out=y[low:high])
            y[low:high] *= np.complex64(phasor)
            low = high
        self._done += len(x)
        return y


def room_hz(rate_hz: float, center_hz: float, is_complex: bool) -> float:
    """From the carrier to the stream's nearer band edge; negative if it is out of band."""
    if is_complex:
        return rate_hz / 2 - abs(center_hz - CARRIER_HZ)
    above = CARRIER_HZ % (rate_hz / 2)
    return min(above, rate_hz / 2 - above)


class Downconverter:
    """Real RF or complex samples to baseband about 100 kHz, a pulse keeping its peak."""

    def __init__(
        self, rate_hz: float, center_hz: float, is_complex: bool, rate_out_hz: float
    ) -> None:
        self.cutoff_hz = min(0.4 * rate_out_hz, 0.96 * room_hz(rate_hz, center_hz, is_complex))
        self._gain = np.float32(1 if is_complex else 2)
        self._mixer = Mixer(rate_hz, (center_hz if is_complex else 0.0) - CARRIER_HZ)
        self._resampler = Resampler(rate_hz, rate_out_hz, cutoff_hz=self.cutoff_hz)

    def process(self, x: Samples) -> Samples:
        y = self._resampler.process(self._mixer.process(x))
        return y if self._gain == 1 else y * self._gain

    def flush(self) -> Samples:
        return np.asarray(self._resampler.flush() * self._gain, np.complex64)
