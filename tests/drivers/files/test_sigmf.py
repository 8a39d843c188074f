import errno
import hashlib
import json
import subprocess
import sys
import tarfile
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from drivers.base import Fault, StreamInfo
from drivers.errors import InputError, InstrumentError
from drivers.files import binary, open_capture
from drivers.files.sigmf import SigMFWriter
from tests.drivers.files.samples import FIRST, SECOND, breaks, read_all, sigmf

IQ = (FIRST + 0.25j * SECOND).astype(np.complex64)
INFO = StreamInfo(400e3, 90e3, True, "V", 2.0, 1 / 64, 60e3, phase_referenced=True, start_s=0.25)
T0 = "2025-01-01T23:59:59.999990000Z"


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(binary, "BLOCK_SAMPLES", 16)


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("kind", ["f32", "f64", "i32", "i16", "i8", "u32", "u16", "u8"])
@pytest.mark.parametrize("form", "rc")
def test_every_sample_type(tmp_path, form, kind, order):
    expected = IQ if form == "c" else FIRST.astype(np.float32)
    bits, values = int(kind[1:]), expected.view(np.float32).astype(float)
    if kind[0] != "f":
        values = (values + (kind[0] == "u")) * 2.0 ** (bits - 1)
    data = values.astype(f"{'<' if order == 'le' else '>'}{kind[0]}{bits // 8}")
    capture = open_capture(sigmf(tmp_path, data, form + kind + f"_{order}" * (bits > 8)))
    assert read_all(capture).dtype == expected.dtype
    np.testing.assert_array_equal(read_all(capture), expected)


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf-data", "x", "x.sigmf", "."])
def test_a_recording_opens_by_any_of_its_names(tmp_path, name):
    sigmf(tmp_path, IQ)
    capture = open_capture(tmp_path / name)
    assert (capture.samples, capture.info.center_hz) == (60, 100e3)
    assert "taking 100 kHz" in capture.notes[0]
    assert capture.checksum() == hashlib.sha512(IQ).hexdigest()


def test_offset_padding_and_channels(tmp_path):
    both = np.stack([IQ, -IQ], axis=1).tobytes()
    data = b"\xff" * 5 + both[: 20 * 16] + b"\xff" * 3 + both[20 * 16 :] + b"\xff" * 7
    captures = [
        {"sample_start": 1000, "header_bytes": 5},
        {"sample_start": 1020, "header_bytes": 3},
    ]
    path = sigmf(tmp_path, data, captures=captures, offset=1000, trailing_bytes=7, num_channels=2)
    np.testing.assert_array_equal(read_all(open_capture(path, channel=1)), -IQ)


@pytest.mark.parametrize(
    ("first", "second", "is_gap"),
    [
        ({}, {}, False),
        ({"global_index": 500}, {"global_index": 532}, False),
        ({"global_index": 500}, {"global_index": 533}, True),
        ({}, {"global_index": 40}, True),
        ({"datetime": T0}, {"datetime": "2025-01-02T00:00:00.000022000Z"}, False),
        ({"datetime": T0}, {"datetime": "2025-01-02T00:00:00.000023000Z"}, True),
        ({"datetime": "2025-01-01T00:00:00Z"}, {"datetime": "2025-01-01T00:00:01Z"}, True),
    ],
)
def test_a_segment_is_a_break_only_if_it_is_a_gap(tmp_path, first, second, is_gap):
    captures = [{"sample_start": 0, **first}, {"sample_start": 32, **second}]
    capture = open_capture(sigmf(tmp_path, IQ, captures=captures))
    assert breaks(capture) == [32] * is_gap
    assert [(fault.kind, fault.at_s) for fault in capture.faults] == [("gap", 32e-6)] * is_gap


