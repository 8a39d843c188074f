"""What a caller may see of a measurement while it goes on."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from drivers.base import Block, Fault, Source, StreamInfo

if TYPE_CHECKING:
    from hil.analysis.measurement import Progress


class Watcher:
    """Sees nothing; the commands show a live display in its place."""

    def stage(self, name: str, total_s: float | None) -> None:
        """A stage begins, which takes `total_s` seconds of signal."""

    def advance(self, done_s: float) -> None:
        """So many seconds of signal have been read."""

    def measured(self, progress: "Progress") -> None:
        """Another stretch has been measured."""

    def warn(self, message: str) -> None:
        """Something to know before the result is there."""


class Watched:
    """A source that tells a watcher how far it has been read."""

    def __init__(self, source: Source, watcher: Watcher) -> None:
        self._source, self._watcher = source, watcher

    @property
    def info(self) -> StreamInfo:
        return self._source.info

    @property
    def faults(self) -> Sequence[Fault]:
        return self._source.faults

    def blocks(self) -> Iterator[Block]:
        samples = 0
        for block in self._source.blocks():
            samples += len(block.samples)
            self._watcher.advance(samples / self.info.rate_hz)
            yield block
