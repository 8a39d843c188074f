"""Plays stations on a config's bench, and hands over what the receiver captures."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import takewhile
from pathlib import Path
from threading import Event
from typing import Any

from calibration.correction import for_bench
from drivers.base import Block, Fault, StreamInfo
from drivers.bench import Bench, BenchSettings, open_bench
from drivers.errors import InputError, InstrumentError
from drivers.files.sigmf import check_space
from hil.config import Config
from hil.runner import provenance
from hil.runner.recorder import EventRecorder, Recorder, WholeRecorder
from waveforms.station import Station
from waveforms.synth import Synthesizer

HEADROOM = 0.9  # the highest possible peak, as a share of the transmitter's limit
_TAIL_S = 2.0  # sent after the capture should have ended, for delays and clock offsets
_BLOCK_S = 0.25
_SCOPE_EXCESS = 6  # a scope rounds both its rate and its record up
_ANALYSIS_LAG_S = 15.0
_MAX_HELD_BYTES = 2e9


class BenchSource:
    """A `Source` of the receiver's raw samples, which are stored as they are read.

    Whatever ends it early once samples have come (`stop`, an instrument's error, a full disk)
    becomes a fault, so that those samples are still measured and cannot pass.
    """

    def __init__(
        self, config: Config, bench: Bench, duration_s: float, folder: Path | None, stop: Event
    ) -> None:
        self.bench = bench
        self.samples = 0
        self.correction = for_bench(bench)
        self._duration_s, self._stop = duration_s, stop
        self._own_faults: list[Fault] = []
        self._origin: dict[str, Any] = {
            "config": config.model_dump(mode="json"),
            "seed": config.seed,
            "simulated": bench.simulated,
            "instruments": [asdict(instrument) for instrument in bench.instruments],
            "calibration": self.correction.citation if self.correction else None,
        }
        self.recorder = Recorder()
        if folder and config.capture.keep == "all":
            self.recorder = WholeRecorder(folder, self._origin)
        elif folder and config.capture.keep == "events":
            self.recorder = EventRecorder(folder, self._origin, config.capture)

    @property
    def info(self) -> StreamInfo:
        return self.bench.receiver.info

    @property
    def faults(self) -> list[Fault]:
        return [*self.bench.faults, *self._own_faults]

    @property
    def provenance(self) -> dict[str, Any]:
        """Complete once the `with` block has ended."""
        recorder = self.recorder
        samples = provenance.of_samples(
            self.info, self.samples, self.faults, recorder.path, recorder.sha512
        )
        samples["capture"]["event_files"] = list(recorder.event_files)
        return provenance.provenance(**self._origin, **samples)

    def blocks(self) -> Iterator[Block]:
        try:
            for block in self.bench.receiver.blocks():
                if self._stop.is_set():
                    break
                if not self.samples:
                    self._list_instruments()
                self.recorder.write(self.info, block, self.faults)
                self.samples += len(block.samples)
                yield block
        except InstrumentError as error:
            if not self.samples:
                raise
            self._fault("stopped", str(error))
        finally:
            if self.bench.sender:
                self.bench.sender.close()
        short = round(self._duration_s * self.info.rate_hz) - self.samples
        if self._stop.is_set():
            self._fault("interrupted", "the run was stopped before its end")
        elif short > 0 and not self.faults and self.bench.settings.receiver.kind != "scope":
            self._fault("truncated", f"the receiver's samples fell short by {short}")

    def mark(self, events_s: Sequence[float], analysed_s: float) -> None:
        """Tells the recorder of events. If it cannot store them, the run ends."""
        try:
            self.recorder.mark(events_s, analysed_s)
        except (InputError, InstrumentError) as error:
            self._fault("stopped", str(error))
            self.recorder, written = Recorder(), self.recorder.event_files
            self.recorder.event_files = written
            self._stop.set()

    def close(self, finished: bool) -> None:
        self._list_instruments()
        try:
            self.recorder.close(self.faults, finished)
        except (InputError, InstrumentError) as error:
            self._fault("stopped", str(error))

    def _list_instruments(self) -> None:
        """Again, and in the list that the recorder holds: a scope's details grow as it works."""
        self._origin["instruments"][:] = map(asdict, self.bench.instruments)

    def _fault(self, kind: str, detail: str) -> None:
        if not self._own_faults:  # the first is the cause
            self._own_faults.append(Fault(kind, self.samples / self.info.rate_hz, detail))


@contextmanager
def play(
    config: Config,
    stations: Sequence[Station],
    duration_s: float,
    folder: Path | None = None,
    stop: Event | None = None,
) -> Iterator[BenchSource]:
    """Read the recording's blocks within the `with` block. Without `folder` nothing is stored."""
    stop = stop or Event()
    if folder:
        check_space(folder, _bytes_needed(config, duration_s))
    with open_bench(config.bench, config.seed, stop) as bench:
        recording = BenchSource(config, bench, duration_s, folder, stop)
        if bench.sender and stations:
            synth = synthesizer(stations, bench.sender.info, config.seed)
            count = math.ceil(_sending_s(config.bench, duration_s) * synth.rate_hz)
            blocks = synth.blocks(count, min(round(_BLOCK_S * synth.rate_hz), 1 << 18))
            bench.start(duration_s, takewhile(lambda _: not stop.is_set(), blocks), synth.scale)
        else:
            bench.start(duration_s)
        finished = False
        try:
            yield recording
            finished = True
        finally:
            if bench.sender:
                with suppress(InstrumentError):  # it is closed again, and heard, on the way out
                    bench.sender.close()
            recording.close(finished)


def check_runnable(config: Config) -> None:
    if not config.scenario.stations and not config.scenario.chains:
        hint = "`hil init` writes an example"
        if config.accept is not None:
            hint = "its `accept:` section is for `hil accept`"
        raise InputError(f"{config.name}: scenario: give `stations` or `chains` to run; {hint}")
    bench, keep = config.bench, config.capture
    held_s = min(captured_s(bench, config.scenario.run_s), _ANALYSIS_LAG_S + keep.around_s)
    if keep.keep == "events" and (held := held_s * _bytes_per_s(bench)) > _MAX_HELD_BYTES:
        raise InputError(
            f"{config.name}: capture.keep: `events` would hold {held / 1e9:.1f} GB of samples in "
            "memory; lower the receiver's rate_hz, or keep `all` or `none`"
        )


def synthesizer(stations: Sequence[Station], form: StreamInfo, seed: int) -> Synthesizer:
    try:
        return Synthesizer(
            stations,
            form.rate_hz,
            center_hz=form.center_hz,
            is_complex=form.is_complex,
            peak=HEADROOM * (form.full_scale or 1.0),
            seed=seed,
        )
    except ValueError as error:
        raise InputError(str(error)) from None


def captured_s(bench: BenchSettings, duration_s: float) -> float:
    """The most that the receiver will deliver."""
    receiver = bench.receiver
    if receiver.kind == "scope":
        return min(receiver.record_s, duration_s) * receiver.shots
    return duration_s


def _sending_s(bench: BenchSettings, duration_s: float) -> float:
    """A scope takes as long as it takes between shots, so it is fed until it is closed."""
    return 1e6 if bench.receiver.kind == "scope" else duration_s * 1.001 + _TAIL_S


def _bytes_needed(config: Config, duration_s: float) -> float:
    keep, kept_s = config.capture, captured_s(config.bench, duration_s)
    if keep.keep != "all":
        events_s = (2 * keep.around_s + 0.1) * keep.max_events
        kept_s = min(kept_s, events_s if keep.keep == "events" else 0)
    excess = _SCOPE_EXCESS if config.bench.receiver.kind == "scope" else 1
    return max(kept_s * excess * _bytes_per_s(config.bench), 1)


def _bytes_per_s(bench: BenchSettings) -> float:
    receiver = bench.receiver
    return receiver.rate_hz * (8 if receiver.kind == "sim" and receiver.samples == "complex" else 4)
