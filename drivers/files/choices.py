"""The channel, rate and centre frequency to use: the user's word, else the file's."""

import math
import re

from drivers.errors import InputError
from drivers.files.recording import Options, Recording
from waveforms.pulse import CARRIER_HZ

MIN_RATE_HZ = 1e3
MAX_RATE_HZ = 1e12


def choose_channel(recording: Recording, wanted: str | int | None) -> int:
    """By name, in any case; `2` also finds CH2, and `CH2` finds 2."""
    if wanted is None:
        return 0
    names = [channel.name for channel in recording.channels]
    for simplify in (str.casefold, _channel_number):
        matches = [i for i, name in enumerate(names) if simplify(name) == simplify(str(wanted))]
        if matches:
            return matches[0]
    unnumbered = not any(_channel_number(name).isdecimal() for name in names)
    places = [str(place + 1) for place in range(len(names))]
    if unnumbered and str(wanted) in places:
        return places.index(str(wanted))
    raise InputError(
        f"{recording.stored.path}: has no channel '{wanted}'; choose from {', '.join(names)}"
    )


def _channel_number(name: str) -> str:
    return re.sub(r"^(channel|chan|ch|c) *(?=[0-9])", "", name.casefold().strip())


def settle(recording: Recording, options: Options) -> tuple[float | None, float, list[str]]:
    """Rate and centre frequency, from the user or else the file, and what was assumed."""
    path, notes = recording.stored.path, []
    for flag, given, stated in (
        ("--rate", options.rate_hz, recording.rate_hz),
        ("--center", options.center_hz, recording.center_hz if recording.is_complex else None),
    ):
        if given is not None and not math.isfinite(given):
            raise InputError(f"{path}: {flag} must be a number of hertz, not {given}")
        if given is not None and stated is not None and not math.isclose(given, stated):
            notes.append(f"{flag} {given:.10g} overrides the file's {stated:.10g} Hz")
    if options.rate_hz is not None and options.rate_hz <= 0:
        raise InputError(f"{path}: --rate must be above 0; give samples a second, such as 400e3")
    rate_hz = options.rate_hz or recording.rate_hz
    center_hz = recording.center_hz if options.center_hz is None else options.center_hz
    if not recording.is_complex:
        if options.center_hz:
            notes.append("the samples are real, so they are taken as RF and --center is not used")
        center_hz = 0.0
    elif center_hz is None:
        notes.append("no centre frequency is stated: taking 100 kHz; give another with --center")
        center_hz = CARRIER_HZ
    return rate_hz, center_hz, notes


def unfit(recording: Recording, rate_hz: float | None, center_hz: float) -> str | None:
    """Why the file cannot be measured, if it cannot."""
    if recording.refusal:
        return recording.refusal
    if rate_hz is None:
        return "the file does not state its sample rate; give it with --rate"
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        return (
            f"a sample rate of {rate_hz:g} Hz is outside the limits, {MIN_RATE_HZ:g} to "
            f"{MAX_RATE_HZ:g}; check the unit of time, or give the rate in hertz with --rate"
        )
    if recording.samples < rate_hz / CARRIER_HZ:
        return (
            f"at a sample rate of {rate_hz:g} Hz it lasts {recording.samples / rate_hz:.3g} s, "
            "less than one carrier cycle; capture for longer, or give the true rate with --rate"
        )
    if abs(CARRIER_HZ - center_hz) < rate_hz / 2:
        return None
    if recording.is_complex:
        return (
            f"a sample rate of {rate_hz:g} Hz about a centre frequency of {center_hz:g} Hz "
            "leaves out 100 kHz; if either is wrong, give it with --rate or --center"
        )
    return (
        f"real samples at a rate of {rate_hz:g} Hz cannot hold 100 kHz; capture at 250 kS/s or "
        "more and save the whole memory, or give the true rate with --rate"
    )
