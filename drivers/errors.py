"""The two failures that a user sees as a message and an exit status, never as a traceback."""


class InputError(ValueError):
    """Bad input or usage (exit 2). The message names the file, the key and the fix."""


class InstrumentError(RuntimeError):
    """A fault of the rig (exit 3): never a pass, and never the station's failure."""
