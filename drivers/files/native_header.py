"""What RigolWFM 1.6 passes over in a scope's file, and would misread without a word."""

import re
import shutil
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from drivers.errors import InputError
from drivers.files.binary import truncated
from drivers.files.extremes import PEAK_DETECT
from drivers.files.recording import Stored

_HEAD_BYTES = 8192
_FLOATS = re.compile(rb"AG(01|03|10)|RG0[13]")  # Keysight's .bin, and Rigol's copy of it
_TEKTRONIX = re.compile(rb"(\x0f\x0f|\xf0\xf0):WFM#00([123])")
_ISF = re.compile(rb"[ -~\r\n]*?:CURVE? ")
_LECROY = re.compile(rb"[ -~\r\n]{0,64}WAVEDESC\0")
_SAMPLE_MEMORY, _DHO_MEMORY = 35, 75  # bytes a sample, from benchmarks/files.py
_EXTREMA, _PEAK_DETECT = 6, 9  # LeCroy's types of record


@dataclass(frozen=True)
class NativeHeader:
    path: Path  # for RigolWFM to read
    memory_factor: float = 20  # its peak memory for each byte of the file
    unit: str | None = None
    segments: int = 1


def has_signature(head: bytes) -> bool:
    return any(form.match(head) for form in (_FLOATS, _TEKTRONIX, _ISF, _LECROY))


@contextmanager
def checked(stored: Stored) -> Iterator[NativeHeader]:
    with stored.open() as file:
        head = file.read(_HEAD_BYTES)
    if match := _ISF.match(head):
        with _isf(stored, head, match.end()) as header:
            yield header
    elif match := _LECROY.match(head):
        yield _lecroy(stored, head[match.end() - 9 :])
    elif match := _TEKTRONIX.match(head):
        at = 186 if match[2] == b"1" else 188
        width = int.from_bytes(head[15:16]) or 2
        yield NativeHeader(stored.path, _SAMPLE_MEMORY / width, _unit(head[at : at + 20]))
    elif _FLOATS.match(head):
        _refuse_nan(stored)
        yield NativeHeader(
            stored.path, (_DHO_MEMORY if head[:4] == b"RG03" else _SAMPLE_MEMORY) / 4
        )
    else:
        yield NativeHeader(stored.path)


@contextmanager
def _isf(stored: Stored, head: bytes, curve: int) -> Iterator[NativeHeader]:
    """RigolWFM averages an envelope, takes all codes as signed, and does not count them."""
    path, text = stored.path, head[:curve].decode().upper()

    def field(stem: str) -> str:
        return str((re.findall(rf'[:;]{stem}\w* "?([^;"]*)', f";{text}") or [""])[-1]).strip()

    if field("PT_F") == "ENV":
        raise InputError(f"{path}: {PEAK_DETECT}")
    block = re.match(rb"#([1-9])([0-9]+)", head[curve:])
    is_plain = field("BN_F") in ("RI", "") and field("BYT_N") in ("1", "2")
    if not (block and is_plain and field("XUN") in ("S", "")):
        raise InputError(
            f"{path}: is not a record in time of signed binary codes; save a channel as .isf on "
            "the scope, or export it as CSV"
        )
    for stem in ("XIN", "YMU", "NR_P"):
        if not re.fullmatch(r"[-+]?[0-9]+\.?[0-9]*(E[-+]?[0-9]+)?", field(stem)):
            raise InputError(f"{path}: is damaged: its header has no {stem} value; copy it again")
    digits, width = int(block[1]), int(field("BYT_N"))
    end = curve + 2 + digits + int(block[2][:digits])
    if end > stored.size:
        raise truncated(path, f"its last {end - stored.size} bytes of samples are missing")
    header = NativeHeader(path, _SAMPLE_MEMORY / width, _unit(field("YUN").encode()))
    with stored.open() as file:
        file.seek(end - 1)
        last, after = file.read(1), file.read(3)
    if last not in b"\r\n" and after in (b"", b"\n", b"\r\n"):
        yield header
        return
    # It strips the last codes if they look like line ends, so give it a copy with one more.
    with TemporaryDirectory(prefix="hil-") as folder:
        copy = Path(shutil.copyfile(path, Path(folder, "copy.isf")))
        with copy.open("r+b") as file:
            file.truncate(end)
            file.truncate(end + width)
        yield replace(header, path=copy)


def _lecroy(stored: Stored, descriptor: bytes) -> NativeHeader:
    """RigolWFM joins the segments of a sequence, and takes any record for volts against time."""
    if len(descriptor) < 346 or not descriptor[16:].startswith(b"LECROY_2"):
        return NativeHeader(stored.path)
    order = "<" if descriptor[34] else ">"
    (is_word,) = struct.unpack_from(f"{order}H", descriptor, 32)
    sparsing, _, segments = struct.unpack_from(f"{order}3i", descriptor, 136)
    (kind,) = struct.unpack_from(f"{order}H", descriptor, 316)
    if kind in (_EXTREMA, _PEAK_DETECT):
        raise InputError(f"{stored.path}: {PEAK_DETECT}")
    if descriptor[244:246].upper() not in (b"S\0", b"\0\0") or sparsing > 1:
        raise InputError(
            f"{stored.path}: is thinned, or is not a record in time; save all points of a channel"
        )
    factor = _SAMPLE_MEMORY / (2 if is_word else 1)
    return NativeHeader(stored.path, factor, _unit(descriptor[196:244]), max(segments, 1))


def _refuse_nan(stored: Stored) -> None:
    """RigolWFM turns NaN into 0 V."""
    with stored.open() as file:
        while piece := file.read(2**22):
            if (np.frombuffer(piece, "<u4", len(piece) // 4) << 1 == 0xFF800000).any():
                raise InputError(
                    f"{stored.path}: a sample is NaN; check the scope's range, and save it again"
                )


def _unit(field: bytes) -> str | None:
    return {b"V": "V", b"A": "A"}.get(field.partition(b"\0")[0].upper())
