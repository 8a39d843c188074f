"""One channel of a file, as a source of samples that can be read again and again."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.base import Block, Fault, Samples, StreamInfo
from drivers.errors import InputError
from drivers.files.checks import Checksum, check_values, list_faults
from drivers.files.choices import choose_channel, settle, unfit
from drivers.files.levels import infer_levels
from drivers.files.recording import Options, Recording
from drivers.files.text import reading


class Capture:
    """A `Source` whose samples are in `info.unit`. Each call of `blocks` starts from sample 0."""

    def __init__(self, recording: Recording, options: Options) -> None:
        self.recording = recording
        self.path = recording.stored.path
        self.samples = recording.samples
        self.channels = tuple(channel.name for channel in recording.channels)
        self.provenance: Mapping[str, Any] = recording.provenance  # as given to the writer
        self._checksum = Checksum(recording)
        self._column = choose_channel(recording, options.channel)
        self.channel = self.channels[self._column]

        rate_hz, center_hz, notes = settle(recording, options)
        if (problem := unfit(recording, rate_hz, center_hz)) or not rate_hz:
            raise InputError(f"{self.path}: {problem}")
        self.notes = [*recording.notes, *notes]  # what was assumed, for the user to see
        if options.channel is None and len(self.channels) > 1:
            self.notes.append(
                f"reading channel {self.channel} of {', '.join(self.channels)}; "
                "choose another with --channel"
            )
        step, full_scale = self._levels()
        self.info = StreamInfo(
            rate_hz=rate_hz,
            center_hz=center_hz,
            is_complex=recording.is_complex,
            unit=recording.channels[self._column].unit or "V",
            full_scale=full_scale,
            step=step,
            bandwidth_hz=recording.bandwidth_hz,
            phase_referenced=recording.phase_referenced or not recording.is_complex,
            start_s=recording.start_s,
            epoch=recording.epoch,
            start_uncertainty_s=self._start_uncertainty_s(rate_hz),
        )
        self.duration_s = self.samples / rate_hz
        self.faults: Sequence[Fault] = list_faults(recording, rate_hz)

    def blocks(self) -> Iterator[Block]:
        self._checksum.start()
        breaks, start = self.recording.breaks, 0
        with reading(self.path):
            for values in self.recording.read():
                samples = self._convert(values[:, self._column], start)
                end = start + len(samples)
                inside = breaks[bisect_left(breaks, start) : bisect_left(breaks, end)]
                for index, (low, high) in enumerate(pairwise([start, *inside, end])):
                    if high > low:
                        yield Block(samples[low - start : high - start], after_break=index > 0)
                start = end
        self._checksum.verify()

    def checksum(self) -> str:
        """SHA-512 of the file that holds the samples, in hex."""
        return self._checksum.value()

    def _convert(self, values: NDArray[Any], start: int) -> Samples:
        check_values(values, start, self.recording, self._column)
        channel = self.recording.channels[self._column]
        samples = np.ascontiguousarray(values - channel.zero if channel.zero else values, "f4")
        if channel.scale != 1:
            samples *= np.float32(channel.scale)
        return (samples.view(np.complex64) if self.info.is_complex else samples)[:, 0]

    def _start_uncertainty_s(self, rate_hz: float) -> float:
        """Half a sample, where a file gives a time and not how well it is known."""
        stated_s = self.recording.start_uncertainty_s
        if stated_s is None and self.recording.start_s is not None:
            return 0.5 / rate_hz
        return stated_s or 0.0

    def _levels(self) -> tuple[float | None, float | None]:
        """The quantisation step and full scale: as stated, or else as the samples show them."""
        recording = self.recording
        channel = recording.channels[self._column]
        if recording.levels_stated:
            return channel.step, channel.full_scale
        with reading(self.path), np.errstate(invalid="ignore"):  # NaN is refused when it is read
            blocks = islice(recording.read(), None if recording.format == "CSV" else 1)
            step, rail = infer_levels(block[:, self._column] - channel.zero for block in blocks)
        full_scale = rail * channel.scale if rail else channel.full_scale
        if rail:
            self.notes.append(f"samples pile up at {full_scale:g}, as they do when an input clips")
        return max(channel.step or 0, (step or 0) * channel.scale) or None, full_scale
