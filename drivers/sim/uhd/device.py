"""A simulated N210 or X310 under UHD 4.3, with one channel in each direction."""

from collections.abc import Sequence
from typing import Any

from drivers.sim.uhd.clock import CALL_NS, Clock
from drivers.sim.uhd.rx import RxStreamer
from drivers.sim.uhd.tx import TxStreamer
from drivers.sim.uhd.world import SignalPath, World
from drivers.usrp.settings import UsrpSettings, simulated_hardware

MODES = ("A", "B", "AB", "BA")
_N2XX_DIVISORS = (*range(2, 128), *range(128, 256, 2), *range(256, 513, 4))
_X3X0_DIVISORS = (*range(1, 256), *range(256, 512, 2), *range(512, 1021, 4))
_BOARDS = {"lf": "LF{}", "basic": "Basic{}", "unknown": "Unknown (0xffff) -"}


class MultiUSRP(Clock):
    def __init__(self, world: World, ends: Sequence[UsrpSettings], others: Sequence[Clock]) -> None:
        hardware = simulated_hardware(ends)
        super().__init__(world, hardware, len(others))
        for other in others:
            self._others.append(other)
            other._others.append(self)
        self._serial = f"SIM{len(others) + 1}"
        self._paths = {"TX": self._path(ends, "transmitter"), "RX": self._path(ends, "receiver")}
        self.removes_dc = not self._is_n2xx
        self.streamers: list[TxStreamer | RxStreamer] = []

    def get_mboard_name(self, mboard: int = 0) -> str:
        return "N210r4" if self._is_n2xx else "X310"

    def get_master_clock_rate(self, mboard: int = 0) -> float:
        return 100e6 if self._is_n2xx else 200e6

    def get_usrp_tx_info(self, chan: int = 0) -> dict[str, str]:
        return {"mboard_id": self.get_mboard_name(), "mboard_serial": self._serial}

    get_usrp_rx_info = get_usrp_tx_info

    def set_tx_subdev_spec(self, spec: Any, mboard: int = 0) -> None:
        self._select("TX", spec.to_string())

    def set_rx_subdev_spec(self, spec: Any, mboard: int = 0) -> None:
        self._select("RX", spec.to_string())

    def get_tx_subdev_name(self, chan: int = 0) -> str:
        return self._board("TX")

    def get_rx_subdev_name(self, chan: int = 0) -> str:
        return self._board("RX")

    def set_tx_antenna(self, ant: str, chan: int = 0) -> None:
        self._set_antenna("TX", ant)

    def set_rx_antenna(self, ant: str, chan: int = 0) -> None:
        self._set_antenna("RX", ant)

    def get_tx_antenna(self, chan: int = 0) -> str:
        return "" if self._is_n2xx else self._paths["TX"].mode

    def get_rx_antenna(self, chan: int = 0) -> str:
        return "" if self._is_n2xx else self._paths["RX"].mode

    def set_tx_rate(self, rate: float, chan: int = 0) -> None:
        self._set_rate("TX", rate)

    def set_rx_rate(self, rate: float, chan: int = 0) -> None:
        self._set_rate("RX", rate)

    def get_tx_rate(self, chan: int = 0) -> float:
        return self._paths["TX"].rate_hz

    def get_rx_rate(self, chan: int = 0) -> float:
        return self._paths["RX"].rate_hz

    def set_tx_freq(self, tune_request: Any, chan: int = 0) -> None:
        self._paths["TX"].asked_hz = tune_request.target_freq

    def set_rx_freq(self, tune_request: Any, chan: int = 0) -> None:
        self._paths["RX"].asked_hz = tune_request.target_freq

    def get_tx_freq(self, chan: int = 0) -> float:
        return self._frequency("TX")

    def get_rx_freq(self, chan: int = 0) -> float:
        return self._frequency("RX")

    def set_rx_dc_offset(self, enb: bool, chan: int = 0) -> None:
        self.removes_dc = enb

    def get_tx_stream(self, args: Any, /) -> TxStreamer:
        self._check_formats(args)
        self.streamers.append(streamer := TxStreamer(self._world, self, self._paths["TX"]))
        return streamer

    def get_rx_stream(self, args: Any, /) -> RxStreamer:
        self._check_formats(args)
        self.streamers.append(streamer := RxStreamer(self._world, self, self._paths["RX"]))
        return streamer

    def _path(self, ends: Sequence[UsrpSettings], role: str) -> SignalPath:
        clock_hz, word_bits = self.get_master_clock_rate(), 32 if self._is_n2xx else 24
        for end in ends:
            if role == end.ROLE and end.simulate:
                wired_to = end.slot, end.connector
                return SignalPath(
                    clock_hz, word_bits, wired_to, end.simulate.board, end.simulate.faults
                )
        return SignalPath(clock_hz, word_bits, None, "unknown")

    def _select(self, side: str, markup: str) -> None:
        self._call(CALL_NS)
        path, (slot, _, frontend) = self._paths[side], markup.partition(":")
        by_mode = self._is_n2xx and path.board != "unknown"
        slots = ("A",) if self._is_n2xx else ("A", "B")
        if slot not in slots or frontend not in (MODES if by_mode else ("0",)):
            raise RuntimeError(f"LookupError: KeyError: {markup} is not a valid subdevice")
        path.slot, path.mode = slot, frontend if by_mode else "AB"

    def _board(self, side: str) -> str:
        path = self._paths[side]
        board = path.board if path.wired_to and path.wired_to[0] == path.slot else "unknown"
        return f"{_BOARDS[board].format(side)} ({path.mode if self._is_n2xx else 0})"

    def _set_antenna(self, side: str, antenna: str) -> None:
        if antenna not in (("",) if self._is_n2xx else MODES):
            raise RuntimeError(f"ValueError: invalid antenna {antenna!r}")
        self._paths[side].mode = antenna or self._paths[side].mode

    def _set_rate(self, side: str, rate_hz: float) -> None:
        path = self._paths[side]
        divisors = _N2XX_DIVISORS if self._is_n2xx else _X3X0_DIVISORS
        path.divisor = min(divisors, key=lambda divisor: abs(path.clock_hz / divisor - rate_hz))

    def _frequency(self, side: str) -> float:
        path = self._paths[side]
        hidden = not self._is_n2xx and abs(path.tuned_hz - path.asked_hz) < 0.1
        return path.asked_hz if hidden else path.tuned_hz

    def _check_formats(self, args: Any) -> None:
        if (args.cpu_format, args.otw_format) != ("fc32", "sc16"):
            raise RuntimeError("NotImplementedError: the stand-in streams fc32 over sc16 only")
