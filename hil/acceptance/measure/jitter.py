"""The worst rms of a timing residual, over the same places and windows of time as in `worst`."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtri, fdtri

from hil.acceptance.measure.estimate import Z95, Estimate, Floats, Sensitivity, between, greatest
from hil.acceptance.measure.looks import (
    FALSE_ALARM,
    MISS_SIGMAS,
    confined_sums,
    largest_noise,
    rms_bound,
    time_windows,
    window_sums,
)
from hil.acceptance.measure.worst import Timeline, located

_RMS_GROUPS = 16  # the shortest window of an rms, unless a tenth of the capture is shorter


def largest_rms(residuals: Floats, dof: int, sigma: float, timeline: Timeline) -> Estimate:
    """The rms of (groups, places) residuals with `dof` degrees of freedom, less noise of `sigma`.

    A look stands out by an F test against all other residuals.
    """
    valid = ~np.isnan(residuals)
    cells = np.stack([np.where(valid, residuals**2, 0.0), valid * dof / valid.sum()], axis=-1)
    total = float(cells[..., 0].sum())
    whole = _rms(total, dof, sigma, timeline.noise_dof, 0.025)
    found = [replace(whole, sensitivity=_rms_sensitivity(whole, cells, sigma, timeline))]
    windows = time_windows(len(valid), min(max(len(valid) // 20 + 1, 2), _RMS_GROUPS))
    for (first, last), sums in zip(
        windows, window_sums(cells, timeline.parity, True, windows), strict=True
    ):
        squares, own = sums[..., 0], sums[..., 1]
        own = np.where((own > 1) & (dof - own > 1), own, np.nan)
        share = FALSE_ALARM / (len(windows) * own.size)
        rest = np.maximum((total - squares) / (dof - own), sigma**2)
        stands_out = squares / own > rest * fdtri(own, dof - own, 1 - share)
        if stands_out.any():
            at = np.unravel_index(np.where(stands_out, squares / own, 0).argmax(), own.shape)
            look = _rms(squares[at], own[at], sigma, timeline.noise_dof, share)
            look = look.spanning(look.low, math.sqrt(squares[at] / own[at]))
            window, kind, place = map(int, at)
            found.append(located(look, timeline, valid, first[window], last[window], kind, place))
    if timeline.interference:
        found = [look.spanning(0.0, look.high) for look in found]
    return greatest(*found)


def _rms_sensitivity(
    whole: Estimate, cells: Floats, sigma: float, timeline: Timeline
) -> Sensitivity:
    """The bound is on the rms that the station had in the capture, so only noise widens it."""
    cells = np.stack([cells[..., 0], cells[..., 1] > 0], axis=-1)[:, :, None]
    seen = int(cells[..., 1].any(axis=1).sum())
    squares, count = confined_sums(cells, timeline.parity, True, seen).T
    end = float(rms_bound(squares, count, 1, sigma, MISS_SIGMAS).max())
    mean_square = float(cells[..., 0].sum() / cells[..., 1].sum())
    likely = min(math.sqrt(max(mean_square - sigma**2, 0.0)), whole.high)
    one_reading = (largest_noise(1, cells[..., 1].sum() / FALSE_ALARM) + MISS_SIGMAS) * sigma
    return Sensitivity(
        whole.high - likely, end - whole.high, max(end - likely, 0.0),
        one_reading, seen, timeline.group_s,
    )  # fmt: skip


def _rms(squares: float, dof: float, sigma: float, noise_dof: float, share: float) -> Estimate:
    """Of a Gaussian process, from a sum of squares. The lower end errs with probability `share`."""
    seen, noise = squares / dof, sigma**2
    error = Z95 * noise * math.sqrt(2 / noise_dof)
    low = seen - noise - math.hypot(seen - squares / chdtri(dof, share), error)
    # With few degrees of freedom, noise alone is often taken for scatter.
    low *= seen > noise * fdtri(dof, noise_dof, 1 - min(share, 1e-4))
    high = max(seen - noise, 0.0) + math.hypot(squares / chdtri(dof, 0.975) - seen, error)
    return between(math.sqrt(max(low, 0.0)), math.sqrt(high))
