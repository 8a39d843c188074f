"""Finding the `uhd` module, and working with one that is not ours."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.errors import InstrumentError
from drivers.sim.cable import Cable
from drivers.sim.uhd import SimulatedUhd
from drivers.sim.uhd.rx import RxStreamer
from drivers.usrp.binding import load_uhd
from drivers.usrp.rig import open_usrps
from drivers.usrp.settings import UsrpReceiverSettings, UsrpTransmitterSettings
from tests.drivers.usrp.bench import record, rx, shifts, tx


@pytest.fixture
def package(tmp_path, monkeypatch):
    """An empty folder called uhd, which is all that `import` can find."""
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    monkeypatch.setitem(sys.modules, "uhd", None)  # so that whatever was there is put back
    del sys.modules["uhd"]
    for name in [name for name in sys.modules if name.startswith("uhd.")]:
        monkeypatch.delitem(sys.modules, name)
    (tmp_path / "uhd").mkdir()
    return tmp_path / "uhd"


def test_a_missing_binding_says_how_to_install_it(package):
    package.rmdir()
    with pytest.raises(InstrumentError, match=r"not installed.*make hardware"):
        load_uhd()


def test_a_stray_folder_is_not_taken_for_the_binding(package):
    with pytest.raises(InstrumentError, match="not UHD's binding") as caught:
        load_uhd()
    assert str(package) in str(caught.value)


def test_a_binding_for_another_python_is_told_apart(package):
    (package / "__init__.py").write_text("from . import libpyuhd")
    (package / "libpyuhd.cpython-39-x86_64-linux-gnu.so").touch()
    with pytest.raises(InstrumentError, match=r"not built for Python 3.*cpython-39"):
        load_uhd()


def test_a_missing_library_is_quoted(package):
    (package / "__init__.py").write_text("raise ImportError('DLL load failed')")
    with pytest.raises(InstrumentError, match=r"does not load \(DLL load failed\)"):
        load_uhd()


@pytest.mark.parametrize(
    ("numpy", "names", "refused"),
    [
        ("2.4.6", b"numpy.core._multiarray_umath", True),
        ("1.26.4", b"numpy.core._multiarray_umath", False),
        ("2.4.6", b"numpy._core._multiarray_umath\0numpy.core._multiarray_umath", False),
    ],
)
def test_numpy_2_is_refused_before_the_import_if_it_would_crash(
    package, monkeypatch, numpy, names, refused
):
    monkeypatch.setattr(np, "__version__", numpy)
    (package / "__init__.py").write_text("usrp = 'imported'")
    (package / "libpyuhd.cpython-311.so").write_bytes(names)
    if refused:
        with pytest.raises(InstrumentError, match=r'numpy 2.4.6.*pip install "numpy<2"'):
            load_uhd()
        assert "uhd" not in sys.modules
    else:
        assert load_uhd().usrp == "imported"


def test_numpys_own_complaint_is_heeded_every_time(package):
    (package / "__init__.py").write_text(
        "import sys; usrp = 1; print('AttributeError: _ARRAY_API not found', file=sys.stderr)"
    )
    for _ in range(2):
        with pytest.raises(InstrumentError, match="built for numpy 1"):
            load_uhd()


def test_a_fake_in_sys_modules_is_driven_like_a_radio_but_labelled_simulated(monkeypatch):
    """It also delivers as a radio does: nothing at first, and then a packet at a time."""
    recv, nothing = RxStreamer.recv, [0] * 10

    def paced(self, array, metadata, timeout):
        return recv(self, array[: nothing.pop() if nothing else 363].reshape(1, -1), metadata)

    monkeypatch.setattr(RxStreamer, "recv", paced)
    monkeypatch.setitem(sys.modules, "uhd", SimulatedUhd([tx(), rx()], Cable()))
    transmit = UsrpTransmitterSettings(address="127.0.0.1", allow_transmit=True, max_level=0.5)
    with open_usrps(transmit, UsrpReceiverSettings(address="127.0.0.1")) as (sender, receiver):
        result = record(SimpleNamespace(tx=sender, rx=receiver), 0.1)
    assert (result.samples, shifts(*result.parts), result.rx_faults) == (100_000, {0}, [])
    assert receiver.instrument.simulated and receiver.instrument.serial == "SIM1"
