"""What `hil doctor` learns about a bench."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    name: str
    status: Literal["ok", "warning", "error"]
    detail: str
    fix: str = ""

    def __post_init__(self) -> None:
        """A fix is a sentence, though it may have been cut from the end of an error message."""
        if self.fix:
            object.__setattr__(self, "fix", f"{self.fix[0].upper()}{self.fix[1:].rstrip('.')}.")
