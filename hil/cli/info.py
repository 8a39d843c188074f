"""`hil info`: what a capture file holds."""

from typing import Any

from hil import formatting
from hil.cli import output
from hil.cli.capture_options import (
    CaptureArgument,
    CenterOption,
    ChannelOption,
    DtypeOption,
    RateOption,
    SwapIqOption,
)

_FACTS = (
    ("Samples", "samples", ""),
    ("Sample rate", "sample_rate_hz", "Hz"),
    ("Sample interval", "sample_interval_s", "s"),
    ("Duration", "duration_s", "s"),
    ("First time", "first_time_s", "s"),
    ("Last time", "last_time_s", "s"),
    ("Centre frequency", "center_hz", "Hz"),
    ("Bandwidth", "bandwidth_hz", "Hz"),
)
_VALUES = ("first_values", "last_values", "min_values", "max_values")
_FAULTS_SHOWN = 20


def command(
    capture: CaptureArgument,
    channel: ChannelOption = None,
    rate: RateOption = None,
    center: CenterOption = None,
    dtype: DtypeOption = None,
    swap_iq: SwapIqOption = False,
    as_json: output.JsonOption = False,
) -> None:
    """Show what a capture file holds, and check that it can be read to its end."""
    from drivers.files.recording import Options
    from drivers.files.summary import summarize

    summary = summarize(capture, Options(channel, rate, center, dtype, swap_iq))
    if as_json:
        output.print_json(summary)
    else:
        _show(summary)
    for note in summary["notes"]:
        output.warn(note)
    for fault in summary["faults"][:_FAULTS_SHOWN]:
        output.warn(f"{fault['kind']} at {formatting.number(fault['at_s'])} s: {fault['detail']}")


def _show(summary: dict[str, Any]) -> None:
    kind = (summary["file_type"], summary["datatype"], "I/Q" if summary["is_complex"] else "real")
    unit = summary["units"][summary["channels"].index(summary["channel"])] or ""
    facts = (*_FACTS, ("Quantisation step", "step", unit), ("Full scale", "full_scale", unit))
    rows = [("File", summary["file"]), ("Type", ", ".join(filter(None, kind)))]
    rows += [
        (label, f"{_text(summary[key])} {unit}")
        for label, key, unit in facts
        if summary[key] is not None
    ]
    if summary["parts"] > 1:
        rows.append(("Unbroken parts", summary["parts"]))
    if "simulated" in summary["provenance"]:
        rows.append(("Simulated", _text(summary["provenance"]["simulated"])))
    rows += [(_label(key), _text(value, 6)) for key, value in summary["details"].items()]
    width = max(len(label) for label, _ in rows)
    output.say(*(f"{label:{width}}  {text}".rstrip() for label, text in rows), "")

    columns = zip(*(summary[key] for key in ("channels", "units", "scales", *_VALUES)), strict=True)
    output.print_table(
        "",
        ("Channel", "Stored in", "First", "Last", "Lowest", "Highest"),
        [
            (name, _stored_in(unit, scale), *(_text(value) for value in values))
            for name, unit, scale, *values in columns
        ],
        left=2,
    )


def _stored_in(unit: str | None, scale: float) -> str:
    return (unit or "not stated") if scale == 1 else f"{scale:g} {unit}"


def _label(key: str) -> str:
    return key.replace("_", " ").capitalize().replace("Gps", "GPS").replace(" hz", " (Hz)")


def _text(value: Any, digits: int = 10) -> str:
    if isinstance(value, list):
        return ", ".join(_text(part, 6) for part in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return formatting.MISSING if value is None else "".join(filter(str.isprintable, str(value)))
