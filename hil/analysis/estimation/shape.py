"""The averaged pulse: where its ground wave starts, and a clean template of it.

A profile is 128 samples with the pulse's start at sample 44. It is fitted as a sum of paths,
Σ aₖ·p(t − τₖ), where p is the standard pulse behind the receiver's filter.
"""

from functools import cache

import numpy as np

from hil.analysis import thresholds
from hil.analysis.frontend.arrays import energies, median
from hil.analysis.frontend.blocks import RATE_HZ, SAMPLE_US, Array
from hil.analysis.record import record
from waveforms.pulse import PULSE_WIDTH_US, envelope, spectrum
from waveforms.resample import lowpass

PROFILE, LEAD = 128, 44
BODY = slice(30, 110)  # the part of a profile that is modelled: −140 to +660 µs
PROFILE_US = (np.arange(PROFILE) - LEAD) * SAMPLE_US
FREQUENCY_HZ = np.fft.fftfreq(PROFILE, 1 / RATE_HZ)
OMEGA = 2e-6 * np.pi * FREQUENCY_HZ  # rad/µs

CYCLE_BANDWIDTH_HZ = 18_000.0  # any narrower, and the leading edge cannot tell the cycle
IN_BAND = np.abs(FREQUENCY_HZ) < 12e3

_GRID_US = np.arange(-380.0, 520.0, 5.0)
_ADVANCE = np.exp(1j * _GRID_US[:, None] * OMEGA)
_EARLY, _LATE = np.triu_indices(len(_GRID_US), round(thresholds.MIN_SKY_DELAY_US / 5))


@record
class Paths:
    delay_us: Array
    amplitude: Array
    model: Array  # spectrum of their sum
    residual_energy: float
    std_us: Array  # of each delay, for unit noise power per sample


@record
class Channel:
    """A station's paths, as one pulse whose ground wave starts at 0 with amplitude 1."""

    pulse: Array
    paths: int
    noise: float  # per sample, of the profile that it was fitted to
    std_us: float = 0.0  # of its ground wave's start


@cache
def receiver_pulses(cutoff_hz: float, bandwidth_hz: float) -> tuple[Array, ...]:
    """Spectra of the standard pulse behind each filter that the receiver may have, plainest first.

    A filter's group delay at the carrier is taken out, so it shows in the arrival time.
    """
    # At 1 µs over four profiles' length, so that every fourth line is one of the profile's.
    t_s = np.fft.fftfreq(4 * 10 * PROFILE) * 4 * PROFILE / RATE_HZ
    lines = np.fft.fft(lowpass(t_s, cutoff_hz)).real * 1e-6
    front_end = lines[np.rint(4 * PROFILE * FREQUENCY_HZ / RATE_HZ).astype(np.intp)]
    plain = spectrum(FREQUENCY_HZ) / SAMPLE_US * front_end * np.exp(-1j * OMEGA * LEAD * SAMPLE_US)
    if bandwidth_hz < CYCLE_BANDWIDTH_HZ:
        return (plain / (1 + (2 * FREQUENCY_HZ / bandwidth_hz) ** 16),)
    pulses = [plain]
    for corner_hz in (7e3, 8.5e3, 10e3, 12.5e3, 15e3, 20e3, 30e3):
        s = 1j * FREQUENCY_HZ / corner_hz
        pulses += [plain / (1 + np.abs(s) ** power) for power in (4, 8, 24)]
        for order in (1, 2, 3, 4, 6):
            poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
            butterworth = np.prod(-poles / (s[:, None] - poles), axis=1)
            pulses.append(plain * butterworth * np.exp(-s * poles.sum().real))
    return tuple(pulses)


def energy(spectra: Array) -> Array:
    """Σ|x|² of the samples that have these spectra."""
    return np.asarray(energies(spectra) / PROFILE)


