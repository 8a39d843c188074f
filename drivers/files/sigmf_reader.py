"""SigMF recordings. The sigmf package is slow to import and maps the file, so it is not used."""

import json
import math
import re
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from drivers.files.binary import SampleType, read_spans, truncated
from drivers.files.recording import MAX_FILE_BYTES, Channel, Gap, Recording, Stored
from drivers.files.text import file_size, read_text

META, DATA = ".sigmf-meta", ".sigmf-data"
FORMAT = 1  # of the `eloran:` keys
MAX_META_BYTES = 2**26


class Section:
    """A JSON object whose values are checked as they are taken."""

    def __init__(self, values: Any, path: Path, name: str) -> None:
        if not isinstance(values, dict):
            raise InputError(f"{path}: is not SigMF metadata: {name} must be a JSON object")
        self.values, self.path = values, path

    def get(self, key: str, kind: type, default: Any = None) -> Any:
        value = self.values.get(key)
        if value is not None and not isinstance(value, kind):
            wanted = {str: "text", bool: "true or false", list: "a list", dict: "an object"}[kind]
            raise self.error(key, wanted)
        return default if value is None else value

    def number(self, key: str) -> float | None:
        value = self.values.get(key)
        if value is not None and not (type(value) in (int, float) and abs(value) < 1e30):
            raise self.error(key, "a finite number")
        return None if value is None else float(value)

    def positive(self, key: str) -> float | None:
        value = self.number(key)
        if value is not None and value < 1e-30:
            raise self.error(key, "above 0")
        return value

    def count(self, key: str, default: int = 0) -> int:
        value = self.number(key)
        if value is not None and (value < 0 or value % 1):
            raise self.error(key, "a whole number, 0 or more")
        return default if value is None else int(self.values[key])

    def sections(self, key: str) -> list["Section"]:
        return [Section(item, self.path, f"each of {key}") for item in self.get(key, list, [])]

    def error(self, key: str, wanted: str) -> InputError:
        found = json.dumps(self.values[key])[:40] if key in self.values else "missing"
        return InputError(f"{self.path}: {key} is {found}; it must be {wanted}")


def pair_paths(path: Path) -> tuple[Path, Path]:
    """The metadata and data files of a recording given by either, or by its bare name."""
    stem = path.with_suffix("") if path.suffix.lower() in (META, DATA, ".sigmf") else path
    return Path(f"{stem}{META}"), Path(f"{stem}{DATA}")


def find_meta(path: Path, is_raw: bool) -> Path | None:
    """The metadata file that `path` stands for, if it stands for one."""
    if path.suffix.lower() == META:
        return path
    if path.is_dir():  # the folder of a run
        found = sorted(path.glob(f"*{META}"))
        if len(found) == 1:
            return found[0]
    meta = pair_paths(path)[0]
    if path.suffix.lower() != DATA and path.is_file():
        return None
    if meta.is_file():
        return meta
    if path.is_file() and not is_raw:
        raise InputError(
            f"{path}: needs {meta.name} beside it; without that, give --dtype, --rate and --center"
        )
    return None


def read_pair(meta: Path) -> Recording:
    document = load_meta(read_text(meta, MAX_META_BYTES), meta)
    name = Section(document.values.get("global"), meta, "global").get("core:dataset", str)
    if name and (name != Path(name).name or "\\" in name or not name.isprintable()):
        raise InputError(f"{meta}: core:dataset must be the bare name of a file in the same folder")
    data = meta.with_name(name) if name else pair_paths(meta)[1]
    if not data.exists():
        raise InputError(f"{meta}: its samples are missing; put {data.name} beside it")
    return describe(document, Stored.file(data, file_size(data)))


def load_meta(text: str, path: Path) -> Section:
    try:
        return Section(json.loads(text), path, "the whole file")
    except json.JSONDecodeError as error:
        problem = f"line {error.lineno}: {error.msg}"
    except RecursionError:
        problem = "it is nested too deeply"
    except InputError:
        raise
    except ValueError:
        problem = "a number is too long"
    raise InputError(f"{path}: is truncated or is not JSON ({problem}); copy it again or mend it")


