"""Cuts any stream into overlapping blocks of complex baseband at one fixed rate."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.base import Samples, Source, StreamInfo
from drivers.errors import InputError
from hil.analysis.record import record
from waveforms.resample import Downconverter, room_hz

Array = NDArray[Any]
Complexes = NDArray[np.complex64]

RATE_HZ = 100_000.0  # one sample a carrier cycle, a hundred from pulse to pulse
SAMPLE_US = 10.0
BLOCK_SAMPLES = 1_000_000
MARGIN = 3_200  # room for the groups that straddle either end
MIN_ROOM_HZ = 3_000.0


@record
class Block:
    """Samples for start_us to end_us, with a margin on each side. Times count from sample 0."""

    samples: Complexes
    start_us: float
    end_us: float
    captured_us: float  # where the real samples end and zeros follow
    cutoff_hz: float
    usable_us: float = 0.0  # where the real samples begin

    @property
    def origin_us(self) -> float:
        return self.start_us - MARGIN * SAMPLE_US

    @property
    def captured(self) -> slice:
        """The indices of real samples. It may reach past either end of `samples`."""
        first = MARGIN - round(self.start_us / SAMPLE_US)
        return slice(first, first + round(self.captured_us / SAMPLE_US))

    def locate(self, time_us: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The sample at or before each time, and the fraction of a sample that is left."""
        at = (time_us - self.origin_us) / SAMPLE_US
        index = np.floor(at)
        return index.astype(np.intp), at - index


def read_only(x: Array) -> Array:
    x.flags.writeable = False
    return x


def segments(source: Source) -> Iterator[Iterator[Samples]]:
    """The unbroken segments of a capture. Each must be read before the next."""

    def numbered() -> Iterator[tuple[int, Samples]]:
        breaks = 0
        for chunk in source.blocks():
            breaks += chunk.after_break
            yield breaks, chunk.samples

    for _, chunks in groupby(numbered(), key=lambda item: item[0]):
        yield (samples for _, samples in chunks)


def baseband_blocks(chunks: Iterable[Samples], info: StreamInfo) -> Iterator[Block]:
    """The last block takes a short remainder with it, so that none is too short to search."""
    if room_hz(info.rate_hz, info.center_hz, info.is_complex) < MIN_ROOM_HZ:
        kind = f"complex about {info.center_hz:g} Hz" if info.is_complex else "real"
        raise InputError(
            f"a capture at {info.rate_hz:g} S/s, {kind}, does not hold 97 to 103 kHz: check its "
            "rate and centre frequency, or capture real RF at 250 kS/s or more"
        )
    converter = Downconverter(info.rate_hz, info.center_hz, info.is_complex, RATE_HZ)
    held = [np.zeros(MARGIN, np.complex64)]
    count = done = 0

    def cut(samples: Complexes, length: int) -> Block:
        start_us, end_us, captured_us = (SAMPLE_US * n for n in (done, done + length, count))
        cutoff_hz, usable_us = converter.cutoff_hz, info.unusable_s * 1e6
        return Block(read_only(samples), start_us, end_us, captured_us, cutoff_hz, usable_us)

    piece = max(1, int(info.rate_hz))  # a slow stream's chunk may last many blocks
    for chunk in chunks:
        for low in range(0, len(chunk), piece):
            held.append(converter.process(chunk[low : low + piece]))
            count += len(held[-1])
            if count - done >= BLOCK_SAMPLES * 1.4:
                joined = np.concatenate(held)
                held = [joined[BLOCK_SAMPLES:]]
                yield cut(joined[: BLOCK_SAMPLES + 2 * MARGIN], BLOCK_SAMPLES)
                done += BLOCK_SAMPLES
    held.append(converter.flush())
    count += len(held[-1])
    if count > done:
        yield cut(np.concatenate([*held, np.zeros(MARGIN, np.complex64)]), count - done)
