import json
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from calibration.correction import Correction, for_bench, for_capture
from calibration.record import Estimate, load
from drivers.base import Block, StreamInfo
from drivers.bench import open_bench
from drivers.errors import InputError
from drivers.files import open_capture
from drivers.files.sigmf import SigMFWriter
from tests.calibration.benches import ENDS, RADIO, REAL, SCOPE, bench_of, calibrated
from waveforms.pulse import envelope

START_US = 5003.7
INFO = StreamInfo(400e3, 100e3, is_complex=True)


def pulse(info, t_s, peak):
    t_us = t_s * 1e6 - START_US
    z = peak * envelope(t_us) * -1j * np.exp(2j * np.pi * (t_us / 10 - info.center_hz * t_s))
    return z.astype(np.complex64) if info.is_complex else z.real.astype(np.float32)


def pulse_error(settings, correction, **how):
    """The worst error of a standard pulse that has been through the bench, over its peak."""
    with open_bench(settings) as bench:
        info = bench.sender.info
        peak = 0.8 * info.full_scale
        sent = pulse(info, np.arange(round(0.3 * info.rate_hz)) / info.rate_hz, peak)
        bench.start(0.1, [sent], peak)
        source = correction.apply(bench.receiver, **how) if correction else bench.receiver
        y = np.concatenate([block.samples for block in source.blocks()])
        t_s = source.info.start_s + np.arange(len(y)) / source.info.rate_hz
        return np.abs(y - pulse(source.info, t_s, peak)).max() / peak


@pytest.fixture(scope="module")
def plain():
    return calibrated(bench_of(clock_ppm=0), 0.5)


def saved(calibration, folder):
    path = folder / "bench.json"
    path.write_text(calibration.model_dump_json(indent=2))
    return str(path)


def source_of(blocks, **info):
    info = replace(INFO, **info)
    return SimpleNamespace(info=info, faults=[], blocks=lambda: iter(blocks))


@pytest.mark.parametrize("ends", ENDS)
def test_undoes_a_band_pass_filters_distortion_of_the_pulse(ends):
    channel = {"band_pass": {}, "clock_ppm": 0, "gain_db": -1}
    correction = Correction(calibrated(bench_of(ends, **channel, snr_db=40), 0.5))
    quiet = bench_of(ends, **channel, snr_db=None)
    # The scope's eight bits, raised by the correction, are most of what is left there.
    assert pulse_error(quiet, correction) < (0.06 if ends == "scope" else 0.005)

    flat = [
        p.model_copy(update={"amplitude_db": 0, "phase_deg": 0})
        for p in correction.calibration.response
    ]
    delay_and_gain = Correction(correction.calibration.model_copy(update={"response": flat}))
    assert pulse_error(quiet, delay_and_gain) > 0.1


@pytest.mark.parametrize("band", [None, {}, {"low_hz": 90e3, "high_hz": 110e3, "order": 3}])
def test_the_stated_shape_uncertainty_covers_the_error(band):
    channel = {"band_pass": band, "clock_ppm": 0}
    correction = Correction(calibrated(bench_of((REAL, REAL), **channel), 0.5))
    error = pulse_error(bench_of((REAL, REAL), **channel, snr_db=None), correction)
    assert 0.2 < error / correction.uncertainty.shape < 1.2


def test_what_a_filter_took_for_good_narrows_the_stated_bandwidth(plain):
    filtered = Correction(calibrated(bench_of(band_pass={}), 0.5))
    # The filter is 23 dB down at 57.5 kHz, and the boost ends at 20 dB.
    assert filtered.apply(source_of([])).info.bandwidth_hz == pytest.approx(85e3, abs=2e3)
    assert Correction(plain).apply(source_of([])).info.bandwidth_hz > 200e3


def test_low_noise_keeps_most_of_the_shape_and_little_of_the_added_noise():
    correction = Correction(calibrated(bench_of(band_pass={}, clock_ppm=0, gain_db=0), 0.5))
    quiet = bench_of(band_pass={}, clock_ppm=0, gain_db=0, snr_db=None)
    assert pulse_error(quiet, correction, low_noise=True) < 0.015
    noise = np.random.default_rng(0).normal(size=40_000).astype(np.complex64)
    full, low = (
        next(correction.apply(source_of([Block(noise)]), low_noise=low_noise).blocks()).samples
        for low_noise in (False, True)
    )
    assert low.var() < 2 < 8 < full.var()


@pytest.mark.parametrize(("delay_us", "shorter"), [(12.3, 5), (-12.3, -5), (200e3, 80_000)])
def test_each_part_is_corrected_on_its_own(plain, delay_us, shorter):
    moved = plain.model_copy(update={"delay_us": Estimate(value=delay_us, uncertainty=0)})
    blocks = [Block(np.ones(50_000, np.complex64))] * 2 + [
        Block(np.zeros(90_000, np.complex64), True)
    ]
    out = list(Correction(moved).apply(source_of(blocks)).blocks())
    (second,) = [k for k, block in enumerate(out) if block.after_break]
    assert sum(len(block.samples) for block in out[:second]) == 100_000 - shorter
    assert np.array_equal(
        np.concatenate([b.samples for b in out[second:]]), np.zeros(90_000 - shorter)
    )


