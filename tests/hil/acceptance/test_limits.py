import pytest

from drivers.errors import InputError
from hil.acceptance.limits import CHECKS, bundled_name, load_limits

SPECTRUM = {"energy_within", "energy_below", "energy_above"}
OWN = "name: Contract\nextends: category-1-single\nconfirmed: true\nlimits:\n  "


@pytest.mark.parametrize(
    ("category", "dual_rate", "expected"),
    [
        (1, False, [5, 0.5, 25, 0.0014]),
        (1, True, [10, 0.7, 50, 0.0014]),
        (2, False, [10, 1.0, 50, 0.016]),
        (2, True, [20, 1.5, 100, 0.016]),
    ],
)
def test_the_bundled_tables_are_complete_and_unconfirmed(category, dual_rate, expected):
    limits = load_limits(bundled_name(category, dual_rate))
    keys = ("pulse_amplitude", "pulse_ecd", "pulse_timing", "trailing_edge")
    assert [limits.table[key].high for key in keys] == expected
    assert limits.unconfirmed == set(CHECKS) - SPECTRUM
    assert limits.table["group_amplitude"].source == "project default"


def test_a_lab_confirms_only_the_limits_that_it_gives(tmp_path):
    path = tmp_path / "lab.yaml"
    path.write_text(OWN + "ecd: {low: -1, high: 1e0, unit: us, source: clause 4}\n  cri: none")
    limits = load_limits(path)
    assert (limits.table["ecd"].high, limits.table["cri"]) == (1, None)
    assert set(CHECKS) - limits.unconfirmed == {"ecd", "cri"} | SPECTRUM


def test_a_table_without_the_newer_keys_takes_them_from_the_older(tmp_path):
    path = tmp_path / "lab.yaml"
    path.write_text(
        OWN + "trailing_edge: {high: 0.02, unit: of peak, source: x}\n  pulse_amplitude: none"
    )
    table = load_limits(path).table
    assert (table["stray_emission"].high, table["group_amplitude"]) == (0.02, None)
    path.write_text(OWN + "trailing_edge: {high: 0.002, unit: of peak, source: x}")
    stray = load_limits(path).table["stray_emission"]
    assert (stray.high, stray.sustained) == (0.01, 0.002)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OWN + "edc: none", "limits.edc: unknown key.*ecd"),
        (OWN + "ecd: {high: 900, unit: ns, source: x}", "in 'µs', not 'ns'"),
        (OWN + "ecd: {low: 2, high: 1, unit: us, source: x}", "above high"),
        (OWN + "ecd: {unit: us, source: x}", "give low, high or both"),
        (OWN + "ecd: {high: 1, unit: us}", "source"),
        (OWN + "ecd: {high: .nan, unit: us, source: x}", "high"),
        (OWN + "ecd:", "ecd"),
        (OWN + "ecd: {high: 1, sustained: 1, unit: us, source: x}", "only stray_emission"),
        ("name: Few\nlimits: {ecd: none}", "missing; give each a limit"),
        ("name: Loop\nextends: lab.yaml\nlimits: {}", "circle"),
    ],
)
def test_a_faulty_table_is_refused_by_name(tmp_path, text, message):
    path = tmp_path / "lab.yaml"
    path.write_text(text)
    with pytest.raises(InputError, match=f"(?s)lab.yaml.*{message}"):
        load_limits(path)
