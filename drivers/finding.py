"""What `hil doctor` learns about a bench."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    name: str
    status: Literal["ok", "warning", "error"]
    detail: str
    fix: str = ""
