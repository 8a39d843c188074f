"""A pulse that could not have been seen is not missing: it is as likely as others in its slot."""

from dataclasses import replace

import numpy as np

from hil.analysis import thresholds
from hil.analysis.detection.displaced import beside, is_near, is_searchable, near_data_slots
from hil.analysis.detection.pulses import DATA, IS_DATA, IS_REGULAR, PulseFit
from hil.analysis.frontend.blocks import Array, Block


def impute_masked(residual: Array, block: Block, fits: list[PulseFit]) -> list[PulseFit]:
    """An impulse masks any pulse. A data pulse, having no fixed place, can merge with another."""
    senders = [
        f for f in fits if f.present[:, DATA].sum() > thresholds.DATA_PULSE_SHARE * f.on_air.sum()
    ]

    def imputed(fit: PulseFit) -> PulseFit:
        grid = fit.grid
        absent = grid.searched & ~fit.present & fit.on_air[:, None] & ~IS_DATA
        sends_data = any(fit is sender for sender in senders)
        if not sends_data and not absent[:, fit.present.any(axis=0)].any():
            return fit
        exposed = near_data_slots(fit, senders)
        if sends_data:
            due_us = grid.due_us[:, DATA]
            others_us = [f.grid.start_us[f.grid.searched & ~IS_DATA] for f in fits if f is not fit]
            at_edge = ~is_searchable(due_us, block)
            exposed[:, DATA] |= at_edge | is_near(due_us, np.concatenate([[], *others_us]), 300)
            absent[:, DATA] = (grid.searched & ~fit.present)[:, DATA] & (fit.on_air | at_edge)
        # Blanking takes a run of pulses, of which some lie in the clear and leave no energy.
        covered = fit.has_energy(residual, block, absent)
        gone = absent & ~exposed & ~covered & IS_REGULAR
        blanked = beside(gone)
        blanked[:, DATA] = gone[:, 7]
        masked = absent & exposed & ~blanked | covered
        # Masking is chance. A place that is masked in most groups holds a wrong pulse, or none.
        for rows in (grid.estimate.group % 2 == parity for parity in (0, 1)):
            rare = masked[rows].sum(axis=0) <= 1 + grid.searched[rows].sum(axis=0) / 2
            masked[rows] &= rare | IS_DATA
        seen = grid.searched & ~masked
        usual = (fit.present & seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        return replace(fit, presence=np.where(masked & (usual > 0.5), usual, fit.presence))

    return [imputed(fit) for fit in fits]
