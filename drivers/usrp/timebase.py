"""Gives a bench's radios one time, where their wiring allows it, and picks the moment to start."""

from collections.abc import Sequence

from drivers.usrp.errors import SetupError, explained
from drivers.usrp.radio import NS, Radio, wait_until

LEAD_NS = NS // 2  # from picking a start to the start: time to fill the transmit buffer
PPS_WAIT_S = 2.5
PPS_AGREE_NS = 1000
READS_AGREE_NS = NS // 50  # two clocks read one after the other, over the network


class Timebase:
    def __init__(self, radios: Sequence[Radio]) -> None:
        self.radios = radios
        self._on_pps = [radio for radio in radios if radio.uses_pps]
        following = any(radio.reference == "mimo" for radio in radios)
        self.has_pps = bool(self._on_pps)
        self.shared = len(radios) == 1 or following or len(self._on_pps) == len(radios)
        with explained("cannot set the radios' time"):
            if self._on_pps:
                self._align_to_pps()
            if following and not wait_until(self._clocks_agree, 1.0):
                raise SetupError(
                    "the radio on the MIMO cable does not follow the other's time",
                    "Reseat the MIMO cable; both radios must be N2xx.",
                )

    def pick_start(self) -> dict[Radio, int]:
        """Each radio's own reading of one moment soon: a PPS edge, if there is a PPS."""
        with explained("cannot read the radios' time"):
            first = (self._on_pps or self.radios)[0]
            edge_ns = first.last_pps_ns() if self.has_pps else None
            now_ns = {radio: radio.now_ns() for radio in self.radios}
        start_ns = (now_ns[first] + LEAD_NS) // 1000 * 1000
        if edge_ns is not None:
            if now_ns[first] - edge_ns > 2 * NS:
                raise _no_pps([first])
            start_ns += (edge_ns - start_ns) % NS
        if self.shared:
            return dict.fromkeys(self.radios, start_ns)
        return {radio: now + start_ns - now_ns[first] for radio, now in now_ns.items()}

    def slack_s(self, at_s: float) -> float:
        """How far the two ends' clocks may differ, with the delay of cable and filters."""
        return 1e-3 if self.shared else READS_AGREE_NS / NS + 10e-6 * at_s

    def _align_to_pps(self) -> None:
        """`set_time_unknown_pps` on each radio would leave them whole seconds apart."""
        self._wait_for_edge()  # now there is a second in which to reach every radio
        for radio in self._on_pps:
            radio.device.set_time_next_pps(radio.time_spec(0), 0)
        self._wait_for_edge()  # this edge sets the time, but may itself be stamped with the old
        self._wait_for_edge()
        edges_ns = [radio.last_pps_ns() for radio in self._on_pps]
        if (apart_ns := max(edges_ns) - min(edges_ns)) > PPS_AGREE_NS:
            raise SetupError(
                f"the radios' clocks are {apart_ns / NS:g} s apart after aligning them to the PPS",
                "Feed both from the same PPS and 10 MHz, and try again on a less busy host.",
            )
        if min(edges_ns[0] % NS, -edges_ns[0] % NS) > PPS_AGREE_NS:
            raise SetupError(
                f"the PPS at the {self._on_pps[0]} does not keep step with its 10 MHz",
                "Take both from one source, and terminate the PPS cable so that it does not ring.",
            )

    def _wait_for_edge(self) -> None:
        before = {radio: radio.last_pps_ns() for radio in self._on_pps}

        def waiting() -> list[Radio]:
            return [radio for radio, edge_ns in before.items() if radio.last_pps_ns() == edge_ns]

        if not wait_until(lambda: not waiting(), PPS_WAIT_S) and (silent := waiting()):
            raise _no_pps(silent)

    def _clocks_agree(self) -> bool:
        times_ns = [radio.now_ns() for radio in self.radios]
        return max(times_ns) - min(times_ns) < READS_AGREE_NS


def _no_pps(radios: Sequence[Radio]) -> SetupError:
    return SetupError(
        f"no PPS reaches the {' or the '.join(map(str, radios))}",
        "Connect it to PPS IN (N2xx: 3.3 to 5 V; X3x0: 5 V), or set `pps: false` to do without.",
    )
