"""The fast forms against the plain ones."""

import numpy as np
import pytest

from hil.analysis.acquisition import folding, matched
from hil.analysis.detection import joint
from hil.analysis.frontend import arrays
from tests.hil.analysis.stages import white
from waveforms.pulse import PHASE_CODES

RNG = np.random.default_rng(1)
FIRST = np.sort(RNG.integers(0, 30_000, 1500))  # windows of 80 lie up to a dozen deep


def test_windows_that_overlap_are_all_added():
    x, values = white(30_080), white(len(FIRST), 80, seed=1)
    expected = x.copy()
    np.add.at(expected, FIRST[:, None] + np.arange(80), values)
    arrays.add_windows(x, FIRST, values)
    assert np.abs(x - expected).max() < 1e-5


@pytest.mark.parametrize("count", [1, 2, 7, 1000])
def test_the_median_is_numpys(count):
    values = white(count).real
    assert arrays.median(values) == pytest.approx(np.median(values))


def test_a_phasor_keeps_its_precision_after_many_turns():
    radians = np.linspace(0, 1e8, 1001)
    assert np.abs(arrays.phasor(radians) - np.exp(1j * radians)).max() < 1e-6


@pytest.mark.parametrize("count", [1, 32, 3001])
def test_ramps_are_complex_exponentials(count):
    steps = np.array([-0.08, 0.0, 3.0])
    expected = np.exp(1j * steps[:, None] * np.arange(count))
    assert np.abs(arrays.ramps(steps, count) - expected).max() < 1e-6


def test_the_butterflies_correlate_with_both_phase_codes():
    folded, places = white(2, 3000), np.append(matched.SLOT_STEPS, matched.SLOT_STEPS + 1203)
    pulses = folded[:, np.arange(3000 - places[-1] - 1)[:, None] + places]
    totals = folding.despread(folded, places)
    for code, signs in PHASE_CODES.items():
        assert np.abs(totals[code] - pulses @ signs[:, :8].ravel()).max() < 1e-5


def test_the_gram_matrix_is_that_of_the_templates_laid_out_in_time():
    table, first = white(5, 80), FIRST[:400]
    row, gain, c = RNG.integers(5, size=len(first)), *white(2, len(first), seed=2).astype(complex)
    laid_out = np.zeros((len(first), first[-1] + 80), complex)
    np.put_along_axis(laid_out, first[:, None] + np.arange(80), table[row] * gain[:, None], 1)
    dense, g = laid_out.conj() @ laid_out.T, joint.gram(table, row, gain, first)
    assert np.abs(g.times(c) - dense @ c).max() < 1e-3
    clusters = joint.clustered(g, first)
    assert sorted(np.concatenate([each.members.ravel() for each in clusters])) == [*range(400)]
    for each in clusters:
        assert np.abs(each.block - dense[each.members[:, None], each.members]).max() < 1e-3
