"""Oscilloscopes' own binary files, read by RigolWFM. It holds a whole record in memory."""

import gc
import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.extremes import PEAK_DETECT, holds_extremes
from drivers.files.native_header import NativeHeader, checked
from drivers.files.recording import BLOCK_SAMPLES, Channel, Recording, Stored
from drivers.files.table import SCREEN_NOTE, SCREEN_SAMPLES
from drivers.files.text import file_size
from drivers.files.timebase import simplest_rate

SUFFIXES = (".bin", ".wfm", ".trc", ".isf")
_RAW = "if it holds raw samples, give --dtype, --rate and --center"


def read(stored: Stored) -> Recording:
    # Rohde & Schwarz describes the samples of NAME.Wfm.bin in NAME.bin; either may be given.
    path = stored.path.with_name(re.sub(r"(?i)\.wfm(?=\.bin$)", "", stored.path.name))
    if path != stored.path and not path.is_file():
        raise InputError(f"{stored.path}: needs {path.name} beside it")
    described = Stored.file(path, file_size(path))
    if (payload := path.with_suffix(".Wfm.bin")).is_file():
        stored = Stored.file(payload, file_size(payload))
    with checked(described) as header:
        _require_memory(stored, header)
        recording = _describe(_load(path, header.path), stored, header)
    if recording.samples > BLOCK_SAMPLES:
        gc.collect()  # RigolWFM's copies of the record refer to one another
    return recording


def _describe(waveform: Any, stored: Stored, header: NativeHeader) -> Recording:
    path = stored.path
    traces = [c for c in waveform.channels if c.volts is not None and len(c.volts)]
    if not traces:
        raise InputError(f"{path}: holds no analog channel; save one that is turned on")
    if waveform.frame_count > 1:
        raise InputError(f"{path}: holds {waveform.frame_count} frames; turn FastFrame off")
    first, notes = traces[0], []
    kept = [c for c in traces if c is first or _is_sampled_alike(c, first)]
    if left_out := [c.name for c in traces if c not in kept]:
        notes.append(f"leaving out {', '.join(left_out)}, sampled otherwise than {first.name}")
    samples = len(first.volts)
    if samples <= SCREEN_SAMPLES:
        notes.append(SCREEN_NOTE)
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.stack([c.volts for c in kept], axis=1, dtype=np.float32, casting="same_kind")

    def blocks() -> Iterator[NDArray[Any]]:
        for low in range(0, samples, BLOCK_SAMPLES):
            yield values[low : low + BLOCK_SAMPLES, :, None].copy()

    if holds_extremes(block[:, :, 0] for block in blocks()):
        raise InputError(f"{path}: {PEAK_DETECT}")
    interval_s, start_s = float(first.seconds_per_point), float(first.times[0])
    length = samples // header.segments
    return Recording(
        f"oscilloscope {path.suffix.lower()}".strip(),
        stored,
        samples,
        tuple(Channel(c.name.replace(" ", ""), header.unit or _unit(c)) for c in kept),
        is_complex=False,
        read=blocks,
        # Some formats hold the interval as a float32, which is up to 60 ppb out.
        rate_hz=simplest_rate(interval_s, interval_s * 2**-24)
        if 1e-30 < interval_s < 1e30
        else None,
        start_s=start_s if abs(start_s) < 1e30 else None,
        shots=tuple(range(length, samples, length)) if length else (),
        notes=tuple(notes),
        refusal="holds spectrum-view I/Q data, not a voltage record; save the analog channel"
        if waveform.iq_info
        else None,
        details={"instrument": str(waveform.header_name)},
    )


def _load(path: Path, readable: Path) -> Any:
    try:
        import RigolWFM
    except ImportError:
        raise InputError(
            f"{path}: an oscilloscope's own format needs RigolWFM: "
            f"pip install 'eloran-hil[scopes]'; {_RAW}"
        ) from None
    model = None
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            model = RigolWFM.detect_model(str(readable))
            return RigolWFM.Wfm.from_file(str(readable), model)
    except MemoryError:
        raise _too_large(path, "ran out while it was being read") from None
    except Exception as error:  # its parsers raise whatever the bytes provoke
        reason = re.split(r"\. |\n", str(error))[0][:160]
    if model is None:
        raise InputError(
            f"{path}: is not in a known oscilloscope format, or is truncated; export it as CSV, "
            f"or {_RAW}"
        )
    if "Peak Detect" in reason:
        raise InputError(f"{path}: {PEAK_DETECT}")
    if "egmented" in reason:
        raise InputError(f"{path}: holds segments; turn segmented memory off, or export it as CSV")
    raise InputError(
        f"{path}: is truncated or damaged, or of a kind that is not read ({reason}); "
        "copy it again, or export it as CSV"
    )


def _is_sampled_alike(one: Any, other: Any) -> bool:
    spans_s = (float(trace.times[-1]) - float(trace.times[0]) for trace in (one, other))
    return len(one.volts) == len(other.volts) and math.isclose(*spans_s, rel_tol=1e-6)


def _unit(trace: Any) -> str | None:
    return {"v": "V", "a": "A"}.get(getattr(trace.unit, "name", "").lower())


def _require_memory(stored: Stored, header: NativeHeader) -> None:
    """Linux kills a process that takes too much, and no message could follow."""
    needed = stored.size * header.memory_factor
    if (free := free_bytes()) and needed > free:
        problem = (
            f"is short: reading it takes about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} are free"
        )
        raise _too_large(stored.path, problem)


def free_bytes() -> int | None:
    """On Linux: what is available, within the container's limit."""
    limits = []
    with suppress(OSError):
        found = re.findall(r"MemAvailable: *([0-9]+)", Path("/proc/meminfo").read_text())
        limits += [1024 * int(kib) for kib in found]
        limits += map(int, re.findall("[0-9]+", Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=None)


def _too_large(path: Path, problem: str) -> InputError:
    return InputError(
        f"{path}: memory {problem}; save fewer channels or points, or export it as CSV, "
        "which is read in blocks"
    )
