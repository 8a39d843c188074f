"""A simulated transmit streamer: a bounded buffer that the cable empties."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.base import Samples, StreamInfo
from drivers.sim.uhd.clock import Clock
from drivers.sim.uhd.values import report
from drivers.sim.uhd.world import SignalPath, World, as_fc32

PACKET = 363
BUFFER = 1 << 18  # an N210's 1 MiB of sc16; an X310 holds half
MESSAGES = 1000
STEPS = 32767


class _Buffer:
    def __init__(self, size: int) -> None:
        self.size = size
        self.chunks: deque[Samples] = deque()
        self.changed = threading.Condition()
        self.ended = False

    def room(self) -> int:
        return self.size - sum(map(len, self.chunks))

    def put(self, samples: Samples, last: bool, timeout_s: float) -> int:
        """Nothing may be listening any more, so the end of a burst does not wait for room."""
        with self.changed:
            closing = last and len(samples) <= PACKET
            self.changed.wait_for(lambda: closing or self.room() >= PACKET, timeout_s)
            count = len(samples) if closing else min(len(samples), self.room() // PACKET * PACKET)
            if count:
                self.chunks.append(samples[:count].copy())
            self.ended = last and count == len(samples)
            self.changed.notify_all()
            return count

    def take(self, most: int) -> Samples | None:
        """Virtual time stands still until the host has sent more."""
        with self.changed:
            self.changed.wait_for(lambda: self.chunks or self.ended)
            if not self.chunks:
                return None
            chunk = self.chunks.popleft()
            if len(chunk) > most:
                self.chunks.appendleft(chunk[most:])
            self.changed.notify_all()
            return chunk[:most]


class TxStreamer:
    def __init__(self, world: World, clock: Clock, path: SignalPath) -> None:
        self._world = world
        self._clock = clock
        self._path = path
        self._buffer: _Buffer | None = None
        self._messages: deque[tuple[str, int | None]] = deque(maxlen=MESSAGES)

    @property
    def in_burst(self) -> bool:
        return self._buffer is not None

    def get_max_num_samps(self) -> int:
        return PACKET

    def get_num_channels(self) -> int:
        return 1

    def send(self, np_array: Any, metadata: Any, timeout: float = 0.1) -> int:
        samples = as_fc32(np_array)
        if self._clock._gone:
            return 0
        dropped = 0
        if self._buffer is None:  # a time counts only while idle, and `start_of_burst` never does
            self._buffer, late = self._begin(metadata)
            dropped = min(PACKET, len(samples)) if late else 0
        count = dropped + self._buffer.put(samples[dropped:], metadata.end_of_burst, timeout)
        if self._buffer.ended:
            self._buffer = None
            self._post("burst_ack", self._world.now_ns)
        return count

    def recv_async_msg(self, async_metadata: Any, timeout: float = 0.1) -> bool:
        if not self._messages:
            return False
        name, time_ns = self._messages.popleft()
        code = getattr(self._world.types.TXMetadataEventCode, name)
        report(async_metadata, time_ns, event_code=code)
        return True

    def _post(self, name: str, true_ns: int | None) -> None:
        self._messages.append((name, None if true_ns is None else self._clock._reading(true_ns)))

    def _begin(self, metadata: Any) -> tuple[_Buffer, bool]:
        """A late packet is dropped, and the untimed ones behind it play at once."""
        start_ns, late = self._world.now_ns, False
        if metadata.has_time_spec:
            due_ns = self._clock._true_ns(metadata.time_spec)
            start_ns = max(start_ns, due_ns + self._path.lateness_ns)
            if late := start_ns > due_ns:
                self._post("time_error", start_ns)
        buffer = _Buffer(BUFFER if self._clock._is_n2xx else BUFFER // 2)
        self._world.burst_ns = start_ns
        info = StreamInfo(self._path.rate_hz, 0.0, False, full_scale=1.0, phase_referenced=True)
        self._world.cable.play(info, self._play(buffer, start_ns))
        return buffer, late

    def _play(self, buffer: _Buffer, start_ns: int) -> Iterator[Samples]:
        path, played = self._path, 0
        for place, length, kind in [*path.planned_faults(), (1 << 62, 0, "")]:
            while played < place:
                if (chunk := buffer.take(place - played)) is None:
                    return
                mixed = chunk * path.oscillator(played, len(chunk))
                volts = (mixed * path.coupling.conjugate()).real.astype(np.float32)
                yield np.round(np.clip(volts, -1, 1) * STEPS) / np.float32(STEPS)
                played += len(chunk)
                self._world.reach(start_ns + path.span_ns(played))
            now_ns = start_ns + path.span_ns(played)
            if kind == "disconnect":
                self._clock._gone = True
                return
            if kind == "reference_lost":
                self._clock._unlocked_until_ns = now_ns + path.span_ns(length)
            elif kind == "underflow":  # silence, and then the same samples, late
                self._world.reach(now_ns + path.span_ns(length))
                self._post("underflow", now_ns)
                for begin in range(0, length, BUFFER):
                    yield np.zeros(min(BUFFER, length - begin), np.float32)
                played += length
            else:  # what follows the lost packets plays early; an X3x0 does not say when
                self._post("seq_error", now_ns if self._clock._is_n2xx else None)
                while length and (chunk := buffer.take(length)) is not None:
                    length -= len(chunk)
