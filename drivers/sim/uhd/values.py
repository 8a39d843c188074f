"""UHD 4.3's value classes, as awkward as the real ones, so that code which runs here runs there."""

import math
from enum import Enum
from typing import Any, NoReturn

TYPES = (
    "TimeSpec", "TuneRequest", "SensorValue", "StreamArgs", "SubdevSpec", "StreamCMD", "StreamMode",
    "TXMetadata", "RXMetadata", "TXAsyncMetadata", "RXMetadataErrorCode", "TXMetadataEventCode",
)  # fmt: skip


class StreamMode(Enum):
    start_cont = ord("a")
    stop_cont = ord("o")
    num_done = ord("d")
    num_more = ord("m")


class RXMetadataErrorCode(Enum):
    none = 0  # and yet truthy
    timeout = 1
    late = 2
    broken_chain = 4
    overflow = 8
    alignment = 12
    bad_packet = 15


class TXMetadataEventCode(Enum):
    burst_ack = 1
    underflow = 2
    seq_error = 4
    time_error = 8
    underflow_in_packet = 16
    seq_error_in_packet = 32
    user_payload = 64


class TimeSpec:
    """Whole seconds and a fraction. It has no order, no `float()`, and `==` compares identity."""

    def __init__(self, seconds: float, fraction: float | None = None, /) -> None:
        if fraction is not None and not isinstance(seconds, int):
            raise TypeError("__init__(): incompatible constructor arguments")
        whole = math.floor(seconds)
        rest = seconds - whole + (fraction or 0.0)
        self._full, self._fraction = whole + math.floor(rest), rest % 1.0

    @staticmethod
    def from_ticks(ticks: int, rate: float, /) -> "TimeSpec":
        full, rest = divmod(ticks, int(rate))
        return TimeSpec(full, rest / rate)

    def to_ticks(self, rate: float, /) -> int:
        return self._full * int(rate) + round(self._fraction * rate)

    def get_full_secs(self) -> int:
        return self._full

    def get_frac_secs(self) -> float:
        return self._fraction

    def get_real_secs(self) -> float:
        return self._full + self._fraction

    def __reduce__(self) -> NoReturn:
        raise TypeError("cannot pickle 'time_spec' object")


class TuneRequest:
    def __init__(self, target_freq: float, /) -> None:
        self.target_freq = target_freq


class SensorValue:
    """Truthy even when it reads false."""

    def __init__(self, name: str, state: bool, if_true: str, if_false: str, /) -> None:
        self.name = name
        self.value = str(state).lower()
        self.unit = if_true if state else if_false

    def to_bool(self) -> bool:
        return self.value == "true"


class SubdevSpec:
    def __init__(self, markup: str, /) -> None:
        self._markup = markup

    def to_string(self) -> str:
        return self._markup


class StreamArgs:
    def __init__(self, cpu_format: str, otw_format: str, /) -> None:
        self.cpu_format = cpu_format
        self.otw_format = otw_format
        self._channels: list[int] = []

    @property
    def channels(self) -> list[int]:
        """A copy, so that appending to it is lost."""
        return list(self._channels)

    @channels.setter
    def channels(self, channels: list[int]) -> None:
        self._channels = list(channels)


class _Fields:
    """Like C++ members, its attributes are fixed and each keeps its type."""

    def __init__(self, **fields: Any) -> None:
        vars(self).update(time_spec=TimeSpec(0.0), **fields)

    def __setattr__(self, name: str, value: Any) -> None:
        if not isinstance(value, type(getattr(self, name))):
            raise TypeError(f"{name}: incompatible function arguments")
        vars(self)[name] = value


class StreamCMD(_Fields):
    def __init__(self, mode: StreamMode, /) -> None:
        super().__init__(_mode=mode, stream_now=True, num_samps=0)


class TXMetadata(_Fields):
    def __init__(self) -> None:
        super().__init__(has_time_spec=False, start_of_burst=False, end_of_burst=False)


class _Report(_Fields):
    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"property {name!r} has no setter")


class RXMetadata(_Report):
    def __init__(self) -> None:
        super().__init__(
            has_time_spec=False, error_code=RXMetadataErrorCode.none, out_of_sequence=False
        )


class TXAsyncMetadata(_Report):
    def __init__(self) -> None:
        super().__init__(has_time_spec=False, event_code=TXMetadataEventCode.burst_ack, channel=0)


def report(metadata: _Report, time_ns: int | None, **fields: Any) -> None:
    """Fill in read-only metadata. Its `time_spec` is a live view, so that is changed in place."""
    vars(metadata).update(fields, has_time_spec=time_ns is not None)
    if time_ns is not None:
        vars(vars(metadata)["time_spec"]).update(vars(TimeSpec.from_ticks(time_ns, 1e9)))