def unit_slope(pulse: Array) -> Array:
    """The kernel that gives δ from pulse(t − δ), for small δ in µs, and 0 from the pulse itself."""
    slope = -1j * OMEGA * pulse
    slope = slope - pulse * np.vdot(pulse, slope) / np.vdot(pulse, pulse)
    return np.asarray(slope / energy(slope))


def _pseudo_inverse(symmetric: Array) -> Array:
    """Most fits are of one path, and np.linalg.pinv takes longer than all the rest of them."""
    if len(symmetric) == 1 and symmetric[0, 0]:
        return 1 / symmetric
    return np.linalg.pinv(symmetric, hermitian=True)


def _least_squares(profile: Array, pulse: Array, delay_us: Array, steps: int = 4) -> Paths:
    """Least squares by Gauss-Newton on the delays, with the amplitudes projected out."""
    for step in range(steps + 1):
        basis = pulse[:, None] * np.exp(-1j * OMEGA[:, None] * delay_us)
        gram = basis.conj().T @ basis
        inverse = np.linalg.solve(gram + 1e-9 * gram[0, 0] * np.eye(len(gram)), basis.conj().T)
        amplitude = inverse @ profile
        residual = profile - basis @ amplitude
        slope = -1j * OMEGA[:, None] * basis * amplitude
        slope -= basis @ (inverse @ slope)
        covariance = _pseudo_inverse((slope.conj().T @ slope).real)
        move_us = np.clip(covariance @ (slope.conj().T @ residual).real, -15, 15)
        if step == steps or np.abs(move_us).max() < 2e-3:
            break
        delay_us = delay_us + move_us
    std_us = np.sqrt(np.abs(np.diag(covariance)) * PROFILE / 2)
    return Paths(delay_us, amplitude, profile - residual, float(energy(residual)), std_us)


def best_delay(profile: Array, pulse: Array) -> Array:
    return _GRID_US[[np.abs(_ADVANCE @ (profile * pulse.conj())).argmax()]]


def _best_two_delays(profile: Array, pulse: Array) -> Array:
    y = _ADVANCE @ (profile * pulse.conj())
    power = np.abs(pulse) ** 2
    rho = (_ADVANCE @ (power * _ADVANCE[0].conj()) / power.sum())[_LATE - _EARLY]
    explained = np.abs(y[_EARLY]) ** 2 + np.abs(y[_LATE] - rho * y[_EARLY]) ** 2 / (
        1 - np.abs(rho) ** 2
    )
    best = explained.argmax()
    return _GRID_US[[_EARLY[best], _LATE[best]]]


def fit_paths(profile: Array, pulse: Array, noise: float, expected: int, several: bool) -> Paths:
    """Up to three paths, each kept only if it stands out of the noise (power per sample).

    It takes less evidence to keep the `expected` paths than to add one, so the count is steady.
    """
    best = _least_squares(profile, pulse, best_delay(profile, pulse))
    floor = thresholds.SHAPE_ERROR * float(energy(profile))
    for count in (2, 3) if several else ():
        needed = thresholds.KEPT_PATH_SNR if count <= expected else thresholds.NEW_PATH_SNR
        needed = needed * noise + floor
        residual = profile - best.model
        if energy(residual * IN_BAND) < needed + 0.6 * IN_BAND.sum() * noise:
            break
        if count == 2:
            guess_us = _best_two_delays(profile, pulse)
        else:
            guess_us = np.append(best.delay_us, best_delay(residual, pulse))
        trial = _least_squares(profile, pulse, guess_us, steps=8)
        gain = best.residual_energy - trial.residual_energy
        apart = np.diff(np.sort(trial.delay_us)).min() >= thresholds.MIN_SKY_DELAY_US
        if (
            not apart
            or gain < needed
            or gain < thresholds.PATH_SHARE * (best.residual_energy - PROFILE * noise)
        ):
            break
        best = trial
    return best


