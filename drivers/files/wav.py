"""WAV and RF64 files: real channels, I/Q from SDR programs, and KiwiSDR's timestamped I/Q."""

import re
import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files import kiwi
from drivers.files.binary import SampleType, Span, read_spans, truncated
from drivers.files.recording import Options, Recording, Stored

MAX_OTHER_CHUNKS = 1000
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0x7FFF0000  # programs that write to a pipe leave a size near 2³¹ or 2³²


@dataclass
class _Chunks:
    others: dict[bytes, bytes] = field(default_factory=dict)
    # Packed, because a day from a KiwiSDR has two million chunks of samples.
    offsets: "array[int]" = field(default_factory=lambda: array("q"))
    sizes: "array[int]" = field(default_factory=lambda: array("q"))
    stamps: bytearray = field(default_factory=bytearray)
    unfinished: bool = False

    @property
    def spare_stamps(self) -> int:
        return len(self.stamps) // kiwi.STAMP.itemsize - len(self.sizes)


def read(stored: Stored, options: Options) -> Recording:
    with stored.open() as file:
        chunks = _walk(file, stored)
    sample, count, rate_hz = _format(chunks.others.get(b"fmt ", b""), stored)
    channels = sample.channels(count, stored, first=1)
    counts = np.array(chunks.sizes, np.int64) // (sample.bytes * count)

    def spans() -> Iterator[Span]:
        return zip(chunks.offsets, map(int, counts), strict=True)

    real = Recording(
        "WAV",
        stored,
        int(counts.sum()),
        channels,
        is_complex=False,
        read=lambda: read_spans(stored, spans(), sample, count),
        datatype=sample.name,
        rate_hz=rate_hz or None,
        notes=("its header gives no length: reading to the end",) if chunks.unfinished else (),
    )
    if count != 2 or not real.samples:
        return real
    pairs = replace(sample, is_complex=True)
    iq = replace(
        real,
        channels=channels[:1],
        is_complex=True,
        read=lambda: read_spans(stored, spans(), pairs, 1),
        datatype=pairs.name,
        center_hz=_tuning(chunks.others.get(b"auxi", b""), stored.path.name),
    )
    if chunks.stamps:
        return kiwi.describe(iq, chunks.stamps, counts)
    if options.channel is not None:
        return real
    if options.center_hz is not None or iq.center_hz is not None:
        return iq
    if _holds_rf(real.read(), options.rate_hz or rate_hz):
        note = "taking two real channels, as one holds 100 kHz; for I and Q give --center"
        return replace(real, notes=(*real.notes, note))
    note = "taking the two channels as I and Q; for one real channel give --channel"
    return replace(iq, notes=(*iq.notes, note))


def _walk(file: IO[bytes], stored: Stored) -> _Chunks:
    head = file.read(12)
    if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
        raise InputError(f"{stored.path}: is not a WAV file, or its header is truncated")
    riff_end = 8 + int.from_bytes(head[4:8], "little")
    chunks, others, offset = _Chunks(), 0, 12
    while offset + 8 <= stored.size:
        file.seek(offset)
        name, size = struct.unpack("<4sI", file.read(8))
        offset += 8
        left = stored.size - offset
        if name == b"data":
            if size == 0xFFFFFFFF and b"ds64" in chunks.others:
                size = int.from_bytes(chunks.others[b"ds64"][8:16], "little")
            elif not chunks.sizes and (
                size >= _UNKNOWN_SIZE > left or size == 0xFFFFFFFF or not size
            ):
                size, chunks.unfinished = left, True
            if size > left:
                raise truncated(stored.path, f"its last {size - left} bytes of samples are missing")
            chunks.offsets.append(offset)
            chunks.sizes.append(size)
        elif name == b"kiwi" and size == kiwi.STAMP.itemsize and not chunks.spare_stamps:
            chunks.stamps += file.read(size).ljust(size, b"\0")
        elif chunks.stamps and not (
            name.isascii() and name.decode().isprintable() and size <= left
        ):
            raise InputError(f"{stored.path}: is damaged at byte {offset - 8}; copy it again")
        elif chunks.sizes and offset > riff_end:
            break  # padding or a tag after the end
        elif (others := others + 1) > MAX_OTHER_CHUNKS:
            raise InputError(f"{stored.path}: is damaged: it has too many chunks; copy it again")
        else:
            chunks.others.setdefault(name, file.read(min(size, 64)))
        offset += size + size % 2
    if not chunks.sizes:
        raise truncated(stored.path, "it ends before its samples begin")
    if chunks.spare_stamps > 0 or (chunks.stamps and offset < riff_end < _UNKNOWN_SIZE):
        raise truncated(stored.path, "it ends before its header says")
    return chunks


def _format(chunk: bytes, stored: Stored) -> tuple[SampleType, int, float]:
    if len(chunk) < 16:
        raise InputError(f"{stored.path}: is damaged: it has no format chunk; save it again")
    tag, count, rate_hz, _, frame, bits = struct.unpack_from("<HHIIHH", chunk)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(chunk[24:26], "little")
    bits = -(-bits // 8) * 8
    known = bits in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(tag, ())
    if not known or frame != count * bits // 8:
        raise InputError(
            f"{stored.path}: is compressed or damaged (format {tag}, {count} channels, {bits} "
            "bits); save it as PCM or floating-point WAV"
        )
    kind = "f" if tag == _FLOAT else "u" if bits == 8 else "i"
    return SampleType(kind, bits, is_complex=False), count, float(rate_hz)


def _tuning(auxi: bytes, name: str) -> float | None:
    """The centre frequency, where an SDR program put it: in a chunk of its own, or the name."""
    if len(auxi) >= 36 and b"<" not in auxi[:4]:  # one program writes XML there
        return float(int.from_bytes(auxi[32:36], "little")) or None
    if match := re.match(r"(?:SDRSharp|HDSDR|SDRuno|baseband)_(?:.*_)?([0-9]+)(k?)Hz", name):
        return float(match[1]) * (1000 if match[2] else 1)
    match = re.match(r"[0-9]{8}T[0-9]{6}Z_([0-9]+)_.*iq", name)
    return float(match[1]) if match else None


def _holds_rf(blocks: Iterator[NDArray[Any]], rate_hz: float) -> bool:
    """Whether a channel has more power near 100 kHz than near 0 Hz, where I and Q have theirs."""
    if not 200e3 < rate_hz < 1e12:
        return False
    carrier, base = np.zeros(2), np.zeros(2)
    for block in islice(blocks, min(1 + int(rate_hz / 1e6), 16)):
        values = np.clip(np.nan_to_num(block[:, :, 0].astype(float)), -1e12, 1e12)
        power = np.abs(np.fft.rfft(values - values.mean(axis=0), axis=0)) ** 2
        frequency_hz = np.fft.rfftfreq(len(block), 1 / rate_hz)
        carrier += power[np.abs(frequency_hz - 100e3) < 5e3].sum(axis=0)
        base += power[np.abs(frequency_hz - 6e3) < 5e3].sum(axis=0)  # above the mains hum
    return bool((carrier > 1.5 * base).any())
