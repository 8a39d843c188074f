"""One VISA session: commands, replies and blocks. It never searches for instruments."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Protocol, cast

from drivers.errors import InstrumentError
from drivers.scope.block import BlockReader
from drivers.scope.settings import ScopeSettings

if TYPE_CHECKING:
    from pyvisa import ResourceManager
    from pyvisa.resources import MessageBasedResource

MAX_REPLY_BYTES = 8192
MAX_BLANK_LINES = 8
OPTIONAL_REPLY_S = 1.0
NEXT_BYTE_S = 0.5

_ECHOED_HEADER = re.compile(r"^(:[\w:]+|\*\w+|\w+:[\w:]+) +(?=\S)")


class Clock(Protocol):
    """Times the waits for a scope: the `time` module, or a simulated scope's own time."""

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


def resource_manager(backend: str) -> "ResourceManager":
    import pyvisa

    try:
        return pyvisa.ResourceManager(f"@{backend}")
    except (OSError, ValueError) as error:
        raise InstrumentError(
            f"the VISA backend '{backend}' did not load ({_first_line(error)}); "
            "install it, or set `backend: py`"
        ) from error


class Link:
    def __init__(self, address: str, settings: ScopeSettings, clock: Clock = time) -> None:
        self.address, self.clock, self.timeout_s = address, clock, settings.timeout_s
        self.pause_s = 0.0  # after each command, for scopes that drop hurried ones
        self.blocks = BlockReader(self, settings.chunk_bytes)
        self._backend = settings.backend
        self._unanswered: set[str] = set()
        self._connect()

    def _connect(self) -> None:
        manager = resource_manager(self._backend)
        wait_ms = math.ceil(1000 * self.timeout_s)
        try:
            resource = manager.open_resource(self.address, open_timeout=wait_ms)
        except Exception as error:  # pyvisa-py raises plain Exception
            raise self._lost(error) from error
        self._visa = cast("MessageBasedResource", resource)
        try:
            self.identity = self.ask("*IDN?")
        except BaseException:
            self.close()
            raise

    def reconnect(self) -> None:
        """Drop whatever is still on its way; a raw socket has no device clear."""
        if not self.address.upper().endswith("SOCKET"):
            with suppress(Exception):
                self._visa.clear()
        self.close()
        self._connect()

    def close(self) -> None:
        with suppress(Exception):
            self._visa.close()

    def write(self, command: str) -> None:
        try:
            with self._waiting(self.timeout_s):
                self._visa.write_raw(command.encode("ascii") + b"\n")
        except TimeoutError as error:
            raise self._lost(error) from error
        if self.pause_s:
            self.clock.sleep(self.pause_s)

    def ask(self, query: str) -> str:
        self.write(query)
        return self._reply(query)

    def ask_if_known(self, query: str) -> str | None:
        """None if this model lacks the query, which it shows by silence and a queued error."""
        if query in self._unanswered:
            return None
        self.write(query)
        with suppress(TimeoutError):
            return self._line(min(OPTIONAL_REPLY_S, self.timeout_s))
        # A slow reply arrives ahead of the identity, so replies cannot end up one behind.
        reply = self.ask("*IDN?")
        if reply != self.identity:
            self._reply("*IDN?")
            return reply
        self._unanswered.add(query)
        return None

    def number(self, query: str) -> float:
        return to_number(self.ask(query), query)

    def read(self, count: int) -> bytes:
        return self._bytes(count, self.timeout_s)

    def read_soon(self) -> bytes:
        try:
            return self._bytes(1, min(NEXT_BYTE_S, self.timeout_s))
        except TimeoutError:
            return b""

    def _bytes(self, count: int, timeout_s: float) -> bytes:
        with self._waiting(timeout_s):
            self._visa.read_termination = None
            return self._visa.read_bytes(count, chunk_size=count)

    def _reply(self, query: str) -> str:
        try:
            return self._line(self.timeout_s)
        except TimeoutError:
            raise InstrumentError(
                f"no reply to {query} from {self.address} in {self.timeout_s:g} s; "
                "check that no other program holds the scope, or raise timeout_s"
            ) from None

    def _line(self, timeout_s: float) -> str:
        with self._waiting(timeout_s):
            self._visa.read_termination = "\n"
            for _ in range(MAX_BLANK_LINES):
                line = self._visa.read_bytes(MAX_REPLY_BYTES, break_on_termchar=True)
                if len(line) >= MAX_REPLY_BYTES:
                    break
                if text := re.sub(r"[^ -~]", "", line.decode("latin-1")).strip():
                    return _ECHOED_HEADER.sub("", text)
        raise InstrumentError(f"{self.address} sends something other than SCPI replies")

    @contextmanager
    def _waiting(self, timeout_s: float) -> Iterator[None]:
        from pyvisa import VisaIOError, constants

        try:
            self._visa.timeout = math.ceil(1000 * timeout_s)
            yield
        except Exception as error:  # each transport has exceptions of its own
            if (
                isinstance(error, VisaIOError)
                and error.error_code == constants.StatusCode.error_timeout
            ):
                raise TimeoutError("timed out") from error
            raise self._lost(error) from error

    def _lost(self, error: Exception) -> InstrumentError:
        return InstrumentError(
            f"no connection to the scope at {self.address} ({_first_line(error)}); "
            "check the address, the cable, and that remote control is on"
        )


def to_number(reply: str, query: str) -> float:
    """Plain, with an exponent, or as depths come: `10M`, `25k`, `1.2Mpts`."""
    match = re.fullmatch(
        r'"?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([kKMG]?)(?i:pts|sa/s|s|v)?"?',
        reply.strip()[:64],
    )
    value = (
        float(match[1]) * {"": 1, "K": 1e3, "M": 1e6, "G": 1e9}[match[2].upper()] if match else 0
    )
    if not match or not abs(value) < 9e37:  # SCPI writes "not a number" as 9.9E37
        raise InstrumentError(f"the scope answered {query} with {reply[:60]!r}, not a number")
    return value


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200]
