"""Work for the executors, in a module that other processes can import."""

import os
import signal
from pathlib import Path


def chore(task):
    if task == "raise":
        raise ZeroDivisionError("on purpose")
    if task == "die":
        os._exit(9)
    if task.startswith("die once "):
        mark = Path(task.removeprefix("die once "))
        if not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGTERM)
    return str(os.getpid()) if task == "pid" else task.upper()
