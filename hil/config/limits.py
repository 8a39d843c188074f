"""The `limits:` section. A limit that is left empty is not checked."""

from typing import Annotated

from pydantic import Field

from drivers.settings import StrictModel

Amount = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]
Percent = Annotated[float, Field(ge=0, le=100)]
Share = Annotated[float, Field(ge=0, le=1)]


class StabilityLimit(StrictModel):
    tau_s: Annotated[float, Field(gt=0)]
    max_tdev_ns: Amount | None = None
    max_mtie_ns: Amount | None = None
    max_adev: Amount | None = None


class Limits(StrictModel):
    # Agreement with the plan, which is always checked.
    overlap_tolerance_percent: Percent = 0.2
    timing_tolerance_us: Annotated[float, Field(gt=0, le=500)] = 3.0
    max_missing_percent: Percent = 0.5

    # The stations, by name, that the limits below are for. Default: all.
    applies_to: Annotated[list[str], Field(min_length=1)] | None = None

    max_cri_percent: Percent | None = None
    max_total_cri_percent: Amount | None = None
    max_groups_in_a_row: Count | None = None
    max_worst_frame_percent: Percent | None = None

    max_time_to_lock_s: Amount | None = None
    min_lock_fraction: Share | None = 0.99
    max_losses: Count | None = 0
    max_cycle_slips: Count | None = 0
    max_toa_bias_ns: Amount | None = None
    max_toa_std_ns: Amount | None = None
    stability: Annotated[list[StabilityLimit], Field(max_length=32)] = []

    max_frame_error_rate: Share | None = None
    max_symbol_error_rate: Share | None = None
    min_delivered_bps: Amount | None = None
