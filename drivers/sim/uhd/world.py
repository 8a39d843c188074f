"""What the simulated radios share: true time and the cable."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.sim.cable import Cable
from drivers.usrp.settings import SimulatedFault

NS = 1_000_000_000


@dataclass
class World:
    cable: Cable
    types: Any
    now_ns: int = 100 * NS + 321_000_000  # a PPS edge falls on each whole second
    burst_ns: int | None = None  # when the burst began that no receiver has listened to yet

    def reach(self, time_ns: int) -> None:
        self.now_ns = max(self.now_ns, time_ns)


@dataclass
class SignalPath:
    """One direction of a radio: how it is wired, and how it has been set."""

    clock_hz: float
    word_bits: int
    wired_to: tuple[str, str] | None  # slot and connector
    board: str
    faults: list[SimulatedFault] = field(default_factory=list)
    slot: str = "A"
    mode: str = "AB"  # the connectors of I and Q
    divisor: int = 16
    asked_hz: float = 0.0

    @property
    def rate_hz(self) -> float:
        return self.clock_hz / self.divisor

    @property
    def tuned_hz(self) -> float:
        step_hz: float = self.clock_hz / 2**self.word_bits
        return round(self.asked_hz / step_hz) * step_hz

    def oscillator(self, first: int, count: int) -> NDArray[np.complex128] | float:
        """Its phase starts afresh with each stream."""
        if not self.tuned_hz:
            return 1.0
        turns = self.tuned_hz / self.rate_hz * np.arange(first, first + count)
        return np.asarray(np.exp(2j * np.pi * turns))

    @property
    def coupling(self) -> complex:
        """1 if the cable's connector is I, j if it is Q, and 0 if it is neither."""
        if self.wired_to is None or self.wired_to[0] != self.slot:
            return 0
        return (1, 1j, 0)[self.mode.find(self.wired_to[1])]

    def span_ns(self, samples: int) -> int:
        return round(samples * self.divisor * NS / self.clock_hz)

    def planned_faults(self) -> list[tuple[int, int, str]]:
        """Place and length in samples, and kind, in order; a late start is not among them."""
        return sorted(
            (round(f.at_s * self.rate_hz), max(1, round(f.duration_s * self.rate_hz)), f.kind)
            for f in self.faults
            if f.kind != "late_start"
        )

    @property
    def lateness_ns(self) -> int:
        return sum(round(f.duration_s * NS) for f in self.faults if f.kind == "late_start")


def as_fc32(array: Any) -> NDArray[np.complex64]:
    """The binding takes any array's memory for complex64, and copies one that is not plain."""
    if array.ndim == 1 and not array.size:
        raise RuntimeError("Number of channels (1) does not match the dimensions of the data array")
    if array.itemsize < 8:
        raise MemoryError("the real binding would run past the end of this array")
    plain = np.require(array, requirements=["C", "W"])
    samples: NDArray[np.complex64] = plain.reshape(-1).view(np.complex64)[: array.shape[-1]]
    return samples
