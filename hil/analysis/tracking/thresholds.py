"""The receiver's thresholds.

A derived one is computed from its stated error rate. An empirical one was set by trial, and
tests/hil/analysis/test_receiver_thresholds.py has a test that fails when it is halved or doubled.
A choice between two known values is made midway, where it stands in the code. The lock detector's
level and time define the receiver, and are in `hil.gri.receiver`.
"""

import math

from hil.analysis.thresholds import sigmas_for, snr_for
from waveforms.pulse import CYCLE_US

# Derived: noise alone causes this at the stated rate.
LOCK_SNR = snr_for(1e-8, 8)  # a false lock, in each test of 8 spans
LIMITER_SIGMAS = math.sqrt(snr_for(0.02))  # a pulse is limited
SLIP_LOG_RATIO = snr_for(1e-7)  # a slip, in each group
UNSEEN_SLIP_RATE = 0.05  # at most, of slips at any time: unseen, with the cycle identified
IDENTIFIED_STD_US = CYCLE_US / 2 / sigmas_for(0.01, 2)  # the wrong cycle, either way
ACQUIRED_STD_US = CYCLE_US / 2 / sigmas_for(1e-3, 2)  # the same when the receiver picks it
CHANGE_SIGMAS = sigmas_for(1e-6, 2)  # a change of level, drift or frequency, in each test
SEARCH_SIGMAS = sigmas_for(0.01, 3e4)  # a candidate, in each search of so many cells
MODULATED_LOG_ODDS = snr_for(0.01)  # a station is taken to send Eurofix, at any moment
DOUBTFUL_LOG_ODDS = math.log(0.75 / 0.25)  # a symbol that is wrong a quarter of the time is erased
HIT_POWER = 2.6  # a group is taken to be hit, 1e-3 of the time: χ²(14) / 14
NEW_SHAPE_POWER = 2.1  # the pulse's shape is learned afresh, in 1e-6 of tests: χ²(60) / 60

# Empirical.
SLIP_GROUPS = 3.0  # the fewest that show a slip: a hit can mimic one
NEW_SHAPE_GROUPS = 24.0  # the fewest that show a new path: a chain on a near GRI slides by sooner
ENVELOPE_FLOOR_US = 1.0  # the least std of a group's envelope: Eurofix and jitter move it so much
OTHER_CYCLE_US = 7.5  # a loop that rests near half a cycle has not slipped
MODEL_ERROR = 1 / 300  # of a pulse's power: a smaller misfit is no hit, and no new shape
TEMPLATE_TURN = 0.022  # rad at the gate: an average that ignores Eurofix is turned by less
DEMODULATED_SNR = 2.0  # of a whole pulse: under it, noise would pass for Eurofix
BLANKED_SHARE = 0.03  # of a pulse's amplitude: `blank` leaves out one that is disturbed more,
BLANKED_SIGMAS = 0.3  # and by more than this much of the noise
SEEN_SHARE = 2 / 3  # of a candidate's groups must show it; another chain's hits fill fewer
SLOT_COHERENCE = 0.6  # of a candidate's 16 pulses; blink leaves 0.75, and another code under 0.5
FIRST_PATH_SHARE = 0.25  # of the strongest path; Eurofix leaves code sidelobes under it
ACQUIRED_TURN = 0.015  # rad a group: the error in the carrier's rate that the loop can pull in
ACQUIRED_DRIFT_US = 0.1  # a group: the same for the envelope
