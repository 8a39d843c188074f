import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files import open_capture
from tests.drivers.files.samples import FIRST, SECOND, TIMES, read_all, save

IQ = (FIRST + 0.25j * SECOND).astype(np.complex64)
CODES = (IQ.view(np.float32) * 32768).astype("<i2")


@pytest.mark.parametrize(
    ("name", "dtype", "data"),
    [
        ("a.dat", "fc32", IQ),
        ("a", "complex64", IQ),
        ("a.cfile", None, IQ),
        ("a.bin", "SC16", CODES),
    ],
)
def test_raw_iq(tmp_path, name, dtype, data):
    path = save(tmp_path, data.tobytes(), name)
    capture = open_capture(path, dtype=dtype, rate_hz=4e5, center_hz=0)
    assert (capture.info.rate_hz, capture.info.center_hz, capture.notes) == (4e5, 0, [])
    np.testing.assert_array_equal(read_all(capture), IQ)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give --dtype"),
        ({"dtype": "cf32"}, "give it with --rate"),
        ({"dtype": "cf33"}, "cf33 is not known"),
        ({"dtype": "cf64", "rate_hz": 4e5}, "not a whole number"),
        ({"dtype": "cf32", "rate_hz": 0}, "above 0"),
        ({"dtype": "cf32", "rate_hz": np.nan}, "a number of hertz"),
        ({"dtype": "cf32", "rate_hz": 400}, "outside the limits"),
    ],
)
def test_raw_flags_that_are_missing_or_wrong(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        open_capture(save(tmp_path, IQ[1:].tobytes(), "a.dat"), **options)


def test_floats_and_integers_are_not_silently_mistaken(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.01, 4000)
    floats = save(tmp_path, noise.astype("<f4").tobytes(), "a.dat")
    assert "--dtype cf32" in open_capture(floats, dtype="ci16", rate_hz=4e5).notes[0]
    integers = save(tmp_path, (noise * 32768).astype("<i2").tobytes(), "b.dat")
    with pytest.raises(InputError, match="check --dtype"):
        read_all(open_capture(integers, dtype="cf32", rate_hz=4e5))


@pytest.mark.parametrize("array", [IQ, IQ.astype(">c16"), FIRST, FIRST.astype("f2"), FIRST[None]])
def test_npy_of_one_channel(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    capture = open_capture(tmp_path / "a.npy", rate_hz=1e6)
    np.testing.assert_array_equal(read_all(capture), array.ravel())


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axis", [0, 1])
def test_npy_table_either_way_round(tmp_path, axis, order):
    np.save(tmp_path / "a.npy", np.asarray(np.stack([TIMES, FIRST, SECOND], axis), order=order))
    capture = open_capture(tmp_path / "a.npy", channel=2)
    assert (capture.info.rate_hz, capture.info.start_s) == (1e6, -1e-5)
    np.testing.assert_array_equal(read_all(capture), SECOND)


def test_two_npy_columns_with_a_centre_are_iq(tmp_path):
    np.save(tmp_path / "a.npy", CODES.reshape(-1, 2))
    capture = open_capture(tmp_path / "a.npy", rate_hz=4e5, center_hz=1e5)
    np.testing.assert_array_equal(read_all(capture), IQ)


@pytest.mark.parametrize(
    "array", [np.array([{}]), np.zeros((2, 2, 2)), np.array(["a"]), np.array(1)]
)
def test_npy_of_anything_else_is_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match="save plain numbers"):
        open_capture(tmp_path / "a.npy", rate_hz=1e6)


@pytest.mark.parametrize(("name", "message"), [("none.csv", "no such file"), (".", "is a folder")])
def test_what_is_not_a_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        open_capture(tmp_path / name)
