"""What goes into the analysis besides the samples, and what comes out."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hil.analysis.record import record
from hil.result import Mitigation, PairResult, Start, StationResult
from waveforms.pulse import PULSE_WIDTH_US, Code

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

MAX_CLOCK_OFFSET = 110e-6  # 100 ppm, and the error in measuring it
BIN_US = 250e3  # of Bins
MISPLACED_STEP_US = 0.25
UNSURE, UNSHIFTED, NO_SYMBOL = -1, -2, -3
MIN_GROUPS = 3  # in a shorter segment a station may go unseen, or be taken for another


@dataclass(frozen=True)
class Settings:
    gris_us: tuple[int, ...] = ()  # none: report every chain found
    mitigation: Mitigation = "none"
    pulse_width_us: float = PULSE_WIDTH_US
    time_constant_s: float = 2.0
    sir_threshold_db: float = 10.0
    expected_gris_us: tuple[int, ...] = ()  # looked for first, but others are reported too
    start: Start = "warm"


@record
class FoundPulses:
    """One station's pulses in one block of the capture, as (groups, slots) arrays.

    Slots 0 to 7 are pulses 1 to 8, slot 8 is the master's ninth pulse, slot 9 a data pulse.
    """

    station: int  # its id, for as long as the capture is unbroken
    gri_us: int
    code: Code
    group: NDArray[np.int64]  # even groups carry code A
    start_us: Floats  # from sample 0 of the unbroken segment, by the envelope, shifts included
    present: NDArray[np.bool_]
    shift_us: Floats  # Eurofix: −1, 0 or +1
    hit: NDArray[np.bool_]  # another station's pulse disturbs this one


@record
class Progress:
    """The state after each block of about ten seconds."""

    segment: int  # counts the breaks so far
    start_s: float  # this block, in seconds of captured samples
    end_s: float
    pulses: list[FoundPulses]
    in_lock: dict[int, bool]  # by station number
    overlap_percent: dict[tuple[int, int], float]  # so far, by (tracked, interferer) GRI
    events_s: list[float]  # losses and cycle slips in this block


@record
class Collision:
    """Two chains' pulses overlapping, as captured."""

    time_us: Floats  # from sample 0
    envelope: Floats
    fitted: dict[int, Floats]  # each chain's fitted envelope, by GRI
    starts_us: dict[int, Floats]


@record
class Series:
    """A receiver's output, an entry a group."""

    time_s: Floats
    toa_ns: Floats  # the tracked cycle's arrival less a whole number of GRIs; NaN out of lock


@dataclass
class Traces:
    """Curves for the report, each of bounded length. Lists follow `Measurement.stations`."""

    toa: list[tuple[Floats, Floats]] = field(default_factory=list)  # s, ns; NaN out of lock
    series: list[list[Series]] = field(default_factory=list)  # by segment, and of any length
    computed_toa: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)  # by planned name
    pulse: list[tuple[Floats, Floats]] = field(default_factory=list)  # µs, averaged envelope
    overlap: dict[tuple[int, int], tuple[Floats, Floats]] = field(default_factory=dict)  # s, %
    spectrum: tuple[Floats, Floats] | None = None  # Hz, dB per Hz
    collision: Collision | None = None


@dataclass(frozen=True)
class Step:
    at_s: float  # from the start of its segment
    step_us: float


@record
class Profile:
    """A station's averaged pulse, as a spectrum."""

    spectrum: Complexes
    noise: float  # power per sample
    pulses: tuple[Complexes, ...]  # the standard pulse; and behind the filter that was chosen


@record
class Places:
    """A station's pulses by place, as (A or B, slot) arrays, against their group."""

    amplitude: Complexes  # 1 for a pulse with the right sign, size and time
    late_us: Floats  # of the envelope
    variance: Floats  # of the amplitude; infinite where there was no pulse
    # Single pulses that are surely out of place, by quarter microseconds; and those inverted.
    misplaced: NDArray[np.int64]
    inverted: int
    undisturbed: NDArray[np.int64]  # for each slot, the groups in which no other pulse is near
    unsure: int  # pulses taken as absent under another, where the model leaves energy


@record
class Bins:
    """A station in bins of time, referred to each bin's middle by the clock of the strongest."""

    phasor: Complexes  # of the ground wave
    late_us: Floats  # of the envelope, against whole GRIs
    energy: Floats  # of all its paths, for a ground wave of amplitude 1
    variance: Floats  # of the phasor over its size; infinite where it was silent
    std_us: Floats  # of the envelope's time in the whole block


@record
class Detail:
    """What a plan is compared with, beyond a station's result."""

    steps: list[Step]
    places: Places
    bins: Bins
    profile: Profile | None  # None where the bandwidth is too small to show the shape
    noise_share: float  # of the arrival's uncertainty; the rest is from error in the pulse's model
    first_group_us: float
    symbols: NDArray[np.int16]  # Eurofix, group by group; or UNSURE, UNSHIFTED or NO_SYMBOL


@dataclass(frozen=True)
class Unexplained:
    """What the model leaves, beyond the noise, as energies; and why, where it matters."""

    signal: float = 0.0
    at_pulses: float = 0.0
    between: float = 0.0
    causes: tuple[str, ...] = ()
    mistuned: bool = False  # or mirrored: I/Q samples are not about the centre stated


@record
class Segment:
    """One unbroken segment of the capture, measured on its own."""

    duration_s: float
    clock_ppm: float
    stations: list[StationResult]
    pairs: list[PairResult]
    station_ids: list[int] = field(default_factory=list)  # as in FoundPulses; follows `stations`
    details: list[Detail] = field(default_factory=list)  # follows `stations`
    unexplained: Unexplained = Unexplained()


@record
class Measurement:
    """Stations and pairs over all segments; a station has its arrival in the first with it."""

    duration_s: float
    clock_ppm: float | None
    stations: list[StationResult]
    pairs: list[PairResult]
    segments: list[Segment]
    notes: list[str]
    traces: Traces
    # For each station: its index in each segment that it is in, by segment number.
    members: list[dict[int, int]] = field(default_factory=list)
