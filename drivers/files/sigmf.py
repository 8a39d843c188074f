"""Writing SigMF as the samples come, so that whatever stops the run, they can still be read."""

import hashlib
import json
import math
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from drivers.base import Fault, Samples, StreamInfo
from drivers.errors import InputError, InstrumentError
from drivers.files.sigmf_reader import FORMAT, pair_paths

_TOP_CODE = 32767
_SPARE_BYTES = 2**24  # for the metadata and the report


class SigMFWriter:
    """Use it in a `with` block: an exception leaves the capture readable and marked unfinished.

    `path` is the recording's bare name or either of its files. `integer` stores 16-bit codes in
    place of 32-bit floats. With `expected_samples`, the free space is checked first.
    `provenance` is any JSON; it may be changed until the writer closes.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        info: StreamInfo,
        *,
        integer: bool = False,
        provenance: Mapping[str, Any] | None = None,
        description: str = "",
        expected_samples: int = 0,
        overwrite: bool = False,
    ) -> None:
        self.meta_path, self.data_path = pair_paths(Path(path))
        self.info = info
        self.provenance = dict(provenance or {})
        self.samples = 0
        self._description = description
        self._scale = _code_size(info) if integer else None
        self._faults: list[Fault] = []
        self._breaks: list[int] = []
        self._has_clipped = False
        self._digest = hashlib.sha512()
        try:
            self._make_room(expected_samples * sample_bytes(info, integer), overwrite)
            self._file = self.data_path.open("xb", buffering=0)
            self._save_meta(finished=False)
        except OSError as error:
            raise InputError(
                f"{self.data_path}: cannot be written: {error.strerror}; choose another folder"
            ) from None

    def write(self, samples: Samples, after_break: bool = False) -> None:
        with self._writing():
            if after_break and self.samples and self.samples not in self._breaks[-1:]:
                # On disk before the samples are, or a kill would hide the break.
                self._breaks.append(self.samples)
                self._save_meta(finished=False)
            left = self._encode(samples).view(np.uint8).data
            self._digest.update(left)
            while left:
                left = left[self._file.write(left) :]
        self.samples += len(samples)

    def add_faults(self, faults: Iterable[Fault]) -> None:
        """Store those that are new, at once. A growing list may be given again and again."""
        known = set(self._faults)
        if new := [fault for fault in faults if fault not in known]:
            self._faults += new
            with self._writing():
                self._save_meta(finished=False)

    def checksum(self) -> str:
        """SHA-512 of the data file so far, in hex."""
        return self._digest.hexdigest()

    def close(self, finished: bool = True) -> None:
        if not self._file.closed:
            with self._writing():
                self._file.close()
                self._save_meta(finished)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        else:
            with suppress(InstrumentError):  # the first error is the one to tell
                self.close(finished=False)

    def _make_room(self, size: int, overwrite: bool) -> None:
        existing = [path for path in (self.meta_path, self.data_path) if path.exists()]
        if existing and not overwrite:
            raise InputError(f"{existing[0]}: already exists; choose another name, or remove it")
        self.data_path.parent.mkdir(parents=True, exist_ok=True)
        check_space(self.data_path.parent, size - sum(path.stat().st_size for path in existing))
        for path in existing:
            path.unlink()

    def _encode(self, samples: Samples) -> NDArray[Any]:
        if np.iscomplexobj(samples) and not self.info.is_complex:
            raise TypeError("complex samples for a real stream")
        values = np.ascontiguousarray(samples, "<c8" if self.info.is_complex else "<f4").view("<f4")
        if self._scale is None:
            return values
        codes = np.rint(values / np.float32(self._scale))
        over = np.abs(codes) > _TOP_CODE + 1
        if over.any() and not self._has_clipped:
            self._has_clipped = True
            sample = self.samples + int(over.argmax()) // (1 + self.info.is_complex)
            detail = "samples beyond full scale were clipped when stored as integers"
            self.add_faults([Fault("clipping", sample / self.info.rate_hz, detail)])
        return np.asarray(np.clip(codes, -_TOP_CODE - 1, _TOP_CODE), "<i2")

    def _save_meta(self, finished: bool) -> None:
        """Replace the file in one step: on a full disk the earlier one stays whole."""
        draft = self.meta_path.with_name(f".{self.meta_path.name}.part")
        try:
            text = json.dumps(self._document(finished), indent=2, default=str)
            draft.write_text(text + "\n", encoding="utf-8")
            draft.replace(self.meta_path)
        finally:
            draft.unlink(missing_ok=True)

    def _document(self, finished: bool) -> dict[str, Any]:
        info, scale = self.info, self._scale
        top = {
            "core:version": "1.2.0",
            "core:datatype": f"{'rc'[info.is_complex]}{'i16' if scale else 'f32'}_le",
            "core:sample_rate": float(info.rate_hz),
            "core:sha512": self.checksum() if finished else None,
            "core:description": self._description or None,
            "core:recorder": "eloran-hil",
            "core:extensions": [{"name": "eloran", "version": f"{FORMAT}.0.0", "optional": True}],
            "eloran:format": FORMAT,
            "eloran:unfinished": not finished,
            "eloran:samples": self.samples if finished else None,
            "eloran:unit": info.unit,
            "eloran:scale": scale or 1.0,
            "eloran:full_scale": _plain(info.full_scale or (scale and scale * _TOP_CODE)),
            "eloran:step": _plain(max(info.step or 0, scale or 0) or None),
            "eloran:bandwidth_hz": _plain(info.bandwidth_hz),
            "eloran:phase_referenced": bool(info.phase_referenced),
            "eloran:start_s": _plain(info.start_s),
            "eloran:epoch": info.epoch,
            "eloran:start_uncertainty_s": float(info.start_uncertainty_s),
            "eloran:faults": [{**asdict(f), "at_s": float(f.at_s)} for f in self._faults],
            "eloran:provenance": self.provenance,
        }
        tuning = {"core:frequency": float(info.center_hz)} if info.is_complex else {}
        later = [{"core:sample_start": s, **tuning, "eloran:break": True} for s in self._breaks]
        return {
            "global": {key: value for key, value in top.items() if value is not None},
            "captures": [{"core:sample_start": 0, **tuning}, *later],
            "annotations": [],
        }

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._file.close()  # so that nothing can mark it finished
            raise InstrumentError(
                f"{self.data_path}: writing stopped after {self.samples / self.info.rate_hz:g} s: "
                f"{error.strerror}. What was captured still opens; free some space and run again"
            ) from None


def sample_bytes(info: StreamInfo, integer: bool = False) -> int:
    return (2 if integer else 4) * (1 + info.is_complex)


def check_space(folder: Path, size: float) -> None:
    """Refuse to begin what the disk of this existing folder cannot hold."""
    free = shutil.disk_usage(folder).free
    if size > 0 and size + _SPARE_BYTES > free:
        raise InputError(
            f"{folder}: the capture needs {size / 1e6:,.0f} MB of disk space and "
            f"{free / 1e6:,.0f} MB are free; shorten it, lower the rate or choose another disk"
        )


def _code_size(info: StreamInfo) -> float:
    """The finest scale that spans full scale, and divides the source's own step if it can."""
    finest = (info.full_scale or 1.0) / _TOP_CODE
    if not info.step or info.step < finest * 0.9999:
        return float(finest)
    return float(info.step / 2 ** math.floor(math.log2(info.step / finest) + 1e-3))


def _plain(value: float | None) -> float | None:
    return None if value is None else float(value)
