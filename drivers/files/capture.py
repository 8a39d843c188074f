"""One channel of a file, as a source of samples that can be read again and again."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.base import Block, Fault, Samples, StreamInfo
from drivers.clipping import ClipDetector
from drivers.errors import InputError
from drivers.files.checks import Checksum, check_values, list_faults
from drivers.files.choices import choose_channel, settle, unfit
from drivers.files.extremes import PEAK_DETECT
from drivers.files.levels import infer_step
from drivers.files.recording import Options, Recording
from drivers.files.text import reading


class Capture:
    """A `Source` whose samples are in `info.unit`. Each call of `blocks` starts from sample 0.

    Clipping shows in `faults`, or if it is rare in `notes`, once the blocks have been read.
    """

    def __init__(self, recording: Recording, options: Options) -> None:
        self.recording = recording
        self.path = recording.stored.path
        self.samples = recording.samples
        self.channels = tuple(channel.name for channel in recording.channels)
        self.provenance: Mapping[str, Any] = recording.provenance  # as given to the writer
        self._checksum = Checksum(recording)
        self._column = choose_channel(recording, options.channel)
        self.channel = self.channels[self._column]
        if re.search(r"peak.?detect|(?<![a-z])(min|max)(imum)?(?![a-z])", self.channel, re.I):
            raise InputError(f"{self.path}: channel {self.channel} {PEAK_DETECT}")

        rate_hz, center_hz, notes = settle(recording, options)
        if (problem := unfit(recording, rate_hz, center_hz)) or not rate_hz:
            raise InputError(f"{self.path}: {problem}")
        self.notes = [*recording.notes, *notes]  # what was assumed, for the user to see
        if options.channel is None and len(self.channels) > 1:
            self.notes.append(
                f"reading channel {self.channel} of {', '.join(self.channels)}; "
                "choose another with --channel"
            )
        if options.swap_iq and not recording.is_complex:
            raise InputError(f"{self.path}: holds real samples, not I/Q; leave out --swap-iq")
        self._swap_iq = options.swap_iq
        if options.swap_iq:
            self.notes.append("--swap-iq: the spectrum is mirrored about the centre frequency")
        self.info = StreamInfo(
            rate_hz=rate_hz,
            center_hz=center_hz,
            is_complex=recording.is_complex,
            unit=recording.channels[self._column].unit or "V",
            full_scale=recording.channels[self._column].full_scale,
            step=self._step(),
            bandwidth_hz=recording.bandwidth_hz,
            phase_referenced=(recording.phase_referenced and not options.swap_iq)
            or not recording.is_complex,
            start_s=recording.start_s,
            epoch=recording.epoch,
            start_uncertainty_s=self._start_uncertainty_s(rate_hz),
            unusable_s=recording.unusable / rate_hz,
        )
        self.duration_s = self.samples / rate_hz
        self.faults: Sequence[Fault] = list_faults(recording, rate_hz)
        self._is_scanned = False

    def blocks(self) -> Iterator[Block]:
        self._checksum.start()
        breaks, start = self.recording.breaks, 0
        clipping = None if self._is_scanned else ClipDetector(self.info)
        with reading(self.path):
            for values in self.recording.read():
                samples = self._convert(values[:, self._column], start)
                if clipping:
                    clipping.add(samples)
                end = start + len(samples)
                inside = breaks[bisect_left(breaks, start) : bisect_left(breaks, end)]
                for index, (low, high) in enumerate(pairwise([start, *inside, end])):
                    if high > low:
                        yield Block(samples[low - start : high - start], after_break=index > 0)
                start = end
        self._checksum.verify()
        if clipping and not self._is_scanned:
            self._is_scanned = True
            if all(fault.kind != "clipping" for fault in self.faults):  # else the rig has said so
                self.faults = [*self.faults, *filter(None, [clipping.fault()])]
                self.notes += filter(None, [clipping.note()])

    def checksum(self) -> str:
        """SHA-512 of the file that holds the samples, in hex."""
        return self._checksum.value()

    def _convert(self, values: NDArray[Any], start: int) -> Samples:
        check_values(values, start, self.recording, self._column)
        channel = self.recording.channels[self._column]
        samples = np.ascontiguousarray(values - channel.zero if channel.zero else values, "f4")
        if channel.scale != 1:
            samples *= np.float32(channel.scale)
        samples[: max(self.recording.unusable - start, 0)] = 0
        samples = (samples.view(np.complex64) if self.info.is_complex else samples)[:, 0]
        return samples.conj() if self._swap_iq else samples

    def _start_uncertainty_s(self, rate_hz: float) -> float:
        """Half a sample, where a file gives a time and not how well it is known."""
        stated_s = self.recording.start_uncertainty_s
        if stated_s is None and self.recording.start_s is not None:
            return 0.5 / rate_hz
        return stated_s or 0.0

    def _step(self) -> float | None:
        """The quantisation step: as stated, or else as the samples show it."""
        recording = self.recording
        channel = recording.channels[self._column]
        if recording.levels_stated:
            return channel.step
        with reading(self.path), np.errstate(invalid="ignore"):  # NaN is refused when it is read
            blocks = islice(recording.read(), 1 if recording.datatype else None)
            step = infer_step(block[:, self._column] - channel.zero for block in blocks)
        return max(channel.step or 0, (step or 0) * channel.scale) or None
