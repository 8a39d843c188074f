"""What a caller may see of a measurement while it goes on."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from drivers.base import Block, Source, SourceWrapper

if TYPE_CHECKING:
    from hil.analysis.measurement import Progress


class ProgressListener:
    """Ignores everything; the commands subclass it for their live display."""

    def stage(self, name: str, total_s: float | None) -> None:
        """A stage begins, which takes `total_s` seconds of signal."""

    def advance(self, done_s: float) -> None:
        """So many seconds of signal have been read."""

    def measured(self, progress: "Progress") -> None:
        """Another block has been measured."""

    def warn(self, message: str) -> None:
        """Something to know before the result is there."""


SILENT = ProgressListener()


class ObservedSource(SourceWrapper):
    """A source that tells a listener how far it has been read."""

    def __init__(self, source: Source, listener: ProgressListener) -> None:
        super().__init__(source)
        self._listener = listener

    def blocks(self) -> Iterator[Block]:
        samples = 0
        for block in self._source.blocks():
            samples += len(block.samples)
            self._listener.advance(samples / self.info.rate_hz)
            yield block
