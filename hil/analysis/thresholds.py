"""Every threshold of acquisition, estimation, detection and the metrics.

A derived one is computed from its stated error rate. An empirical one was set by trial, and
tests/hil/analysis/test_thresholds.py checks that a test of its stage fails at half and at double.
SNRs and energies are ratios to the noise power. Shares are of amplitude unless named otherwise.
"""

import math
from statistics import NormalDist


def snr_for(false_alarm: float, looks: float = 1) -> float:
    """The power of complex noise exceeds T with probability e^(−T), so T = ln(looks / rate)."""
    return math.log(looks / false_alarm)


def sigmas_for(false_alarm: float, looks: float = 1) -> float:
    """The one-sided Gaussian threshold for this rate over so many looks."""
    return -NormalDist().inv_cdf(false_alarm / looks)


# Derived. Each comment says what the rate is of, and which looks are counted.
BLIND_SNR = snr_for(1e-4, 8e9)  # a block: 6000 GRIs, 2 codes, 2800 delays, 240 frequencies
LIKELY_SNR = snr_for(1e-4, 5.4e6)  # the same on 4 GRIs that were given or already found
SAME_CHAIN_SNR = snr_for(1e-4, 2.2e4)  # the same on 4 known chains, each at its own frequency
OPERATING_SNR = snr_for(1e-5, 9e4)  # the same on 16 chains, which a bench seldom has
MISTUNED_SNR = snr_for(1e-4, 110)  # a segment, at any of 110 aliases of the carrier offset
SHORTLIST_SIGMAS = sigmas_for(1e-3, 100)  # a GRI folded in vain, at any of 100 frequencies
QUICK_SIGMAS = sigmas_for(1e-2, 6000 * 100)  # a block with any such GRI, between thorough searches
PEAK_SNR = snr_for(3e-4)  # a matched-filter output: noise gives 6 peaks a second to count
PRESENT_SNR = snr_for(3e-4, 51)  # a run of a silent station's groups, at any of 51 delays
CHANGE_SNR = snr_for(3e-5, 250 * 51)  # a station in a block, at any of 250 groups and 51 delays
DECIDABLE_SNR = 2 * sigmas_for(2e-4) ** 2  # a pulse missed, when decided at half its amplitude
OUTLIER_SNR = snr_for(1e-6)  # a pulse's residual
DISPLACED_SNR = snr_for(1e-5, 95)  # a pulse, at any of 95 delays
SAME_DRIFT_SIGMAS = sigmas_for(1e-5, 2)  # a station in a block given a drift of its own, either way
PULSE_SIGMAS = sigmas_for(1e-9)  # a single pulse, for it to be called out of place
UNKNOWN_PER_S = 0.002 / 320e-6  # pulses whose windows cover the default tolerance of overlap

# Empirical: front end.
NOISE_QUANTILE = 0.3  # of matched-filter outputs, taken to be free of pulses
DYNAMIC_RANGE = 1e-8  # the least noise power assumed, against the strongest pulse
TONE_PROMINENCE = 25.0  # a carrier's power over that of the spectral lines around it

# Empirical: acquisition.
CODE_MATCH = 0.75  # of a station's energy, which its code must gather at a carrier offset
# The test holds this ratio as a whole, and not its margin of 2 %.
TUNING_GAIN = 1.02  # in the energy explained, for a less likely tuning to be taken
RESIDUAL_PEAKS = 3.0  # peaks over those that noise gives, before a block is searched again
SHORTLIST_SHARE = 0.2  # of the best GRI's score
BLANKING_SNR = 250.0  # of a known pulse, at which the residual under it is halved
MODEL_ERROR = 1e-3  # of a known pulse's power: a smaller residual under it is blanked
LIMITER_SIGMAS = 2.5  # the limiter never acts below this
LINE_LIMIT = 10.0  # a spectral line's power over the median, in the GRI ranking
HIDDEN_SHARE = 0.08  # of the strongest station, for one that is found beneath known pulses
WEAKEST_SHARE = 0.1  # of the strongest candidate: weaker ones wait until it is cancelled
REMAINING_SHARE = 0.3  # of a candidate that must remain once stronger ones are subtracted
SLOT_SHARE = 0.3  # of a station's mean, for a slot to count as filled
FILLED_SLOTS = 0.68  # share of its slots that a station must fill
GROUP_COHERENCE = 0.5  # correlation of successive groups that a station must show

