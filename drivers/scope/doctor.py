"""Checks of a scope for `hil doctor`. They change its settings, and transmit nothing."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from drivers.errors import InputError, InstrumentError
from drivers.finding import Finding
from drivers.scope.link import resource_manager
from drivers.scope.rig import open_scope
from drivers.scope.settings import ScopeSettings

if TYPE_CHECKING:
    from drivers.sim.cable import Cable


def examine(settings: ScopeSettings, cable: "Cable | None" = None) -> Iterator[Finding]:
    """Stops at the first error, and never raises for a fault of the instrument."""
    step = "VISA backend"
    try:
        resource_manager(settings.backend)
        yield Finding(step, "ok", "pyvisa-py" if settings.backend == "py" else "vendor's library")
        step = "scope connection"
        with open_scope(settings, cable) as scope:
            found = scope.instrument
            yield Finding(step, "ok", f"{found.model}, serial {found.serial}; {found.detail}")
            if not settings.simulate and str(settings.address).upper().startswith("USB"):
                yield Finding(
                    "scope transport",
                    "warning",
                    "USB is slow for deep records, and some scopes fail at certain lengths",
                    "use the LAN port, or lower chunk_bytes",
                )
            step = "scope settings"
            plan = scope.configure()
            if scope.unconfirmed:
                detail = f"not read back: {', '.join(scope.unconfirmed)}"
                yield Finding(step, "warning", detail, "check these on the front panel")
            else:
                level = f"{settings.trigger.source} trigger at {settings.trigger_level_v:g} V"
                yield Finding(step, "ok", f"±{settings.range_v:g} V, {level}; all read back")
            detail = f"{plan.span_s:g} s a shot at {plan.rate_hz / 1e6:g} MS/s or more"
            if plan.span_s < 0.8 * settings.record_s:
                detail += f", not the {settings.record_s:g} s asked for"
                yield Finding(
                    "scope memory", "warning", detail, "lower rate_hz, or take more shots"
                )
            else:
                yield Finding("scope memory", "ok", detail)
    except (InputError, InstrumentError) as error:
        detail, _, fix = str(error).rpartition("; ")
        yield Finding(step, "error", detail or fix, fix if detail else "")
