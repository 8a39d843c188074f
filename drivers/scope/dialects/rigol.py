"""Rigol DS1000Z, MSO5000, DHO and MHO900."""

import re
from collections.abc import Iterator
from dataclasses import replace

from drivers.scope.dialects.base import PRETRIGGER, Plan, State, agrees, ten_fields
from drivers.scope.dialects.keysight import KeysightCommands
from drivers.scope.link import to_number
from drivers.scope.record import Codes, Record, Refusal

CHUNK_POINTS = 250_000
_RETRIES, _RETRY_S = 5, 0.2  # an MSO5000 that is asked too early sends an empty block


class _Rigol(KeysightCommands):
    skew = "TCALibrate"
    external = "EXT"
    form = "BYTE"
    models_with_external_input: str
    depths: tuple[int, ...]

    def prepare(self) -> None:
        self.link.write(":RUN")  # a stopped scope ignores a change of depth
        self.errors()
        self.set_mode(":TIMebase:MODE", "MAIN")
        self.set_mode(":ACQuire:TYPE", "HRESolution" if self.settings.high_resolution else "NORMal")

    def set_trigger(self, channel: int | None, level_v: float) -> None:
        if channel is None and not re.match(self.models_with_external_input, self.model):
            raise self.no_external_input()
        super().set_trigger(channel, level_v)

    def set_timebase(self, span_s: float) -> Plan:
        def at_depth(depth: int) -> float:
            self.link.write(f":ACQuire:MDEPth {self._depth_text(depth)}")
            taken = not self.errors() and agrees(self.link.ask(":ACQuire:MDEPth?"), depth)
            return self.link.number(":ACQuire:SRATe?") if taken else 0.0

        def attempt(scale_s: float) -> float:
            self.set(":TIMebase:MAIN:SCALe", scale_s)
            rate_hz = self.deepen(self.depths, scale_s * self.divisions, at_depth)
            return rate_hz or self.link.number(":ACQuire:SRATe?")

        plan = self.fit(span_s, attempt)
        # Rounded, and at some timebases limited, without harm: the preamble gives the time.
        self.link.write(f":TIMebase:MAIN:OFFSet {(0.5 - PRETRIGGER) * plan.span_s:.9g}")
        self.errors()
        return plan

    def _depth_text(self, depth: int) -> str:
        return f"{depth // 10**6}M" if depth >= 10**6 else f"{depth // 1000}k"

    def arm(self) -> None:
        self.link.write(":SINGle")

    def state(self) -> State:
        status = self.link.ask(":TRIGger:STATus?").upper()
        states = {"STOP": State.STOPPED, "WAIT": State.READY, "TD": State.READY}
        return states.get(status, State.FILLING)

    def acquired(self) -> tuple[float, int]:
        rate_hz = self.link.number(":ACQuire:SRATe?")
        depth = self.link.ask(":ACQuire:MDEPth?")
        if not agrees(depth, "AUTO"):
            return rate_hz, round(to_number(depth, ":ACQuire:MDEPth?"))
        return rate_hz, round(rate_hz * self.divisions * self.link.number(":TIMebase:MAIN:SCALe?"))

    def describe(self, channel: int) -> Record:
        self.set(":WAVeform:SOURce", f"CHAN{channel}")
        self.send(":WAVeform:MODE", "NORMal")  # or a DHO counts the points of the last chunk
        self.send(":WAVeform:MODE", "RAW")
        self.set(":WAVeform:FORMat", self.form)
        reply = self.link.ask(":WAVeform:PREamble?")
        form, mode, points, _, dx, x0, _, dy, y0_codes, y_ref = ten_fields(reply)
        if mode == 0:
            raise Refusal(
                "screen-decimated record", f"the scope offers its {points:,.0f} screen points only"
            )
        if form not in (0, 1):
            raise Refusal("bad preamble", f"format {form:g} is not binary")
        return Record(round(points), "<u2" if form else "u1", dx, x0, dy, y0_codes + y_ref)

    def transfer(self, record: Record) -> Iterator[Codes]:
        done = retries = 0
        while done < record.points:
            start, stop = done, min(done + CHUNK_POINTS, record.points)
            self.link.write(f":WAVeform:STARt {start + 1}")
            self.link.write(f":WAVeform:STOP {stop}")
            self.confirm(":WAVeform:STARt", start + 1)
            self.link.write(":WAVeform:DATA?")
            for codes in record.codes(self.link.blocks.read((stop - start) * record.width)):
                done += len(codes)
                yield codes
            if done == start:
                if (retries := retries + 1) > _RETRIES:
                    return
                self.errors()
                self.link.clock.sleep(_RETRY_S)


class Ds1000z(_Rigol):
    name = "Rigol DS1000Z"
    divisions = 12
    unusable_scales_s = (0.5,)  # an owner measured a time error of 4 % there
    has_high_resolution = False
    models_with_external_input = r"DS1\d\d2Z"
    # The depths for one channel, and the half and quarter of each that more channels leave.
    depths = tuple(sorted({n * 30_000 * k for n in (1, 10, 100, 200) for k in (1, 2, 4)}))

    def _depth_text(self, depth: int) -> str:
        return str(depth)

    def describe(self, channel: int) -> Record:
        record = super().describe(channel)
        if record.points != 1200:
            return record
        # Old firmware counts the screen's points, though it sends the memory's.
        rate_hz, points = self.acquired()
        if abs(record.interval_s * rate_hz - 1) > 0.01:
            raise Refusal(
                "screen-decimated record",
                "the preamble describes the screen even in RAW mode; update the scope's firmware",
            )
        self.list_unconfirmed("the preamble's record length")
        return replace(record, points=points)


class Mso5000(_Rigol):
    name = "Rigol MSO5000"
    models_with_external_input = "$^"
    depths = (100_000, *(n * 10**6 for n in (1, 10, 25, 50, 100, 200)))


class Dho(_Rigol):
    name = "Rigol DHO"
    form = "WORD"
    has_high_resolution = False
    models_with_external_input = r"DHO(8[01]2|\d{4})"
    depths = (100_000, *(n * 10**6 for n in (1, 5, 10, 25, 50, 100)))

    def prepare(self) -> None:
        super().prepare()
        self.send(":TIMebase:ROLL", 0)  # or it rolls by itself from 50 ms a division

    def confirm_modes(self) -> None:
        super().confirm_modes()
        if not agrees(self.ask_if_known(":TIMebase:ROLL?") or "0", 0):
            raise Refusal("rolled record", "turn off automatic roll in the horizontal menu")


class Mho900(Dho):
    name = "Rigol MHO900"