def describe(document: Section, stored: Stored) -> Recording:
    top = Section(document.values.get("global"), document.path, "global")
    sample = SampleType.named(top.get("core:datatype", str, ""))
    if not sample:
        raise top.error("core:datatype", "a SigMF type, such as cf32_le, ci16_le or rf32_le")
    if top.count("eloran:format") > FORMAT:
        raise InputError(f"{top.path}: was written by a newer eloran-hil; upgrade to read it")
    if stored.size > MAX_FILE_BYTES:
        raise InputError(f"{stored.path}: is past the limit of {MAX_FILE_BYTES >> 40} TiB")
    channels = sample.channels(top.count("core:num_channels", 1), stored)
    if is_ours := "eloran:format" in top.values:
        channels = tuple(_with_levels(channel, top) for channel in channels)
    rate_hz = top.positive("core:sample_rate")
    segments = document.sections("captures") or [Section({}, top.path, "")]
    starts = _starts(segments, top)
    unfinished = top.get("eloran:unfinished", bool, False)

    frame = sample.bytes * len(channels)
    headers = [segment.count("core:header_bytes") for segment in segments]
    samples, left = divmod(stored.size - sum(headers) - top.count("core:trailing_bytes"), frame)
    sha512 = top.get("core:sha512", str)
    expected = max(starts[-1], top.count("eloran:samples") if sha512 else 0)
    if samples < 0 or (not unfinished and (left or samples < expected)):
        held = f"it holds {max(samples, 0)} of {expected} samples"
        evidence = held if samples < expected else f"it ends inside a {sample.name} sample"
        raise truncated(stored.path, evidence)
    spans, offset = [], 0
    bounds = [min(start, samples) for start in (0, *starts, samples)]
    for header, (low, high) in zip([0, *headers], pairwise(bounds), strict=True):
        spans.append((offset + header, high - low))
        offset += header + (high - low) * frame

    shots, gaps, notes = _breaks(segments, starts, rate_hz)
    details = {
        name: top.get(f"core:{name}", str) for name in ("description", "hw", "author", "recorder")
    }
    return Recording(
        "SigMF",
        stored,
        samples,
        channels,
        sample.is_complex,
        lambda: read_spans(stored, spans, sample, len(channels)),
        datatype=sample.name,
        rate_hz=rate_hz,
        center_hz=_center(segments),
        bandwidth_hz=top.positive("eloran:bandwidth_hz"),
        phase_referenced=top.get("eloran:phase_referenced", bool, False),
        start_s=top.number("eloran:start_s"),
        epoch="pps" if top.get("eloran:epoch", str) == "pps" else "transmission",
        start_uncertainty_s=top.number("eloran:start_uncertainty_s"),
        levels_stated=is_ours,
        shots=tuple(shot for shot in shots if 0 < shot < samples),
        gaps=tuple(gap for gap in gaps if 0 < gap.sample < samples),
        faults=tuple(
            (f.get("kind", str, "fault"), f.number("at_s") or 0.0, f.get("detail", str, ""))
            for f in top.sections("eloran:faults")
        ),
        unfinished=unfinished,
        sha512=sha512,
        notes=notes,
        details={**details, "datetime": segments[0].get("core:datetime", str)},
        provenance=top.get("eloran:provenance", dict, {}),
    )


def _with_levels(channel: Channel, top: Section) -> Channel:
    scale = top.positive("eloran:scale") or channel.scale
    if scale > 1e6:
        raise top.error("eloran:scale", "1e6 or less")
    return replace(
        channel,
        unit=top.get("eloran:unit", str, "FS"),
        scale=scale,
        full_scale=top.positive("eloran:full_scale"),
        step=top.positive("eloran:step"),
    )


def _starts(segments: list[Section], top: Section) -> list[int]:
    """Where each segment starts in the file. Indices include core:offset, if the writer knew."""
    starts = [segment.count("core:sample_start") for segment in segments]
    if starts != sorted(starts):
        raise InputError(f"{top.path}: captures must be in the order of core:sample_start")
    offset = top.count("core:offset")
    return [start - offset for start in starts] if starts[0] >= offset else starts


def _center(segments: list[Section]) -> float | None:
    centers = {segment.number("core:frequency") for segment in segments} - {None}
    if len(centers) > 1:
        raise InputError(
            f"{segments[0].path}: core:frequency changes between captures; "
            "save the part that is tuned to 100 kHz as a recording of its own"
        )
    return centers.pop() if centers else None


def _breaks(
    segments: list[Section], starts: list[int], rate_hz: float | None
) -> tuple[list[int], list[Gap], tuple[str, ...]]:
    """A segment follows a gap if its place in the stream, or its time, has run ahead."""
    shots, gaps, unchecked = [], [], 0
    skipped = _skipped(segments[0], 0)
    timed = (starts[0], _instant(segments[0]))
    for segment, start in zip(segments[1:], starts[1:], strict=True):
        lost, instant = _skipped(segment, skipped) - skipped, _instant(segment)
        skipped += lost
        if segment.get("eloran:break", bool):
            shots.append(start)
        elif lost:
            gaps.append(Gap(start, f"core:global_index jumps by {lost} samples"))
        elif "core:global_index" in segment.values:
            pass  # a count of samples is better evidence than a host's clock
        elif instant and timed[1] and rate_hz:
            jump_s = float(instant[0] - timed[1][0]) - (start - timed[0]) / rate_hz
            if abs(jump_s) > max(0.5 / rate_hz, min(instant[1], timed[1][1])):
                gaps.append(Gap(start, f"core:datetime jumps by {jump_s:.6g} s"))
        else:
            unchecked += 1
        if instant or lost:
            timed = (start, instant)
    note = "capture segments with no time or index to check are taken as contiguous"
    return shots, gaps, (note,) if unchecked else ()


def _skipped(segment: Section, before: int) -> int:
    start = segment.count("core:sample_start")
    return segment.count("core:global_index", start + before) - start


def _instant(segment: Section) -> tuple[Fraction, float] | None:
    """core:datetime in exact seconds, and its resolution: a millisecond at worst."""
    text = segment.get("core:datetime", str, "")
    match = re.fullmatch(r"(.{19})(?:\.([0-9]{1,30}))?(Z|[-+][0-9:]+)?", text)
    try:
        whole = datetime.fromisoformat(match[1] + (match[3] or "Z")) if match else None
    except ValueError:
        whole = None
    if not match or not whole:
        return None
    digits = match[2] or "0"
    seconds = round(whole.timestamp()) + Fraction(int(digits), 10 ** len(digits))
    return seconds, min(math.pow(10, -len(digits)), 1e-3)
