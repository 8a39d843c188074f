"""Applies a calibration to a stream of samples."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from os import PathLike
from typing import Any

import numpy as np

from calibration.comb import PERIOD_S
from calibration.identity import check_age, check_bench, check_form, check_origin
from calibration.inverse import MAX_BOOST_DB, inverse, restored_hz, uncertainty
from calibration.record import Calibration, load
from drivers.base import Block, Samples, Source, SourceWrapper, StreamInfo
from drivers.bench import Bench
from drivers.files.capture import Capture
from waveforms.pulse import CARRIER_HZ
from waveforms.response import FLAT_SHARE, ResponseFilter


class Correction:
    """Removes a bench's delay, gain and response from its samples, but not its clock offset."""

    def __init__(
        self, calibration: Calibration, name: str = "the calibration", *, receive_only: bool = False
    ) -> None:
        """`receive_only`: the transmitter that sounded the bench is no longer in the path."""
        self.calibration, self.name = calibration, name
        self.uncertainty = uncertainty(calibration)
        self.bandwidth_hz = restored_hz(calibration)
        self.warnings = check_age(calibration, name)
        self.delay_us = calibration.delay_us.value if calibration.delay_us else 0.0
        self.gain = 10 ** (calibration.gain_db.value / 20)
        self.unit = (calibration.receiver if receive_only else calibration.transmitter).unit
        if receive_only and calibration.transmitter.model != "ideal":
            self.delay_us, self.gain = 0.0, 1.0
            self.uncertainty = replace(self.uncertainty, delay_ns=None)
            self.warnings.append(
                f"{name} includes the {calibration.transmitter.model} that sounded the bench: its "
                "delay and gain are not applied, and that transmitter's response is taken as flat"
            )
        if self.uncertainty.amplitude_db > 1:
            self.warnings.append(
                f"{name} corrects parts of the band only to {self.uncertainty.amplitude_db:.1f} "
                f"dB: the bench is noisy there, or over {MAX_BOOST_DB:g} dB down"
            )

    @property
    def citation(self) -> dict[str, Any]:
        """For a result's provenance: all but the response table."""
        record = self.calibration.model_dump(mode="json", exclude={"response"})
        return {"file": self.name, **record, "warnings": list(self.warnings)}

    def apply(self, source: Source, *, low_noise: bool = False) -> Source:
        """Each segment comes out shorter by the delay, which is cut from its start.

        Restoring the skirts of the pulse's spectrum also raises the noise there, which suits an
        averaged pulse. To find and time single pulses, ask for `low_noise`.
        """
        return _Corrected(source, self, low_noise)

    def stream(
        self, blocks: Iterator[Samples], info: StreamInfo, low_noise: bool
    ) -> Iterator[Samples]:
        """One segment. Whole samples of delay are dropped, and the filter removes the fraction."""
        whole = round(self.delay_us * 1e-6 * info.rate_hz)
        whole_s = whole / info.rate_hz
        rest_s = self.delay_us * 1e-6 - whole_s
        scale = np.exp(2j * np.pi * info.center_hz * whole_s) / self.gain
        corrected = ResponseFilter(
            lambda hz: (
                scale * inverse(self.calibration, hz, low_noise) * np.exp(2j * np.pi * hz * rest_s)
            ),
            info.rate_hz,
            info.center_hz,
            info.is_complex,
            before_s=PERIOD_S / 2,
            after_s=PERIOD_S / 2,
        ).stream(blocks)
        if whole < 0:
            yield np.zeros(-whole, np.complex64 if info.is_complex else np.float32)
        for samples in corrected:
            if whole < len(samples):
                yield samples[max(whole, 0) :]
            whole -= len(samples)


def for_bench(bench: Bench) -> Correction | None:
    """The correction that the bench's settings name, unless it is another bench's."""
    path = bench.settings.calibration
    if path is None:
        return None
    calibration = load(path)
    warnings = check_bench(calibration, bench, path)
    if bench.settings.receiver.kind != "scope":
        check_form(calibration, bench.receiver.info, path)
    correction = Correction(calibration, path, receive_only=bench.transmitter is None)
    correction.warnings += warnings
    return correction


def for_capture(
    capture: Capture, path: str | PathLike[str], *, receive_only: bool = False
) -> Correction:
    """The correction in a file, unless the capture shows that it was made on another bench."""
    calibration, name = load(path), str(path)
    roles = ["receiver"] if receive_only else ["receiver", "transmitter"]
    warnings = check_origin(calibration, capture.provenance, roles, name)
    check_form(calibration, capture.info, name)
    correction = Correction(calibration, name, receive_only=receive_only)
    correction.warnings += warnings
    return correction


class _Corrected(SourceWrapper):
    def __init__(self, source: Source, correction: Correction, low_noise: bool) -> None:
        super().__init__(source)
        self._correction, self._low_noise = correction, low_noise

    @property
    def info(self) -> StreamInfo:
        info = self._source.info
        width_hz = min(info.bandwidth_hz or math.inf, self._correction.bandwidth_hz)
        flat_hz = FLAT_SHARE * info.rate_hz
        if info.is_complex or flat_hz < 2 * CARRIER_HZ:
            flat_hz -= 0 if info.is_complex else CARRIER_HZ
            width_hz = min(width_hz, 2 * flat_hz)
        bandwidth_hz = width_hz if math.isfinite(width_hz) else None
        step = info.step and info.step / self._correction.gain
        unit = self._correction.unit
        return replace(info, unit=unit, full_scale=None, step=step, bandwidth_hz=bandwidth_hz)

    def blocks(self) -> Iterator[Block]:
        for breaks, segment in groupby(self._counted(), key=lambda item: item[0]):
            info = self._source.info
            check_form(self._correction.calibration, info, self._correction.name)
            corrected = self._correction.stream(
                (samples for _, samples in segment), info, self._low_noise
            )
            for index, samples in enumerate(corrected):
                yield Block(samples, after_break=breaks > 0 and index == 0)

    def _counted(self) -> Iterator[tuple[int, Samples]]:
        """The source's samples, each block with the number of breaks so far."""
        breaks = 0
        for block in self._source.blocks():
            breaks += block.after_break
            yield breaks, block.samples
