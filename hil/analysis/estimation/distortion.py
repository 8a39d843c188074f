"""Tests an averaged pulse for what sky wave and filters do not explain: width, tuning, overdrive.

Each is a family of pulses, fitted with the paths by least squares. Hypotheses are compared by their
residual energy plus a penalty for each parameter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hil.analysis import thresholds
from hil.analysis.estimation import shape
from hil.analysis.estimation.shape import FREQUENCY_HZ, OMEGA, PROFILE, PROFILE_US, energy
from hil.analysis.frontend.blocks import Array
from hil.analysis.measurement import Profile
from hil.analysis.record import record
from waveforms.pulse import envelope, spectrum

ALIAS_HZ = 500.0  # a carrier offset is first found modulo this
_TILT_HZ = 4e3  # a tilted spectrum can resemble a smaller shift, most of all in a narrow band
_STANDARD = spectrum(FREQUENCY_HZ)
_POWERS = np.fft.fft(envelope(PROFILE_US) ** np.array([[1], [3], [5], [7]]))
_STRETCHES = (0.8, 1.0, 1.25)  # to start from
_ORDINARY_STRETCH = 0.02  # what an error in the model of a filter can give
_STEPS = 8

Family = Callable[[Array], Array]  # from real parameters to a pulse's spectrum


@record
class _Fit:
    values: Array
    std: Array  # of each value, for unit noise power per sample
    delay_us: Array
    response: Array  # of the paths
    residual: Array
    parameters: float  # beyond the delay and amplitude of one path

    @property
    def residual_energy(self) -> float:
        return float(energy(self.residual))


@record
class Width:
    stretch: float  # of the ground wave in time, against the standard pulse
    uncertainty: float  # 95 %
    pulse: Array  # the standard pulse behind this station's filter and paths


@dataclass(frozen=True)
class Compression:
    share: float  # of the peak
    delay_us: float  # of the pulse's start, against that found without compression


def _fit(
    profile: Array, family: Family, values: Sequence[float], delay_us: Array, extra: float
) -> _Fit:
    """Gauss-Newton on the values and the delays, with the paths' amplitudes projected out."""
    count = len(values)

    def solved(theta: Array) -> tuple[Array, Array]:
        delays = np.exp(-1j * OMEGA[:, None] * theta[count:])
        basis = family(theta[:count])[:, None] * delays
        amplitude = np.linalg.lstsq(basis, profile, rcond=1e-6)[0]
        return profile - basis @ amplitude, delays @ amplitude

    theta = np.concatenate([values, delay_us])
    limit = np.array([0.15] * count + [15.0] * len(delay_us))
    for _ in range(_STEPS):
        residual = solved(theta)[0]
        slopes = (
            np.stack([residual - solved(theta + d)[0] for d in 1e-4 * np.eye(len(theta))]) * 1e4
        )
        covariance = np.linalg.pinv((slopes.conj() @ slopes.T).real, hermitian=True)
        move = covariance @ (slopes.conj() @ residual).real
        theta = theta + move / max(1, np.abs(move / limit).max())
        if np.abs(move / limit).max() < 1e-3:
            break
    residual, response = solved(theta)
    std = np.sqrt(np.abs(np.diag(covariance))[:count] * PROFILE / 2)
    return _Fit(
        theta[:count],
        std,
        theta[count:],
        response,
        residual,
        count + extra + 3 * (len(delay_us) - 1),
    )


def _with_paths(p: Profile, family: Family, values: Sequence[float], extra: float) -> _Fit:
    paths = shape.fit_paths(p.spectrum, family(np.array(values)), p.noise, 1, several=True)
    return _fit(p.spectrum, family, values, paths.delay_us, extra)


def _costs(p: Profile, fits: Sequence[_Fit]) -> Array:
    """In units of the penalty for one parameter, which grows with what no fit explains."""
    unit = thresholds.PARAMETER_SNR * p.noise + thresholds.SHAPE_ERROR * energy(p.spectrum) / 2
    unit += min(shape.unexplained(fit.residual, p.noise) for fit in fits)
    return np.array([fit.residual_energy / unit + fit.parameters for fit in fits])


def _fixed(pulse: Array) -> Family:
    return lambda _: pulse


def _undistorted(p: Profile) -> list[_Fit]:
    return [_with_paths(p, _fixed(pulse), (), k) for k, pulse in enumerate(p.pulses)]


def is_standard(p: Profile) -> bool:
    """One path and no filter explain it."""
    fit = shape.fit_paths(p.spectrum, p.pulses[0], p.noise, 1, several=False)
    floor = thresholds.SHAPE_ERROR * energy(p.spectrum)
    return bool(shape.unexplained(p.spectrum - fit.model, p.noise) <= floor)


def is_alike(one: Profile | None, other: Profile | None) -> bool:
    """The two pulses, each from the start of its ground wave, differ by little more than noise."""
    if not one or not other:
        return False
    return _agrees(one, other.spectrum, other.noise)


def has_same_paths(one: Profile, other: Profile) -> bool:
    """One is the other at some delay and size, whichever paths were resolved in each."""
    fit = shape.fit_paths(one.spectrum, other.spectrum, one.noise, 1, several=False)
    return _agrees(one, fit.model, other.noise * abs(fit.amplitude[0]) ** 2)


