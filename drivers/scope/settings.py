"""The keys that describe an oscilloscope in the `bench:` section."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.settings import StrictModel, is_placeholder

# Below this the band's image, or the pulse's skirts, fold onto 80 to 120 kHz.
MIN_RATE_HZ = 400e3
MIN_RECORD_S = 0.1  # longer than any GRI, and long enough for the scope to be seen acquiring

Channel = Annotated[int, Field(ge=1, le=8)]
Volts = Annotated[float, Field(ge=-1000, le=1000)]
Range = Annotated[float, Field(ge=1e-3, le=1000)]
Timeout = Annotated[float, Field(gt=0, le=3600)]

SimulatedModel = Literal[
    "keysight",
    "rigol-ds1000z",
    "rigol-mso5000",
    "rigol-dho",
    "rigol-mho900",
    "tektronix-mso",
    "tektronix-mso2",
    "tektronix-mdo",
    "tektronix-dpo2000",
    "siglent",
]
SimulatedFault = Literal[
    "no_trigger",
    "stale_record",
    "roll",
    "average",
    "peak_detect",
    "screen_record",
    "thinned",
    "slow_rate",
    "ignored_setting",
    "inverted",
    "wrong_scale",
    "queued_error",
    "empty_record",
    "zero_interval",
    "holes",
    "short_block",
    "unsized_block",
    "stall",
    "disconnect",
]

_RESOURCE = re.compile(
    r"TCPIP\d*::[\w.\-\[\]:%]+(,\d+)?(::[\w,]+)?::(INSTR|SOCKET)"
    r"|USB\d*::\w+::\w+::[\w.\-]+(::\d+)?::INSTR"
    r"|GPIB\d*::\d+(::\d+)?::INSTR",
    re.IGNORECASE | re.ASCII,
)

_EXAMPLE = "such as TCPIP::192.168.1.20::INSTR or TCPIP::192.168.1.20::5025::SOCKET"


class SimulatedScope(StrictModel):
    """The SCPI server that is started on loopback in place of an instrument."""

    model: SimulatedModel = "keysight"
    transport: Literal["socket", "vxi11"] = "socket"
    faults: list[SimulatedFault] = Field(default=[], max_length=100)
    from_shot: Annotated[int, Field(ge=1)] = 1  # the first shot that the faults spoil
    memory_points: Annotated[int, Field(ge=100_000)] | None = None  # less than the model's own
    pps_at_s: Annotated[float, Field(ge=0, lt=1)] = 0.0  # PPS edges, after the signal's time zero

    @model_validator(mode="after")
    def _holes_are_keysights(self) -> Self:
        if "holes" in self.faults and self.model != "keysight":
            raise ValueError("only the keysight model has a code for `holes`")
        return self


class Trigger(StrictModel):
    """A rising edge: of the signal itself, at the external input, or on the PPS channel."""

    source: Literal["signal", "external", "pps"] = "signal"
    level_v: Volts | None = None  # default: a twentieth of `range_v`; 1 V external; `pps.level_v`
    timeout_s: Timeout = 10.0
    marks_start: bool = False  # the first external edge is the start of transmission

    @property
    def sees_start(self) -> bool:
        """Whether the first edge cannot come before the transmitter has started."""
        return self.source == "signal" or self.marks_start

    @model_validator(mode="after")
    def _only_a_wire_marks_the_start(self) -> Self:
        if self.marks_start and self.source != "external":
            raise ValueError("marks_start needs `source: external`")
        return self


class PpsInput(StrictModel):
    """A second channel that records a 1 PPS reference."""

    channel: Channel = 2
    level_v: Volts = 1.0  # the rising edge is timed where it crosses this
    range_v: Range = 6.0


class ScopeSettings(StrictModel):
    kind: Literal["scope"] = "scope"
    address: str | None = None  # a VISA resource; needed unless `simulate` is given
    backend: Literal["py", "ivi"] = "py"  # pyvisa-py, or the vendor's VISA library
    channel: Channel = 1
    range_v: Range = 1.0  # from the centre of the screen to its top
    probe: Annotated[float, Field(ge=1e-3, le=1e4)] = 1.0  # attenuation: 10 for a 10:1 probe
    rate_hz: Annotated[float, Field(ge=MIN_RATE_HZ, le=1e9)] = 1e6  # the least that will do
    record_s: Annotated[float, Field(ge=MIN_RECORD_S, le=1000)] = 2.0  # if the memory holds it
    shots: Annotated[int, Field(ge=1, le=1000)] = 1
    high_resolution: bool = False  # average over each sample: less noise, a slight droop
    trigger: Trigger = Trigger()
    pps: PpsInput | None = None
    timeout_s: Timeout = 10.0  # for one reply, or one piece of a record
    chunk_bytes: Annotated[int, Field(ge=64, le=1 << 24)] = 1 << 20
    simulate: SimulatedScope | None = None

    @field_validator("address")
    @classmethod
    def _one_instrument(cls, value: str | None) -> str | None:
        if value is None:
            return None
        address = value.strip()
        if is_placeholder(address):
            raise ValueError(f"fill in the scope's VISA address, {_EXAMPLE}")
        if len(address) > 255 or not _RESOURCE.fullmatch(address):
            raise ValueError(f"{address[:60]!r} is not one instrument's VISA address, {_EXAMPLE}")
        if address.upper().endswith("::5024::SOCKET"):
            raise ValueError("port 5024 is a prompt that corrupts binary data; use 5025")
        return address

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.address is None and self.simulate is None:
            raise ValueError(f"give the scope's VISA `address`, {_EXAMPLE}")
        if self.pps and self.pps.channel == self.channel:
            raise ValueError(f"channel {self.channel} cannot hold both the signal and the PPS")
        if self.trigger.source == "pps" and not self.pps:
            raise ValueError("a trigger on the PPS needs a `pps:` section that names its channel")
        if self.pps and self.trigger.marks_start:
            raise ValueError("a capture has one epoch: remove `pps` or `trigger.marks_start`")
        if self.trigger.source != "external" and abs(self.trigger_level_v) >= (
            self.pps.range_v if self.pps and self.trigger.source == "pps" else self.range_v
        ):
            raise ValueError("the trigger level is off the screen; lower it or raise range_v")
        return self

    @property
    def trigger_level_v(self) -> float:
        if self.trigger.level_v is not None:
            return self.trigger.level_v
        if self.pps and self.trigger.source == "pps":
            return self.pps.level_v
        return 1.0 if self.trigger.source == "external" else self.range_v / 20
