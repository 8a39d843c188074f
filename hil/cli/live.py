"""Progress, lock and overlap on standard error while a measurement goes on."""

import os
import signal
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from hil.cli import output
from hil.formatting import listed
from hil.runner.progress import ProgressListener

if TYPE_CHECKING:
    from hil.analysis.measurement import Progress

_CHAINS_SHOWN = 12


class _Log(ProgressListener):
    """Without a terminal: a line now and then, and one for each block with an event."""

    def __init__(self) -> None:
        self._total_s: float | None = None
        self._log = output.ProgressLog()

    def stage(self, name: str, total_s: float | None) -> None:
        self._total_s = total_s

    def measured(self, progress: "Progress") -> None:
        locks = progress.in_lock.values()
        events = listed([f"{at_s:.1f} s" for at_s in progress.events_s])
        self._log.write(
            f"{progress.end_s:.0f} of {self._total_s or 0:.0f} s: {sum(locks)} of {len(locks)} "
            f"stations in lock, total overlap {sum(progress.overlap_percent.values()):.2f} %"
            + (events and f", loss or slip at {events}"),
            urgent=bool(progress.events_s),
        )

    def warn(self, message: str) -> None:
        output.warn(message)


class _Display(_Log):
    """A bar, and under it each chain's lock and the overlap so far."""

    def __init__(self) -> None:
        from rich import progress
        from rich.live import Live

        super().__init__()
        console = output.console(stderr=True)
        self._bar = progress.Progress(*progress.Progress.get_default_columns(), console=console)
        self._gris_us: dict[tuple[int, int], int] = {}
        self._events = 0
        self.live = Live(self._bar, console=console, transient=True, redirect_stdout=False)

    def stage(self, name: str, total_s: float | None) -> None:
        for task in self._bar.task_ids:
            self._bar.remove_task(task)
        self._bar.add_task(name, total=total_s)

    def advance(self, done_s: float) -> None:
        self._bar.update(self._bar.task_ids[0], completed=done_s)

    def measured(self, progress: "Progress") -> None:
        from rich.console import Group

        self._events += len(progress.events_s)
        self._gris_us |= {(progress.segment, p.station): p.gri_us for p in progress.pulses}
        locks = [
            (self._gris_us.get((progress.segment, n), 0), on) for n, on in progress.in_lock.items()
        ]
        stations, locked = Counter(g for g, _ in locks), Counter(g for g, on in locks if on)
        gris = sorted(stations)[:_CHAINS_SHOWN]
        overlap = {pair: f"{percent:.2f} %" for pair, percent in progress.overlap_percent.items()}
        table = output.table(
            ["GRI", "In lock", *(f"hit by {gri}" for gri in gris)],
            (
                [
                    gri,
                    f"{locked[gri]} of {stations[gri]}",
                    *(overlap.get((gri, g), "") for g in gris),
                ]
                for gri in gris
            ),
        )
        title = f"At {progress.end_s:.0f} s; losses and slips so far: {self._events}"
        self.live.update(Group(self._bar, title, table))


@contextmanager
def progress_display() -> Iterator[ProgressListener]:
    if not sys.stderr.isatty():
        yield _Log()
        return
    display = _Display()
    with display.live:
        yield display


@contextmanager
def on_signal(handler: Callable[[int, Any], None] = signal.default_int_handler) -> Iterator[None]:
    """Handles SIGTERM and SIGHUP like Ctrl-C, so that instruments are closed on all three."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)  # the terminal closed, and this is not under nohup
    on_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if on_main}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """The first signal sets the event, to end the capture; a second one aborts."""
    stop = threading.Event()

    def handle(number: int, frame: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()
        with suppress(OSError):  # print() may be what the signal interrupted
            os.write(2, b"\nStopping, and measuring what was captured. Ctrl-C again aborts.\n")

    with on_signal(handle):
        yield stop