# Empirical: estimation.
WEIGHTING_FLOOR = 0.008  # of a pulse's power: weaker interference hardly lowers its weight
SKY_WAVE_COUPLING = 0.1  # of an interferer's power, anywhere within its group
LEAKAGE = 0.3  # of an interferer's power, taken to remain after it is first cancelled
COHERENT_PULSES = 10.0  # over which that remainder repeats, and may pass for a shape or a drift
CLEAR_PULSES = 200  # with fewer, a station is estimated in turn with its interferers
RIPPLE_US = 12.0  # rms, of the envelope's delay in a narrow band that is aliased
IMPULSE_POWER = 6.0  # a group's power is limited to this times that of its neighbours
CHANGE_SHARE = 0.02  # of a group's energy, which a change point must explain too
SILENT_SHARE = 0.03  # of a station's strongest run, under which it is silent
NEW_PATH_SNR = 24.0  # that a further path must explain
KEPT_PATH_SNR = 8.0  # to keep a path that the last block had
SHAPE_ERROR = 2e-5  # of a pulse's energy, which no path or filter needs to explain
PATH_SHARE = 0.5  # of the unexplained energy, which a further path must explain
MIN_SKY_DELAY_US = 25.0
MIN_GROUND_SHARE = 0.15  # of the strongest path
FILTER_SNR = 15.0  # that a filter must explain to be chosen
PARAMETER_SNR = 5.0  # that each further parameter of a distortion must explain
TEMPLATE_SNR = 2.5  # of the measured pulse against the model, before it enters the template

# Empirical: detection.
PREDICTION_SHARE = 0.01  # of a pulse's energy: the most error in a prediction that is used
PREDICTION_SNR = 0.25  # of that error, for the fit against the prediction to stand
PREDICTED_NOISE = 0.25  # and the share by which the noise's power may have changed
BETTER_FIT = 0.9  # of the residual's energy, for a new fit of the same stations to be kept
OVERLAPPED_SHARE = 0.01  # of a pulse's energy that others couple into it
MASKED_SHARE = 0.005  # the same, of undecided pulses
MIN_VARIANCE = 2e-4  # of a pulse's amplitude
MAX_VARIANCE = 0.1
MODULATED_EXCESS = 0.03  # quadrature less in-phase power, for Eurofix
ENERGY_SHARE = 0.1  # of a pulse's energy, for its place not to be empty
WEAKEST_DISPLACED = 0.4  # of its station's level
STRONGEST_DISPLACED = 3.0
IMPULSE_SHARE = 0.6  # of the matched energy, which an impulse leaves unexplained
IN_USE_SHARE = 0.02  # of the groups, for a slot to be in use
ERRATIC_SHARE = 0.08  # of a slot's clear pulses that are outliers
SIDELOBE_SHARE = 0.15  # of a station's level, under which a track in its group is a code sidelobe
SKY_WAVE_SHARE = 0.03  # the same where a sky wave could be
SKY_WAVE_LIMITS = (500, 800, 3000), (10, -4, -20)  # delays in µs, and the most dB at each

# Empirical: metrics.
MIN_STEP_US = 0.3
STEP_NOISE_US = 20.0  # a step that the envelope's noise may make, at an SNR of 0 dB
WANDER_US_PER_S = 0.1  # what a clock may do unseen while a station is silent
TIMING_FLOOR_US = 0.1  # the uncertainty of the pulse model itself
MAX_ECD_US = 4.0  # beyond it the polarity is uncertain, and the envelope gives the arrival
NINTH_PULSE_SHARE = 0.05  # of the groups; a blinking master sends few
DATA_PULSE_SHARE = 0.3

# Empirical: the residual and its causes.
UNLIKE_ENERGY = 0.1  # of a pulse's energy, left in the residual for it to be unlike the others
UNLIKE_SHARE = 0.2  # of a station's pulses that may be unlike the others
UNKNOWN_LEVEL = 0.01  # of the weakest station's power, under which unknown pulses do not matter
STEADY_DB = 1.5  # between successive pulses of one transmitter
NARROWBAND_CORRELATION = 0.7  # at 30 µs: a pulse has 0.87, static behind a 20 kHz filter 0.5
DISTORTION_SHARE = 0.1  # of one path's residual energy, which a distortion may leave
MAX_COMPRESSION = 0.05  # of the peak
MAX_DRIFT_SPREAD = 5e-6  # between the stations' envelope drifts
HUMP_PROMINENCE = 4.0  # of the pulses' spectrum over the rest of the band
