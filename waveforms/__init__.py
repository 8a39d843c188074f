"""The eLoran signal as pure functions: no I/O."""
