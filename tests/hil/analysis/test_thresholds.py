"""Derived thresholds give their error rates, and a test holds each empirical one both ways."""

import inspect
import re

import numpy as np
import pytest

from hil.analysis import thresholds
from hil.analysis.acquisition import ranking
from tests.hil.analysis import (
    test_acquisition,
    test_detection,
    test_diagnosis,
    test_estimation,
    test_frontend,
    test_metrics,
    test_prediction,
)
from tests.hil.analysis.stages import white

STAGES = (
    test_frontend,
    test_acquisition,
    test_estimation,
    test_detection,
    test_metrics,
    test_prediction,
    test_diagnosis,
)
HELD_BY = {
    name: test
    for stage in STAGES
    for test in vars(stage).values()
    if inspect.isfunction(test)
    for name in getattr(test, "holds", ())
}
# Whatever is not computed from an error rate is empirical, wherever it stands in the module.
DERIVED = re.findall(r"^(\w+) = [^#\n]*_for\(", inspect.getsource(thresholds), re.M)
EMPIRICAL = sorted({*filter(str.isupper, vars(thresholds))} - {*DERIVED, "UNKNOWN_PER_S"})


def scaled(value, factor):
    """The value; or for a table, a copy for each of its numbers."""
    if not isinstance(value, tuple):
        return [type(value)(value * factor)]
    return [
        (*value[:k], new, *value[k + 1 :]) for k, v in enumerate(value) for new in scaled(v, factor)
    ]


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("name", EMPIRICAL)
def test_an_empirical_threshold_cannot_be_halved_or_doubled(name, factor, monkeypatch):
    assert name in HELD_BY, f"derive {name} from an error rate, or give it a test with @holds"
    for value in scaled(getattr(thresholds, name), factor):
        monkeypatch.setattr(thresholds, name, value)
        with pytest.raises(AssertionError):
            HELD_BY[name]()


@pytest.mark.parametrize("first", [True, False])
def test_the_ranking_of_gris_cannot_be_turned_off(first, monkeypatch):
    nothing = np.zeros(len(ranking.GRIS_US))
    monkeypatch.setattr(ranking, "rank_gris", lambda *_: (nothing.copy(), nothing))
    with pytest.raises(AssertionError):
        test_acquisition.test_a_chain_on_an_unlisted_gri_is_found(first)


def test_noise_passes_a_derived_threshold_at_the_stated_rate():
    z = white(20_000, 8)
    passed = (
        (np.abs(z) ** 2 > thresholds.snr_for(0.05, 8)).any(axis=1),
        (z.real * 2**0.5 > thresholds.sigmas_for(0.05, 8)).any(axis=1),
    )
    assert np.mean(passed, axis=1) == pytest.approx(0.05, rel=0.1)
