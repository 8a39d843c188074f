"""The keys that describe a USRP in the `bench:` section."""

import ipaddress
import re
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.settings import StrictModel, is_placeholder

Reference = Literal["internal", "external", "gpsdo", "mimo"]

# The carrier is made on the host, so the radio's flat band, ±0.4 of the rate, must hold 150 kHz.
MIN_RATE_HZ = 390e3
MAX_RATE_HZ = 10e6
EMULATED_SERIAL = "EMULATED"  # all that tells the emulator from a radio

_HOST_NAME = re.compile(r"(?=.*[A-Za-z])[A-Za-z0-9]([A-Za-z0-9.-]{0,251}[A-Za-z0-9])?")


class SimulatedFault(StrictModel):
    """A streaming fault, `at_s` after the timed start."""

    kind: Literal[
        "underflow", "packet_loss", "late_start", "overflow", "silent_gap", "disconnect",
        "reference_lost",
    ]  # fmt: skip
    at_s: Annotated[float, Field(ge=0)] = 0.0
    duration_s: Annotated[float, Field(gt=0, le=60)] = 0.0123


class SimulatedUsrp(StrictModel):
    """What answers in place of a radio: a stand-in for UHD, or an emulator under the real UHD."""

    model: Literal["N210", "X310", "emulated-N210"] = "N210"
    board: Literal["lf", "basic", "unknown"] = "lf"
    connected: tuple[Literal["10mhz", "pps", "gpsdo", "mimo"], ...] = ("10mhz", "pps", "mimo")
    faults: list[SimulatedFault] = Field(default=[], max_length=1000)


class UsrpSettings(StrictModel):
    """One direction of one radio. The same address in both directions is a looped-back radio."""

    ROLE: ClassVar[str]
    FAULTS: ClassVar[tuple[str, ...]]

    kind: Literal["usrp"] = "usrp"
    address: str
    rate_hz: Annotated[float, Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)] = 1e6
    slot: Literal["A", "B"] = "A"
    connector: Literal["A", "B"] = "A"
    reference: Reference = "internal"
    pps: bool = True  # an external or GPSDO reference gives the time too; false for 10 MHz alone
    simulate: SimulatedUsrp | None = None

    @property
    def uses_pps(self) -> bool:
        return self.pps and self.reference in ("external", "gpsdo")

    @property
    def emulated(self) -> bool:
        return self.simulate is not None and self.simulate.model == "emulated-N210"

    @model_validator(mode="after")
    def _can_be_emulated(self) -> Self:
        if self.simulate and self.emulated:
            if not re.fullmatch(r"127(\.\d+){3}", self.address) or self.address.endswith(".255"):
                raise ValueError("an emulated N210 needs a loopback `address`, such as 127.0.0.1")
            if "gpsdo" in (self.reference, *self.simulate.connected):
                raise ValueError("an emulated N210 has no GPSDO; use `external`")
        return self

    @model_validator(mode="after")
    def _faults_suit_the_direction(self) -> Self:
        for fault in self.simulate.faults if self.simulate else ():
            if fault.kind not in self.FAULTS:
                raise ValueError(
                    f"a {self.ROLE} cannot have the fault {fault.kind!r}; "
                    f"choose from {', '.join(self.FAULTS)}"
                )
            if fault.kind == "reference_lost" and self.reference == "internal":
                raise ValueError("the fault 'reference_lost' needs a `reference`, such as external")
        return self

    @field_validator("simulate", mode="before")
    @classmethod
    def _true_is_the_default_stand_in(cls, value: object) -> object:
        return ({} if value else None) if isinstance(value, bool) else value

    @field_validator("address", mode="before")
    @classmethod
    def _one_radio(cls, value: object) -> str:
        """UHD broadcasts when given no address, and takes whichever radio answers."""
        address = "" if value is None else str(value).strip().removeprefix("addr=")
        if is_placeholder(address):
            raise ValueError(
                "fill in the radio's IP address, such as 192.168.10.2; `uhd_find_devices` lists it"
            )
        try:
            ip = ipaddress.IPv4Address(address)
            valid = not (ip.is_unspecified or ip.is_multicast or ip.is_reserved)
        except ValueError:
            valid = _HOST_NAME.fullmatch(address) is not None
        if not valid:
            raise ValueError(
                f"{address!r} is not one radio: give its IP address alone, such as 192.168.10.2"
            )
        return address


class UsrpTransmitterSettings(UsrpSettings):
    ROLE = "transmitter"
    FAULTS = ("underflow", "packet_loss", "late_start", "disconnect", "reference_lost")

    allow_transmit: bool = False  # a real radio stays silent without this and `max_level`
    max_level: Annotated[float, Field(gt=0, le=1)] | None = None  # peak, as a share of full scale


class UsrpReceiverSettings(UsrpSettings):
    ROLE = "receiver"
    FAULTS = ("overflow", "packet_loss", "silent_gap", "late_start", "disconnect", "reference_lost")


def simulated_hardware(ends: Sequence[UsrpSettings]) -> SimulatedUsrp:
    """A looped-back radio is described twice; a key counts in whichever place it is given."""
    given = [end.simulate.model_dump(exclude_unset=True) for end in ends if end.simulate]
    return SimulatedUsrp(**{key: value for keys in given for key, value in keys.items()})
