"""Keysight (Agilent) InfiniiVision."""

from collections.abc import Iterator

from drivers.scope.dialects.base import (
    PRETRIGGER,
    SKEW_SLACK_S,
    Dialect,
    Plan,
    State,
    agrees,
    ten_fields,
)
from drivers.scope.record import Codes, Record, Refusal

_RUN_BIT = 8


class KeysightCommands(Dialect):
    """Keysight's vertical and trigger commands, which Rigol shares."""

    skew = "PROBe:SKEW"
    external = "EXTernal"

    def set_probe(self, channel: int, attenuation: float) -> None:
        self.set_mode(f":CHANnel{channel}:PROBe", attenuation)

    def set_channel(self, channel: int, division_v: float) -> float:
        prefix = f":CHANnel{channel}"
        self.set(f"{prefix}:DISPlay", 1, optional=True)
        self.set(f"{prefix}:COUPling", "DC", optional=True)
        self.set(f"{prefix}:{self.skew}", 0, optional=True, slack=SKEW_SLACK_S)
        self.set_mode(f"{prefix}:INVert", 0)
        division_v = self.set_scale(f"{prefix}:SCALe", division_v)
        self.set(f"{prefix}:OFFSet", 0, slack=division_v / 10)
        return division_v

    def hide_channel(self, channel: int) -> None:
        self.link.write(f":CHANnel{channel}:DISPlay 0")

    def set_trigger(self, channel: int | None, level_v: float) -> None:
        self.set(":TRIGger:MODE", "EDGE")
        self.set(":TRIGger:EDGE:SOURce", f"CHANnel{channel}" if channel else self.external)
        self.set_trigger_detail(":TRIGger:EDGE:SLOPe", "POSitive")
        self.set_trigger_detail(":TRIGger:EDGE:LEVel", level_v, slack=abs(level_v) / 2)
        self.set_trigger_detail(":TRIGger:SWEep", "NORMal")


class Keysight(KeysightCommands):
    name = "Keysight InfiniiVision"
    _armed = False

    def prepare(self) -> None:
        self.set_mode(":TIMebase:MODE", "MAIN")
        self.set_mode(":ACQuire:MODE", "RTIMe")
        self.set_mode(":ACQuire:TYPE", "HRESolution" if self.settings.high_resolution else "NORMal")

    def set_timebase(self, span_s: float) -> Plan:
        def attempt(scale_s: float) -> float:
            self.set(":TIMebase:RANGe", scale_s * self.divisions)
            return self.link.number(":ACQuire:SRATe?")

        self.link.write(":RUN")  # stopped, it reports the rate of its last record
        self.errors()
        self.set(":TIMebase:REFerence", "CENTer")
        plan = self.fit(span_s, attempt)
        self.set(":TIMebase:POSition", (0.5 - PRETRIGGER) * plan.span_s)
        return plan

    def arm(self) -> None:
        """Not :DIGitize, which may use less memory and cannot be interrupted on a socket."""
        self.link.write(":STOP")
        self.link.ask("*OPC?")
        self.link.write("*CLS")  # clears the armed and triggered events
        self.link.write(":SINGle")
        self._armed = False

    def state(self) -> State:
        if not self._armed and self.link.number(":AER?"):  # reading the event clears it
            self._armed = True
            return State.READY
        if int(self.link.number(":OPERegister:CONDition?")) & _RUN_BIT:
            return State.READY if self._armed else State.FILLING
        return State.STOPPED

    def triggered(self, seen_running: bool) -> bool:
        reply = self.ask_if_known(":TER?")  # someone may have pressed Stop
        return seen_running if reply is None else not agrees(reply, 0)

    def acquired(self) -> tuple[float, int]:
        return self.link.number(":ACQuire:SRATe?"), round(self.link.number(":ACQuire:POINts?"))

    def describe(self, channel: int) -> Record:
        self.set(":WAVeform:SOURce", f"CHANnel{channel}")
        self.set(":WAVeform:FORMat", "WORD")
        self.set(":WAVeform:UNSigned", 1)
        self.set(":WAVeform:BYTeorder", "LSBFirst")
        self.send(":WAVeform:POINts:MODE", "RAW")
        self.send(":WAVeform:POINts", "MAXimum")
        for _ in range(3):  # some firmware answers a bare `+0` at first
            if "," in (reply := self.link.ask(":WAVeform:PREamble?")):
                break
        form, kind, points, _, dx, x0, x_ref, dy, y0_v, y_ref = ten_fields(reply)
        if kind in (1, 2):
            name = "peak-detect record" if kind == 1 else "averaged record"
            raise Refusal(name, "it is not one run of samples; set the acquisition mode to normal")
        if form not in (0, 1):
            raise Refusal("bad preamble", f"format {form:g} is not binary")
        zero_code = y_ref - y0_v / dy if dy else 0.0
        return Record(round(points), "<u2" if form else "u1", dx, x0 - x_ref * dx, dy, zero_code)

    def transfer(self, record: Record) -> Iterator[Codes]:
        for codes in self.single_block(":WAVeform:DATA?", record):
            if not codes.all():
                raise Refusal("record with holes", "code 0 marks samples that were not acquired")
            yield codes
