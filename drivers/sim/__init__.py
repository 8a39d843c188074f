"""The simulated bench: a channel, and stand-ins for the instruments at its ends."""