def _agrees(p: Profile, model: Array, model_noise: float) -> bool:
    differs = shape.unexplained(p.spectrum - model, p.noise + model_noise)
    return bool(differs < thresholds.MODEL_ERROR * energy(p.spectrum))


def is_in_band(p: Profile) -> bool:
    """Most of its energy is within 6 kHz of the carrier, as 94 % of a standard pulse's is."""
    power = np.abs(p.spectrum) ** 2  # noise too, so that a station barely seen is not trusted
    return bool(power[np.abs(FREQUENCY_HZ) < 6e3].sum() > power.sum() / 2)


def width(p: Profile, others: Sequence[Array], shared: Array | None) -> Width:
    """`others` are further pulses to try; `shared` is one that holds another station's paths."""

    def stretched(pulse: Array) -> Family:
        return lambda value: pulse * spectrum(FREQUENCY_HZ * value[0]) / _STANDARD

    def single(pulse: Array, extra: float) -> tuple[Array, _Fit]:
        delay_us = shape.best_delay(p.spectrum, pulse)
        return pulse, _fit(p.spectrum, stretched(pulse), [1.0], delay_us, extra)

    floor = thresholds.SHAPE_ERROR * float(energy(p.spectrum))
    tried = [single(p.pulses[0] if shared is None else shared, 0)]
    if shared is None or shape.unexplained(tried[0][1].residual, p.noise) > floor:
        for k, pulse in enumerate([*p.pulses, *others]):
            tried.append(single(pulse, k > 0))
            tried += [(pulse, _with_paths(p, stretched(pulse), [s], k > 0)) for s in _STRETCHES]
    costs = _costs(p, [fit for _, fit in tried])
    pulse, best = tried[int(costs.argmin())]
    # Paths can undo a stretch, and together they fit the small errors in any filter's model.
    nearly = thresholds.MODEL_ERROR * float(energy(p.spectrum))
    simpler = [
        len(fit.delay_us) < len(best.delay_us)
        and fit.residual_energy < nearly
        and abs(fit.values[0] - 1) < max(abs(best.values[0] - 1), _ORDINARY_STRETCH)
        for _, fit in tried
    ]
    if any(simpler):
        costs = np.where(simpler, costs, np.inf)
        pulse, best = tried[int(costs.argmin())]
    noise = p.noise + shape.unexplained(best.residual, p.noise)
    # The interval covers what is about as good, and either as simple or nearer to the standard.
    rivals = [
        fit
        for (_, fit), cost in zip(tried, costs, strict=True)
        if cost < costs.min() + 1
        and (fit.parameters <= best.parameters or abs(fit.values[0] - 1) < abs(best.values[0] - 1))
    ]
    apart = max(abs(fit.values[0] - best.values[0]) for fit in rivals)
    uncertainty = float(np.hypot(2 * best.std[0] * noise**0.5, apart))
    return Width(float(best.values[0]), uncertainty, pulse * best.response)


def mistuning_hz(p: Profile, wide: bool) -> float:
    """The multiple of 500 Hz by which the pulse's spectrum is shifted, or 0."""
    power = np.maximum(np.abs(p.spectrum) ** 2 - 3 * PROFILE * p.noise, 0) + 1e-60
    nearest = round(float(np.average(FREQUENCY_HZ, weights=power)) / ALIAS_HZ)
    shifts_hz = [ALIAS_HZ * k for k in range(nearest - 1, nearest + 2) if k] if nearest else []
    if not shifts_hz:
        return 0.0
    tried = [(hz, k) for hz in shifts_hz for k in range(len(p.pulses))]
    pulses = [(p.pulses[k] * spectrum(FREQUENCY_HZ - hz) / _STANDARD, k) for hz, k in tried]
    usual = _undistorted(p)
    shifted = [_with_paths(p, _fixed(pulse), (), 1 + k) for pulse, k in pulses]
    best = int(_costs(p, [*usual, *shifted]).argmin()) - len(usual)
    if best < 0:
        return 0.0
    # Real transmitters and receivers tilt the spectrum as a shift of 1 kHz would, but not exactly.
    share = thresholds.DISTORTION_SHARE * min(abs(tried[best][0]) / _TILT_HZ, 1)
    if not wide and abs(tried[best][0]) < _TILT_HZ:
        share /= 10
    return tried[best][0] if _explains(p, shifted[best], share) else 0.0


def compression(p: Profile) -> Compression | None:
    """If an odd polynomial of the envelope fits better than any paths and filter."""

    def compressed(values: Array) -> Array:
        return np.asarray(p.pulses[0] * (1 + 10 * values @ _POWERS[1:] / _POWERS[0]))

    delay_us = shape.best_delay(p.spectrum, p.pulses[0])
    fit = _fit(p.spectrum, compressed, [0.0, 0.0, 0.0], delay_us, -0.5)
    if _costs(p, [fit, *_undistorted(p)]).argmin() or not _explains(
        p, fit, thresholds.DISTORTION_SHARE
    ):
        return None
    return Compression(float(-10 * fit.values.sum()), float(fit.delay_us[0]))


def _explains(p: Profile, fit: _Fit, share: float) -> bool:
    """It leaves less than this share of what one undistorted path leaves."""
    plain = shape.fit_paths(p.spectrum, p.pulses[0], p.noise, 1, several=False)
    before = shape.unexplained(p.spectrum - plain.model, p.noise)
    return shape.unexplained(fit.residual, p.noise) < share * before
