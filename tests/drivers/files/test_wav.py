import json
import struct

import numpy as np
import pytest
from scipy.io import wavfile

from drivers.errors import InputError
from drivers.files import open_capture
from tests.drivers.files.samples import FIRST, breaks, chunk, kiwi, read_all, riff, save

CODES = (FIRST * 2**15).astype("<i2")


def test_off_air_recordings_have_their_true_rate(shared):
    for truth in json.loads((shared / "recordings/truth.json").read_text()):
        capture = open_capture(shared / "recordings" / truth["file"])
        rate_hz = truth["true_rate_hz" if truth["gps_fix"] else "header_rate_hz"]
        assert capture.info.rate_hz == pytest.approx(rate_hz, abs=2e-5)
        assert (len(read_all(capture)), capture.faults) == (truth["samples"], [])


@pytest.mark.parametrize("start_s", [1000.25, 604_799.25])
def test_kiwi_is_timed_by_its_stamps_even_across_a_gap_or_a_new_week(tmp_path, start_s):
    blocks = [*range(10), *range(12, 30)]
    capture = open_capture(save(tmp_path, kiwi(blocks, start_s=start_s), "a.wav"))
    assert capture.info.rate_hz == pytest.approx(12000.3, abs=1e-4)
    assert capture.info.start_s == pytest.approx(0.25, abs=1e-8)
    assert (capture.info.center_hz, capture.info.bandwidth_hz) == (100e3, 10e3)
    assert (breaks(capture), capture.faults[0].kind) == ([5120], "gap")
    expected = np.repeat([n + 1 if n else 0 for n in blocks], 512) * (1 - 1j) / 32768
    np.testing.assert_array_equal(read_all(capture), expected)


def test_kiwi_without_a_fix_keeps_the_header_rate(tmp_path):
    capture = open_capture(save(tmp_path, kiwi(range(9), age=255), "a.wav"))
    assert (capture.info.rate_hz, capture.info.start_s) == (12000, None)
    assert "no GPS fix" in capture.notes[0]


@pytest.mark.parametrize(
    "data",
    [
        CODES,
        (FIRST * 2**31).astype("i4"),
        (FIRST * 128 + 128).astype("u1"),
        FIRST.astype("f4"),
        FIRST,
    ],
    ids=lambda data: data.dtype.name,
)
def test_real_wav_from_scipy(tmp_path, data):
    wavfile.write(tmp_path / "a.wav", 1_000_000, data)
    capture = open_capture(tmp_path / "a.wav")
    assert (capture.info.rate_hz, capture.info.is_complex) == (1e6, False)
    np.testing.assert_array_equal(read_all(capture), FIRST)


def test_24_bits_in_the_extensible_format_after_an_odd_chunk(tmp_path):
    data = b"".join(int(v * 2**23).to_bytes(3, "little", signed=True) for v in FIRST)
    extra = struct.pack("<HHIH14x", 22, 24, 4, 1)
    content = riff(chunk(b"LIST", b"odd") + chunk(b"data", data), 1, 384_000, 24, 0xFFFE, extra)
    np.testing.assert_array_equal(read_all(open_capture(save(tmp_path, content, "a.wav"))), FIRST)


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF, 0x7FFFF000])
def test_a_header_that_was_never_completed_is_read_to_the_end(tmp_path, size):
    content = riff(b"data" + struct.pack("<I", size) + CODES.tobytes(), 1, 384_000)
    np.testing.assert_array_equal(read_all(open_capture(save(tmp_path, content, "a.wav"))), FIRST)


def test_rf64(tmp_path):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, CODES.nbytes, len(CODES), 0))
    chunks = sizes + b"data\xff\xff\xff\xff" + CODES.tobytes() + chunk(b"LIST", b"1234")
    path = save(tmp_path, b"RF64" + riff(chunks, 1, 384_000)[4:], "a.wav")
    np.testing.assert_array_equal(read_all(open_capture(path)), FIRST)


def test_stereo_is_iq_unless_it_holds_the_carrier_or_a_channel_is_asked_for(tmp_path):
    t = np.arange(4000) / 500e3
    envelope = np.exp(-(((t - 4e-3) / 60e-6) ** 2))
    wavfile.write(tmp_path / "iq.wav", 500_000, np.stack([0 * t, -envelope], axis=1))
    rf = envelope * np.sin(2e5 * np.pi * t)
    wavfile.write(tmp_path / "rf.wav", 500_000, np.stack([rf, t > 1e-3], axis=1))
    np.testing.assert_allclose(
        read_all(open_capture(tmp_path / "iq.wav")), -1j * envelope, atol=1e-7
    )
    np.testing.assert_allclose(read_all(open_capture(tmp_path / "rf.wav")), rf, atol=1e-7)
    assert not open_capture(tmp_path / "iq.wav", channel=2).info.is_complex
    assert open_capture(tmp_path / "rf.wav", center_hz=0).info.is_complex


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("a.wav", chunk(b"auxi", bytes(32) + struct.pack("<I", 90_000))),
        ("SDRSharp_20250101_120000Z_90000Hz_IQ.wav", b""),
        ("HDSDR_20250101_120000Z_90kHz_RF.wav", b""),
    ],
)
def test_sdr_programs_state_the_centre(tmp_path, name, extra):
    path = save(tmp_path, riff(extra + chunk(b"data", CODES.tobytes()), rate_hz=96_000), name)
    assert open_capture(path).info.center_hz == 90e3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"not a sound", "not a WAV"),
        (kiwi(range(5))[:30], "truncated"),
        (kiwi(range(5))[:-100], "truncated: its last 100 bytes"),
        (kiwi(range(5))[:-2056], "truncated"),
        (kiwi(range(5))[:2110] + bytes(9000), "damaged at byte 2110"),
        (riff(chunk(b"data", b"1234"), tag=85), "compressed"),
        (riff(chunk(b"data", b"1234"), rate_hz=0), "--rate"),
        (riff(chunk(b"data", b"1234"), 1, 48_000), "cannot hold 100 kHz"),
        (riff(chunk(b"junk", b"") * 2000), "too many chunks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        open_capture(save(tmp_path, content, "a.wav"))
