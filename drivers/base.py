"""What every transmitter, receiver and capture file has in common."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from numpy.typing import NDArray

# One channel: complex64 baseband or float32 RF.
Samples = NDArray[Any]


@dataclass(frozen=True)
class StreamInfo:
    """How to read a stream of samples."""

    rate_hz: float
    center_hz: float  # 0 for real RF
    is_complex: bool
    unit: str = "FS"  # "V", "A", or "FS" for a share of full scale
    full_scale: float | None = None  # the magnitude at which a sample clips
    step: float | None = None  # one quantisation step
    bandwidth_hz: float | None = None  # two-sided, where narrower than the rate implies
    # Carrier phase is tied to sample time, as in waveforms.pulse. Real RF always is.
    phase_referenced: bool = False
    # Time of sample 0 after the stream's epoch: the start of transmission, or a PPS edge.
    start_s: float | None = None
    epoch: Literal["transmission", "pps"] = "transmission"
    start_uncertainty_s: float = 0.0
    unusable_s: float = 0.0  # of samples at its start that take their time, and are read as zero


@dataclass(frozen=True)
class Block:
    """Consecutive samples. No timing may be measured across a block that follows a break."""

    samples: Samples
    after_break: bool = False  # samples were lost, or a new shot begins


@dataclass(frozen=True)
class Fault:
    """A fault of the rig, and when it happened."""

    kind: str  # "underflow", "late_start", "overflow", "gap", "clipping", "truncated", ...
    at_s: float  # from sample 0 of the stream
    detail: str


@dataclass(frozen=True)
class Instrument:
    """An instrument's identity, for provenance and to tie a calibration to its bench."""

    role: str  # "transmitter" or "receiver"
    model: str
    serial: str
    simulated: bool
    detail: str = ""


class Source(Protocol):
    """Samples to analyse: an armed receiver, or a capture file."""

    @property
    def info(self) -> StreamInfo:
        """Final once the first block has come; a scope fixes its rate only when it captures."""

    @property
    def faults(self) -> Sequence[Fault]:
        """Complete once the blocks have ended."""

    def blocks(self) -> Iterator[Block]:
        """Blocks of bounded size, whose memory is not reused."""


class SourceWrapper:
    """The base of a source that draws on another, and has that one's form and faults."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def info(self) -> StreamInfo:
        return self._source.info

    @property
    def faults(self) -> Sequence[Fault]:
        return self._source.faults


class Receiver(Source, Protocol):
    """A streaming radio or a single-shot scope. Arm it, start the transmitter, read the blocks."""

    @property
    def instrument(self) -> Instrument: ...

    def arm(self, duration_s: float) -> None:
        """Get ready to capture; a scope may hold less than `duration_s`."""

    def close(self) -> None: ...


class Transmitter(Protocol):
    """Plays one continuous burst."""

    @property
    def info(self) -> StreamInfo:
        """The form that the samples must have; `full_scale` is their level limit."""

    @property
    def faults(self) -> Sequence[Fault]: ...

    @property
    def instrument(self) -> Instrument: ...

    def start(self, blocks: Iterable[Samples]) -> None:
        """Return at once and draw blocks as needed, until they end or `close` is called."""

    def close(self) -> None:
        """Stop transmitting. Safe to call at any time, and twice."""