def test_clipping_is_not_hidden_by_the_filter(plain, tmp_path):
    x = np.random.default_rng(0).normal(0, 0.5, 16000).clip(-1, 1)
    np.save(tmp_path / "a.npy", x.view(complex))
    source = Correction(plain).apply(open_capture(tmp_path / "a.npy", rate_hz=400e3))
    list(source.blocks())
    assert [fault.kind for fault in source.faults] == ["clipping"]


def correction_for(settings, path):
    with open_bench(settings.model_copy(update={"calibration": path})) as bench:
        return for_bench(bench)


def test_its_own_bench_takes_it_and_cites_it(plain, tmp_path):
    path = saved(plain, tmp_path)
    correction = correction_for(bench_of(), path)
    assert correction.calibration == plain
    assert correction.warnings == []
    assert json.loads(json.dumps(correction.citation))["file"] == path
    assert correction_for(bench_of(), None) is None


@pytest.mark.parametrize(
    ("then", "now", "message"),
    [
        ("sim", "usrp", "receiver's model was ideal"),
        ("sim", ("sim", {"kind": "sim", "rate_hz": 2e5}), "receiver's rate_hz was 400000"),
        ("sim", (REAL, "sim"), "transmitter's rate_hz"),
        ("usrp", (RADIO | {"connector": "B"}, RADIO), "transmitter's connector was A, and is B"),
        ("usrp", (RADIO, RADIO | {"address": "127.0.0.2"}), "serial was SIM1, and is SIM2"),
        ("scope", (RADIO, SCOPE | {"range_v": 2}), "range_v was 1.0, and is 2.0"),
    ],
)
def test_another_bench_refuses_it(tmp_path, then, now, message):
    path = saved(calibrated(bench_of(then), 0.25), tmp_path)
    with pytest.raises(InputError, match=f"bench.json.*another bench.*{message}"):
        correction_for(bench_of(now), path)


def test_a_saved_capture_is_checked_against_the_instruments_that_it_names(plain, tmp_path):
    def correction(**receiver):
        origin = {"instruments": [{"role": "receiver", **receiver}] if receiver else []}
        with SigMFWriter(tmp_path / "a", INFO, provenance=origin, overwrite=True) as out:
            out.write(np.ones(9))
        return for_capture(open_capture(tmp_path / "a"), saved(plain, tmp_path))

    assert correction(model="ideal", serial="sim", simulated=True).warnings == []
    assert "only for a simulated ideal" in correction().warnings[0]
    with pytest.raises(InputError, match="serial was sim, and is 31E5"):
        correction(model="N210", serial="31E5", simulated=False)


def test_samples_of_another_unit_are_refused(plain):
    with pytest.raises(InputError, match="unit was FS, and is V"):
        list(Correction(plain).apply(source_of([Block(np.zeros(9))], unit="V")).blocks())


@pytest.mark.parametrize(("days", "warning"), [(29, ""), (31, "31 days old"), (-5, "days ahead")])
def test_age(plain, days, warning):
    dated = plain.model_copy(update={"created": plain.created - timedelta(days)})
    assert [warning in text for text in Correction(dated).warnings] == [True] * bool(warning)


def test_a_receive_only_bench_does_not_inherit_the_transmitters_delay(tmp_path):
    path = saved(calibrated(bench_of("usrp"), 0.25), tmp_path)
    correction = correction_for(bench_of(("none", RADIO)), path)
    assert (correction.delay_us, correction.gain, correction.uncertainty.delay_ns) == (0, 1, None)
    assert "not applied" in correction.warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(plain, tmp_path, encoding):
    path = tmp_path / "bench.json"
    path.write_text(plain.model_dump_json(indent=2), encoding, newline="\r\n")
    assert load(path) == plain


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: json.dumps(data)[:-99], "not a calibration file"),
        (lambda data: "[" * 100_000, "not a calibration file"),
        (lambda data: json.dumps(data | {"format": 2}), "upgrade"),
        (lambda data: json.dumps(data | {"response": data["response"][90:]}), "cover 80 to 120"),
        (lambda data: json.dumps(data | {"gain_db": {"value": np.nan}}), "gain_db.value"),
    ],
)
def test_a_bad_file_is_explained(plain, tmp_path, spoil, message):
    path = tmp_path / "bench.json"
    path.write_text(spoil(plain.model_dump(mode="json")))
    with pytest.raises(InputError, match=f"(?s)bench.json.*{message}"):
        load(path)


@pytest.mark.parametrize("written", ["1", 1.0, "1.0"])
def test_format_1_is_read_however_it_is_written(plain, tmp_path, written):
    path = tmp_path / "bench.json"
    path.write_text(json.dumps(plain.model_dump(mode="json") | {"format": written}))
    assert load(path) == plain