@pytest.mark.parametrize("packing", ["", "gz", "xz", "zip"])
def test_archives(tmp_path, packing):
    files = [sigmf(tmp_path, IQ, sha512=hashlib.sha512(IQ).hexdigest()), tmp_path / "x.sigmf-data"]
    path = tmp_path / f"a.sigmf.{packing}".rstrip(".")
    is_zip = packing == "zip"
    with zipfile.ZipFile(path, "w") if is_zip else tarfile.open(path, f"w:{packing}") as archive:
        for file in files:
            (archive.write if is_zip else archive.add)(file, f"x/{file.name}")
    np.testing.assert_array_equal(read_all(open_capture(path)), IQ)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match="truncated"):
        open_capture(path)


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (IQ.tobytes()[:-3], {}, "truncated"),
        (IQ[:30], {"sha512": hashlib.sha512(IQ).hexdigest()}, "does not match its checksum"),
        (b"", {}, "holds no samples"),
        (np.where(np.arange(60) == 41, np.nan, IQ).astype("c8"), {}, "sample 41 .* is NaN"),
        (IQ, {"datatype": "cf24"}, "core:datatype is"),
        (IQ, {"sample_rate": None}, "give it with --rate"),
        (IQ, {"sample_rate": -1}, "core:sample_rate is -1; it must be above 0"),
        (IQ, {"sample_rate": float("nan")}, "must be a finite number"),
        (IQ, {"sample_rate": "1e6"}, "must be a finite number"),
        (IQ, {"num_channels": 10**9}, "1 to 64"),
        (IQ, {"dataset": "../x.sigmf-data"}, "same folder"),
        (IQ, {"captures": [{"frequency": 915e6}]}, "leaves out 100 kHz"),
        (IQ, {"captures": [{"frequency": 1e5}, {"frequency": 2e5}]}, "frequency changes"),
        (IQ, {"captures": [{"sample_start": 0}, {"sample_start": 99}]}, "holds 60 of 99"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_recordings_are_refused_with_the_cause(tmp_path, data, keys, message):
    with pytest.raises(InputError, match=message):
        read_all(open_capture(sigmf(tmp_path, data, **keys)))


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("is_complex", [False, True])
def test_what_is_written_is_read_back_here_and_by_the_sigmf_package(tmp_path, is_complex, integer):
    from sigmf import sigmffile

    scope = replace(INFO, center_hz=0.0, is_complex=False, epoch="pps", start_uncertainty_s=5e-7)
    info = INFO if is_complex else scope
    samples, fault = IQ if is_complex else IQ.real, Fault("overflow", 1e-4, "12 samples lost")
    with SigMFWriter(
        tmp_path / "a.b", info, integer=integer, provenance={"simulated": True}
    ) as out:
        out.write(samples[:40])
        out.write(samples[40:], after_break=True)
        out.add_faults([fault])
        out.add_faults([fault])
    capture = open_capture(tmp_path / "a.b")
    assert (capture.info, capture.faults, breaks(capture)) == (info, [fault], [40])
    assert (capture.provenance, capture.checksum()) == ({"simulated": True}, out.checksum())
    np.testing.assert_array_equal(read_all(capture), samples)

    theirs = sigmffile.fromfile(str(out.meta_path))  # compares the checksum too
    theirs.validate()
    scale = theirs.get_global_field("eloran:scale") * (32768 if integer else 1)
    np.testing.assert_allclose(theirs.read_samples() * scale, samples)


def test_integers_that_clip_are_a_fault(tmp_path):
    with SigMFWriter(tmp_path / "a", INFO, integer=True) as out:
        out.write(np.array([0, 0, 50j, 0]))
    assert [(f.kind, f.at_s) for f in open_capture(tmp_path / "a").faults] == [("clipping", 5e-6)]


def test_nothing_is_overwritten_unasked(tmp_path):
    path = sigmf(tmp_path, IQ)
    with pytest.raises(InputError, match="already exists"):
        SigMFWriter(path, INFO)
    assert open_capture(path).samples == 60
    with SigMFWriter(path, INFO, overwrite=True) as out:
        out.write(IQ[:5])
    assert open_capture(path).samples == 5


def test_no_room_is_found_out_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="disk space"):
        SigMFWriter(tmp_path / "a", INFO, expected_samples=10**17)
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        SigMFWriter(tmp_path / "file" / "a", INFO)


def test_a_finished_capture_that_was_cut_is_refused_at_once(tmp_path):
    with SigMFWriter(tmp_path / "a", INFO) as out:
        out.write(IQ)
    out.data_path.write_bytes(IQ[:10].tobytes())
    with pytest.raises(InputError, match="truncated: it holds 10 of 60 samples"):
        open_capture(tmp_path / "a")


def test_a_newer_format_is_refused(tmp_path):
    with SigMFWriter(tmp_path / "a", INFO) as out:
        out.write(IQ)
    document = json.loads(out.meta_path.read_text())
    document["global"]["eloran:format"] += 1
    out.meta_path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="upgrade"):
        open_capture(out.meta_path)


def test_a_capture_opens_after_ctrl_c(tmp_path):
    with pytest.raises(KeyboardInterrupt), SigMFWriter(tmp_path / "a", INFO) as out:
        out.write(IQ)
        raise KeyboardInterrupt
    capture = open_capture(tmp_path / "a")
    assert (capture.samples, [fault.kind for fault in capture.faults]) == (60, ["truncated"])


def test_a_capture_opens_with_its_breaks_after_a_kill(tmp_path):
    script = """if True:
        import os, sys, numpy
        from drivers.base import StreamInfo
        from drivers.files.sigmf import SigMFWriter
        out = SigMFWriter(sys.argv[1], StreamInfo(4e5, 1e5, True))
        out.write(numpy.ones(30))
        out.write(numpy.ones(20), after_break=True)
        os._exit(len({"scipy", "sigmf"} & set(sys.modules)))
    """
    subprocess.run([sys.executable, "-c", script, tmp_path / "a"], check=True)
    capture = open_capture(tmp_path / "a")
    assert (capture.samples, breaks(capture), capture.faults[0].kind) == (50, [30], "truncated")


def test_a_capture_opens_after_a_full_disk_cut_a_sample(tmp_path):
    class Disk:
        def __init__(self, file):
            self.file = file

        def __getattr__(self, name):
            return getattr(self.file, name)

        def write(self, data):
            if room := 8 * 21 + 3 - self.file.tell():
                return self.file.write(data[:room])
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(InstrumentError, match="No space"), SigMFWriter(tmp_path / "a", INFO) as out:
        out._file = Disk(out._file)
        out.write(IQ)
    capture = open_capture(tmp_path / "a")
    np.testing.assert_array_equal(read_all(capture), IQ[:21])
    assert capture.faults[0].kind == "truncated"
