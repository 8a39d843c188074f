"""Checks of a scope for `hil doctor`. They change its settings, and transmit nothing."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from drivers.errors import InputError, InstrumentError
from drivers.finding import Finding
from drivers.scope.dialects.base import Plan
from drivers.scope.link import resource_manager
from drivers.scope.receiver import ScopeReceiver
from drivers.scope.rig import open_scope
from drivers.scope.settings import ScopeSettings

if TYPE_CHECKING:
    from drivers.sim.cable import Cable

LOCK_SPAN_S = 1.0  # ten of the longest GRI
WEAK_SHARE = 0.1  # of the range: a dozen steps of an 8-bit converter


def examine(
    settings: ScopeSettings, cable: "Cable | None" = None, *, expect_signal: bool = False
) -> Iterator[Finding]:
    """Stops at the first error. With `expect_signal` a station is connected, so it takes a shot."""
    settings = settings.model_copy(update={"shots": 1})
    step = "VISA backend"
    try:
        resource_manager(settings.backend)
        yield Finding(step, "ok", "pyvisa-py" if settings.backend == "py" else "vendor's library")
        step = "scope connection"
        with open_scope(settings, cable, transmitting=False) as scope:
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
            yield _memory(plan, settings)
            if expect_signal:
                step = "input level"
                yield _level(scope, settings)
    except (InputError, InstrumentError) as error:
        detail, _, fix = str(error).rpartition("; ")
        if not detail:
            detail, fix = fix, "put this right on the front panel, or restore the default setup"
        yield Finding(step, "error", detail, fix)


def _memory(plan: Plan, settings: ScopeSettings) -> Finding:
    detail = f"{plan.span_s:g} s a shot at {plan.rate_hz / 1e6:g} MS/s or more"
    if shortened := plan.span_s < 0.8 * settings.record_s:
        detail += f", not the {settings.record_s:g} s asked for"
    if plan.span_s < LOCK_SPAN_S:
        fix = f"aim for {LOCK_SPAN_S:g} s: raise record_s, or lower rate_hz"
        return Finding("scope memory", "warning", f"{detail}: too short to judge lock", fix)
    if shortened:
        return Finding("scope memory", "warning", detail, "lower rate_hz, or take more shots")
    return Finding("scope memory", "ok", detail)


def _level(scope: ScopeReceiver, settings: ScopeSettings) -> Finding:
    scope.arm(settings.record_s)
    peak_v = max(float(np.abs(block.samples).max()) for block in scope.blocks())
    detail = f"peak {peak_v:.3g} V" + (", with a PPS edge" if settings.pps else "")
    if scope.faults:
        fix = "raise range_v or add attenuation"
        return Finding("input level", "error", f"{detail}: it clips", fix)
    if peak_v < WEAK_SHARE * settings.range_v:
        fix = f"lower range_v to about {1.3 * peak_v:.2g}"
        return Finding("input level", "warning", f"{detail}: few steps of the converter", fix)
    return Finding("input level", "ok", detail)
