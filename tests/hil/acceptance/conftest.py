import pytest

from hil import accept
from tests.hil.acceptance.formula import save


@pytest.fixture
def judged(tmp_path):
    """Saves samples as a lab would, and tests them as a station of GRI 40000."""

    def judged(samples, rate_hz=1e6, kind="sigmf", center_hz=100e3, **options):
        if kind == "npy":
            options["rate_hz"] = rate_hz
        return accept(
            save(tmp_path, samples, rate_hz, kind, center_hz), **{"gri_us": 40_000, **options}
        )

    return judged
