"""One station's timing and data receiver, and the measurement of how well it did."""

from typing import Protocol

import numpy as np

from hil.analysis.detection.canceller import BlockFit
from hil.analysis.detection.pulses import PulseFit
from hil.analysis.estimation.channel import ChannelEstimate
from hil.analysis.frontend.blocks import Array
from hil.analysis.measurement import Floats, Series, Settings
from hil.analysis.tracking.decoder import EurofixDecoder, LdcDecoder
from hil.analysis.tracking.discriminators import Template
from hil.analysis.tracking.lock import LockLog
from hil.analysis.tracking.pulse import ShapeFitter
from hil.analysis.tracking.samples import Samples, mitigated
from hil.analysis.tracking.timing import Handover, tied_period_us
from hil.analysis.tracking.tracker import Tracker
from hil.result import DataChannel, EurofixFrame, LdcMessage, Lock, LockEvent
from waveforms.pulse import CYCLE_US


class Reference(Protocol):
    """The joint fit's groups that begin in a block, against which the receiver is measured."""

    @property
    def group(self) -> Array: ...
    @property
    def due_us(self) -> Array: ...
    @property
    def due_std_us(self) -> Array: ...
    @property
    def gain(self) -> Array: ...
    @property
    def active(self) -> Array: ...


def _warm(estimate: ChannelEstimate) -> Handover:
    """The station's time where it is first on the air, its frequencies and its pulse."""
    track, at = estimate.track, int(estimate.active.argmax())
    start_us = float(estimate.start_us[at] - estimate.group[at] % 2 * track.period_us)
    template = Template(np.fft.fft(estimate.template))
    period_us, std_us = track.period_us, min(estimate.gri_std_us, 1.0) + 1e-6
    tied_us = float(tied_period_us(track.gri_us, track.carrier_offset, 0.0))
    # A slip in the block can pass for this much drift. The receiver must tell them apart itself.
    if abs(period_us - tied_us) * estimate.active.sum() < 2 * CYCLE_US:
        period_us, std_us = tied_us, max(std_us, abs(period_us - tied_us))
    return Handover(start_us, period_us, std_us, track.carrier_offset, template)


class Receiver:
    def __init__(self, first: PulseFit, settings: Settings, wide: bool) -> None:
        self._estimate, self._settings, self._wide = first.grid.estimate, settings, wide
        self._tracker: Tracker | None = None
        self._log = LockLog(first.track.gri_us, settings, wide)
        self._eurofix, self._ldc = EurofixDecoder(first.track.gri_us), LdcDecoder()

    def _started(self, fitted: BlockFit) -> Tracker:
        track, block, settings = self._estimate.track, fitted.block, self._settings
        fitter = ShapeFitter(block.cutoff_hz, self._wide)
        tracker = Tracker(
            track.gri_us, track.code, settings.time_constant_s, fitter, block.start_us
        )
        if settings.mitigation == "blank":
            tracker.interferers = Samples()
        if settings.start == "warm":
            tracker.hand_over(_warm(self._estimate))
        return tracker

    def add(self, fitted: BlockFit, tracks: list[PulseFit], reference: Reference) -> None:
        """Run through the next block."""
        block = fitted.block
        tracker = self._tracker = self._tracker or self._started(fitted)
        heard, interferers = mitigated(fitted, tracks, self._settings.mitigation)
        tracker.samples.add(block, heard)
        if tracker.interferers and interferers is not None:
            tracker.interferers.add(block, interferers)
        on = reference.active
        if on.any():
            tracker.channel_us = float(reference.due_us[on.argmax()])
        outputs = list(tracker.run(block.end_us, block.captured_us))
        truth = reference.group, reference.due_us, reference.due_std_us, np.angle(reference.gain)
        self._log.add(outputs, np.array(truth)[:, on], tracker.events)
        if read := [output for output in outputs if output.eurofix is not None]:
            start_us = np.concatenate([output.start_us for output in read])
            self._eurofix.add(start_us, np.hstack([np.asarray(o.eurofix) for o in read]))
            self._ldc.add(start_us, np.hstack([np.asarray(o.ldc) for o in read]))

    @property
    def locked(self) -> bool:
        return bool(self._tracker and self._tracker.locked)

    @property
    def events(self) -> list[LockEvent]:
        """So far, in the order in which they were noticed."""
        return self._log.events

    @property
    def frames(self) -> list[EurofixFrame]:
        return self._eurofix.frames

    @property
    def ldc(self) -> list[LdcMessage]:
        return self._ldc.messages

    def data_channel(self) -> DataChannel | None:
        return self._eurofix.channel()

    def series(self) -> Series:
        return self._log.series()

    def toa_ns(self) -> tuple[Floats, Floats]:
        """Times in s, and the loop's arrival less the clock's offset and rate."""
        return self._log.detrended_ns()

    def lock(self) -> Lock:
        return self._log.lock(bool(self._tracker and self._tracker.identified))
