import numpy as np
import pytest

from hil.gri import rates
from hil.gri.cri import Train, cri
from hil.gri.geography import KM_PER_US, cri_map, distance_km, legs_km, minimum_gri_us
from waveforms.pulse import PHASE_CODES, SLOTS_US


def test_toci():
    assert rates.toci_s([60_000, 74_300, 62_500, 99_900]).tolist() == [3, 743, 1, 999]


def test_dual_rate_conditions():
    assert rates.fits_dual_rate(46_400, 66_250, 8)
    assert not rates.fits_dual_rate(46_400, 66_250, 9)
    assert not rates.fits_dual_rate(93_750, 95_000)
    assert rates.crossover_s(80_000, 100_000) == 0.4


@pytest.mark.parametrize("carrier_hz", [77_500, 128_930, 99_993.3])
def test_lines_are_where_the_pulse_train_has_them(carrier_hz):
    gri_us, groups = 67_310, np.arange(400)
    times_s = (groups[:, None] * gri_us + SLOTS_US).ravel() * 1e-6
    signs = PHASE_CODES["master"][groups % 2].ravel()
    offsets_hz = np.arange(-3.7, 3.7, 0.01)
    spectrum = abs(np.exp(-2j * np.pi * np.outer(carrier_hz + offsets_hz, times_s)) @ signs)
    nearest_hz = abs(offsets_hz[spectrum.argmax()])
    assert rates.line_distance_hz(gri_us, carrier_hz) == pytest.approx(nearest_hz, abs=0.01)


@pytest.mark.parametrize(
    ("a", "b", "km"),
    [
        ((40.6, -73.8), (51.6, -0.5), 5551.759),  # the example in GeographicLib's manual
        ((0, 0), (90, 0), 10_001.966),  # a quarter of a meridian
        ((0, 179), (0, -179), 222.639),
        ((12, 34), (12, 34), 0),
    ],
)
def test_distance(a, b, km):
    assert distance_km(a, b) == pytest.approx(km, abs=0.015)


def test_minimum_gri():
    assert minimum_gri_us([3000 * KM_PER_US, 4000 * KM_PER_US, 2000 * KM_PER_US]) == 39_700
    assert minimum_gri_us([3001 * KM_PER_US] * 2) == 26_810
    assert legs_km([(0, 0), (0, 1), (0, 3)]) == pytest.approx([111.32, 222.64, 333.96], abs=0.01)


def test_bands_are_hyperbolas():
    pair, t = cri(Train(60_000), Train(67_000)), np.linspace(-2, 2, 9)
    for difference_us, percent in ((500, 0), (1000, pair.max_percent), (160, pair.max_percent / 2)):
        a = difference_us * KM_PER_US / 2
        east, north = a * np.cosh(t), np.sqrt(500**2 - a**2) * np.sinh(t)
        assert cri_map(pair, 1000, east, north) == pytest.approx([percent] * 9, abs=1e-9)


def test_the_interferer_arrives_late_near_the_tracked_station():
    pair = cri(Train(60_000, (0,)), Train(80_000, (0,)))
    east, north = np.array([-500.0, 500.0]), np.zeros(2)
    assert cri_map(pair, 1000, east, north, -1000 / KM_PER_US) == pytest.approx([25, 0])
