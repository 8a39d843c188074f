"""A simulated receive streamer, which reads the cable as it is asked for samples."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.base import Samples, StreamInfo
from drivers.sim.uhd.clock import Clock
from drivers.sim.uhd.tx import PACKET, STEPS
from drivers.sim.uhd.values import report
from drivers.sim.uhd.world import NS, SignalPath, World, as_fc32

X3X0_RESTART_NS = NS // 20


class _Line:
    """The cable's samples by number, read in order. Before the first there is silence."""

    def __init__(self, blocks: Iterator[Samples], zero_ns: int) -> None:
        self.zero_ns = zero_ns
        self._blocks = blocks
        self._block: Samples = np.zeros(0, np.float32)
        self._first = 0

    def read(self, first: int, count: int) -> Samples:
        out = np.zeros(count, np.float32)
        while True:
            begin = max(first, self._first)
            end = min(first + count, self._first + len(self._block))
            if begin < end:
                out[begin - first : end - first] = self._block[begin - self._first :][: end - begin]
            if end == first + count:
                return out
            self._first += len(self._block)
            self._block = next(self._blocks)


class RxStreamer:
    def __init__(self, world: World, clock: Clock, path: SignalPath) -> None:
        self._world = world
        self._clock = clock
        self._path = path
        self._line: _Line | None = None
        self._planned_ns: int | None = None  # the start that faults are placed from
        self._start_ns: int | None = None  # of the stream that is running
        self._heard_burst = False
        self._count = 0
        self._faults: list[tuple[int, int, str]] = []
        self._error: tuple[str, bool] | None = None  # code, and out of sequence

    @property
    def streaming(self) -> bool:
        return self._start_ns is not None

    def get_max_num_samps(self) -> int:
        return PACKET

    def get_num_channels(self) -> int:
        return 1

    def issue_stream_cmd(self, stream_cmd: Any, /) -> None:
        self._clock._call(0)
        mode = stream_cmd._mode.name
        if mode == "stop_cont":
            if self._clock._is_n2xx:  # it obeys only after a timed start that is waiting
                self._world.reach(self._start_ns or 0)
            if self._heard_burst:  # or the next capture would begin with what is left of it
                self._world.cable.stop()
            self._line = self._planned_ns = self._start_ns = None
            self._heard_burst, self._error = False, None
            return
        if mode != "start_cont":
            raise RuntimeError("NotImplementedError: the stand-in streams continuously only")
        now_ns = self._world.now_ns
        start_ns = now_ns if stream_cmd.stream_now else self._clock._true_ns(stream_cmd.time_spec)
        if self._planned_ns is None:
            self._planned_ns, self._faults = start_ns, self._path.planned_faults()
        if not stream_cmd.stream_now and (start_ns < now_ns or self._path.lateness_ns):
            self._error = "late", False
        else:
            self._start_ns, self._count = start_ns // 10 * 10, 0

    def recv(self, np_array: Any, metadata: Any, timeout: float = 0.1) -> int:
        """A fault ends a read early and is reported by the next, unless it is a silent one."""
        buffer, filled, first_ns = as_fc32(np_array), 0, None
        while filled < len(buffer) and self._start_ns is not None and not self._error:
            now_ns = self._start_ns + self._path.span_ns(self._count)
            count = min(len(buffer) - filled, self._until_fault(now_ns))
            if count <= 0:
                self._inject(now_ns)
                continue
            first_ns = self._clock._reading(now_ns) if first_ns is None else first_ns
            buffer[filled : filled + count] = self._digitize(now_ns, count)
            filled += count
            self._count += count
            self._world.reach(now_ns + self._path.span_ns(count))
        name, out_of_sequence = "none", False
        if not filled:
            (name, out_of_sequence), self._error = self._error or ("timeout", False), None
        if name == "late" and self._planned_ns is not None:
            self._world.reach(self._planned_ns + self._path.lateness_ns)
        if name == "timeout":
            time.sleep(timeout / 10)
        code = getattr(self._world.types.RXMetadataErrorCode, name)
        report(metadata, first_ns, error_code=code, out_of_sequence=out_of_sequence)
        return filled

    def _until_fault(self, now_ns: int) -> int:
        if not self._faults or self._planned_ns is None:
            return 1 << 62
        return self._faults[0][0] - round((now_ns - self._planned_ns) * self._path.rate_hz / NS)

    def _inject(self, now_ns: int) -> None:
        _, length, kind = self._faults.pop(0)
        if kind == "silent_gap":  # the packet counter has four bits
            self._count += -(-length // (16 * PACKET)) * 16 * PACKET
        elif kind == "packet_loss":
            self._count += length
            self._error = "overflow", True
        elif kind == "overflow":  # the radio stops; only an X3x0 starts again, off the old grid
            self._error = "overflow", False
            resume_ns = now_ns + self._path.span_ns(length)
            self._world.reach(resume_ns)
            self._start_ns = None if self._clock._is_n2xx else resume_ns + X3X0_RESTART_NS + 130
            self._count = 0
        elif kind == "reference_lost":
            self._clock._unlocked_until_ns = now_ns + self._path.span_ns(length)
        else:
            self._clock._gone, self._start_ns = True, None

    def _digitize(self, now_ns: int, count: int) -> Samples:
        path, line = self._path, self._line or self._connect()
        volts = line.read(round((now_ns - line.zero_ns) * path.rate_hz / NS), count)
        volts = np.round(np.clip(volts, -1, 1) * STEPS) / np.float32(STEPS)
        return np.asarray(volts * path.coupling * np.conj(path.oscillator(self._count, count)))

    def _connect(self) -> _Line:
        """The cable's time runs from a radio's burst; any other source starts on the PPS."""
        zero_ns, self._world.burst_ns = self._world.burst_ns, None
        self._heard_burst = zero_ns is not None
        if zero_ns is None:
            zero_ns = self._planned_ns or 0
            zero_ns -= zero_ns % NS if self._clock._has_pps() else 0
        info = StreamInfo(self._path.rate_hz, 0.0, False, full_scale=1.0, phase_referenced=True)
        self._line = _Line(iter(self._world.cable.listen(info)), zero_ns)
        return self._line
