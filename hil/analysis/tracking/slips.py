"""Whether the samples rule out a cycle slip that the receiver did not notice.

A slip leaves the carrier as it was, and steps the envelope against it by a cycle. Let L[k] be the
likelihood of such a step at group k over that of none. Then Σ L[k] / N is the Bayes factor for a
slip at any of N groups, and a slip keeps it under p with a chance of at most p.
"""

import numpy as np

from hil.analysis.frontend.blocks import Array
from hil.analysis.tracking import thresholds
from hil.analysis.tracking.cycle import most_from_one_group
from waveforms.pulse import CYCLE_US

_CONTEXT = 512  # groups on either side, against which a step in a long run is judged


def step_likelihoods(envelope_us: Array, weight: Array, drift_std_us: float) -> Array:
    """L[k] for a step either way at group k, from an unknown offset.

    At even odds one clock drives carrier and envelope, or the envelope drifts by about
    `drift_std_us` a group. For each, with r the residuals about the best line,
    log L = ±10 µs·Σ w·r − (10 µs)²·q / 2, summed from k on; q is the part of Σ w that the line
    cannot absorb.
    """
    total, x = weight.sum(), np.arange(len(weight))
    x, centred_us = x - weight @ x / total, envelope_us - weight @ envelope_us / total
    w, wx, we = (np.cumsum((weight * term)[::-1])[::-1] for term in (1, x, centred_us))
    spread = weight @ x**2 + drift_std_us**-2
    slope_us = (weight * x) @ centred_us / spread
    log_odds = (slope_us**2 * spread - np.log(spread * drift_std_us**2)) / 2  # that it drifts
    q = w - w**2 / total
    models = ((we, q, -log_odds), (we - slope_us * wx, q - wx**2 / spread, log_odds))
    ratios = [
        sign * CYCLE_US * wr - CYCLE_US**2 * q / 2 - np.logaddexp(0, -odds)
        for wr, q, odds in models
        for sign in (1, -1)
    ]
    return np.asarray(np.exp(np.clip(ratios, -50, 50)).sum(axis=0) / 2)


class SlipEvidence:
    """Gathered over runs of groups in which the receiver kept its cycle and its template."""

    def __init__(self) -> None:
        self._run: Array = np.zeros((2, 0))  # rows: envelope, weight
        self._judged = 0  # of the run's groups
        self._likelihood = 0.0  # Σ L[k] of all groups judged
        self._drift_std_us, self._groups = 1.0, 0

    def add(self, gate_us: Array, late_us: Array, weight: Array, drift_std_us: float) -> None:
        """The gate is against the tracked cycle, and the envelope is late against the gate."""
        most = most_from_one_group()  # for a slip, and against one
        weight = np.minimum(weight, 2 * most / CYCLE_US**2)
        reach_us = CYCLE_US / 2 + most / (CYCLE_US * weight)
        envelope_us = gate_us + np.minimum(np.maximum(late_us, -reach_us), reach_us)
        self._run = np.concatenate([self._run, [envelope_us, weight]], axis=1)
        self._drift_std_us, self._groups = drift_std_us, self._groups + len(weight)
        if self._run.shape[1] > 4 * _CONTEXT:
            self._likelihood += self._pending(_CONTEXT)
            self._run, self._judged = self._run[:, -2 * _CONTEXT :], _CONTEXT

    def restart(self, dropped: int = 0) -> None:
        """End the run, without its last groups, which the receiver has accounted for."""
        self._run = self._run[:, : max(self._run.shape[1] - dropped, 0)]
        self._likelihood += self._pending()
        self._run, self._judged = self._run[:, :0], 0

    @property
    def rules_out_slips(self) -> bool:
        """A slip within SLIP_GROUPS of a run's end never shows, so that many are always allowed."""
        allowed = max(thresholds.UNSEEN_SLIP_RATE * self._groups, thresholds.SLIP_GROUPS)
        return self._likelihood + self._pending() < allowed

    def _pending(self, but_last: int = 0) -> float:
        """Σ L[k] of the run's groups that are not yet judged."""
        edge = round(thresholds.SLIP_GROUPS)
        low, high = max(self._judged, edge), self._run.shape[1] - max(but_last, edge - 1)
        if low >= high:
            return 0.0
        envelope_us, weight = self._run
        return float(step_likelihoods(envelope_us, weight, self._drift_std_us)[low:high].sum())