def fit_channel(
    profile: Array, pulse: Array, noise: float, expected: int, several: bool, other: Channel | None
) -> tuple[Paths, Channel | None]:
    """The station's own paths and channel; or one delay of an `other` channel, and None.

    On a bench all stations share one channel. That of a station which is measured better is taken
    unless paths of its own explain more than their extra parameters would in noise.
    """
    borrowed = None
    if other and other.noise / energy(other.pulse) < noise / energy(profile):
        borrowed = _least_squares(profile, other.pulse, best_delay(profile, other.pulse))
        if other.paths == 1 or not unexplained(profile - borrowed.model, noise):
            expected = 1
    own = fit_paths(profile, pulse, noise, expected, several)
    count, ground = len(own.delay_us), ground_wave(own)
    allowed = thresholds.NEW_PATH_SNR * noise * (count - 1)
    if other and borrowed and borrowed.residual_energy <= own.residual_energy + allowed:
        return borrowed, None
    size = own.amplitude[ground]
    centred = own.model * np.exp(1j * OMEGA * own.delay_us[ground]) / size
    return own, Channel(centred, count, noise / abs(size) ** 2)


def unexplained(residual: Array, noise: float) -> float:
    """Its energy near the carrier, less three standard deviations above what noise would give."""
    bins = IN_BAND.sum()
    return max(float(energy(residual * IN_BAND)) - (bins + 3 * bins**0.5) * noise, 0.0)


def ground_wave(paths: Paths) -> int:
    """The earliest path that is too strong to be an error in fitting the others."""
    size = np.abs(paths.amplitude)
    return int(
        np.where(size >= thresholds.MIN_GROUND_SHARE * size.max(), paths.delay_us, np.inf).argmin()
    )


def choose_pulse(profile: Array, pulses: tuple[Array, ...], noise: float) -> Array:
    """The receiver's filter, chosen by the penalised residual of a strong station's profile."""
    floor = thresholds.SHAPE_ERROR * float(energy(profile)) + thresholds.FILTER_SNR * noise
    plain = fit_paths(profile, pulses[0], noise, 1, several=False)
    if len(pulses) == 1 or plain.residual_energy < floor + 90 * noise:
        return pulses[0]
    fits = [fit_paths(profile, pulse, noise, 1, several=True) for pulse in pulses]
    least = min(fit.residual_energy for fit in fits)
    unit = floor / 2 + max(least - 90 * noise, 0)
    cost = [
        fit.residual_energy + unit * (3 * len(fit.delay_us) + (k > 0)) for k, fit in enumerate(fits)
    ]
    return pulses[int(np.argmin(cost))]


def denoise(profile: Array, model: Array, noise: float, leaked: float = 0.0) -> tuple[Array, float]:
    """The model, plus whatever of the measured profile stands out of the noise; and that noise."""
    residual = profile - model
    before = np.abs(residual[: BODY.start]) ** 2
    noise = max(noise, median(before) / np.log(2))  # it may not be white
    power = np.convolve(np.abs(residual) ** 2, np.ones(9) / 9, "same")
    template = np.zeros(PROFILE, complex)
    template[BODY] = (
        model
        + residual * np.maximum(1 - thresholds.TEMPLATE_SNR * (noise + leaked) / (power + 1e-30), 0)
    )[BODY]
    return template, noise


def pulse_width_us(profile: Array, noise: float) -> float | None:
    """From the start until the envelope last falls below what a standard pulse has at 320 µs.

    That is 1 % of the peak, so both are smoothed over 70 µs. None if noise still hides it.
    """
    size, standard = (
        np.abs(np.convolve(x, np.ones(7) / 7, "same")) for x in (profile, envelope(PROFILE_US))
    )
    level = float(np.interp(PULSE_WIDTH_US, PROFILE_US, standard) * size.max() / standard.max())
    if noise / 5 > (level / 3) ** 2:
        return None
    last = int(np.flatnonzero(size[:-4] >= level)[-1])
    above, below = np.log(size[last] / level), np.log(level / max(size[last + 1], 1e-30))
    return float(PROFILE_US[last] + SAMPLE_US * above / (above + max(below, 1e-9)))
