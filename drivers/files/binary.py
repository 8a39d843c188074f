"""Sample types, and reading them in blocks. Not by memory map: mapped pages stay resident."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.recording import BLOCK_SAMPLES, MAX_CHANNELS, Channel, Stored

Span = tuple[int, int]  # byte offset, samples


@dataclass(frozen=True)
class SampleType:
    kind: str  # "f", "i" or "u"
    bits: int
    is_complex: bool
    order: str = "<"

    @classmethod
    def named(cls, name: str) -> "SampleType | None":
        """The type with this SigMF name, such as cf32_le; little-endian unless it says not."""
        match = re.fullmatch(r"([rc])(f32|f64|[iu](?:8|16|32))(_le|_be)?", name)
        if not match:
            return None
        return cls(match[2][0], int(match[2][1:]), match[1] == "c", "<>"[match[3] == "_be"])

    @property
    def name(self) -> str:
        order = "" if self.bits == 8 else "_le" if self.order == "<" else "_be"
        return f"{'rc'[self.is_complex]}{self.kind}{self.bits}{order}"

    @property
    def parts(self) -> int:
        return 1 + self.is_complex

    @property
    def bytes(self) -> int:
        return self.parts * self.bits // 8

    def channels(self, count: int, stored: Stored, first: int = 0) -> tuple[Channel, ...]:
        """Numbered channels, with integers scaled to ±1."""
        if not 1 <= count <= MAX_CHANNELS:
            raise InputError(f"{stored.path}: has {count} channels; 1 to {MAX_CHANNELS} are read")
        names = [str(first + index) for index in range(count)]
        if self.kind == "f":
            return tuple(Channel(name) for name in names)
        half = 2.0 ** (self.bits - 1)
        zero = half if self.kind == "u" else 0.0
        return tuple(Channel(name, "FS", 1 / half, zero, 1 - 1 / half, 1 / half) for name in names)

    def view(self, raw: NDArray[np.uint8]) -> NDArray[Any]:
        if self.bits != 24:
            return raw.view(f"{self.order}{self.kind}{self.bits // 8}")
        padded = np.zeros((len(raw) // 3, 4), np.uint8)
        padded[:, 1:] = raw.reshape(-1, 3)
        return np.asarray(padded.view("<i4").ravel() >> 8)


def read_spans(
    stored: Stored, spans: Iterable[Span], sample: SampleType, channels: int
) -> Iterator[NDArray[Any]]:
    """The samples of the spans, joined and cut into blocks."""
    frame = sample.bytes * channels
    size = frame * (BLOCK_SAMPLES // max(channels // 4, 1))
    shape = (-1, channels, sample.parts)
    block, filled = np.empty(size, np.uint8), 0
    with stored.open() as file:
        for offset, samples in spans:
            file.seek(offset)
            left = samples * frame
            while left:
                count = file.readinto(block.data[filled : filled + left])  # type: ignore[attr-defined]
                if not count:
                    raise InputError(f"{stored.path}: became shorter while it was being read")
                filled, left = filled + count, left - count
                if filled == size:
                    yield sample.view(block).reshape(shape)
                    block, filled = np.empty(size, np.uint8), 0
    if filled:
        yield sample.view(block[:filled]).reshape(shape)


def truncated(path: object, evidence: str, fix: str = "copy or save it again") -> InputError:
    return InputError(f"{path}: is truncated: {evidence}; {fix}")
