import pytest

from hil.formatting import at_most, limits, measured, place, uncertainty


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [
        (6.89655 - 0.1, 6.89655 + 0.1, "6.897 ± 0.1"),
        (46399.95, 46400.05, "46400 ± 0.05"),
        (-2000, 2000, "-2000 to 2000"),
        (0.15, 99.95, "0.15 to 99.95"),
        (1.2345, 7, "1.2345 to 7"),
        (0.805634871, 7.253412934, "0.81 to 7.25"),
        (-5.824413377, 5.824413377, "-5.82 to 5.82"),
        (None, 7.253412934, "≤ 7.25"),
        (0.999999, None, "≥ 0.999999"),
        (None, 0.0014, "≤ 0.0014"),
    ],
)
def test_stated_limits_keep_their_digits_and_computed_ones_are_short(low, high, text):
    assert limits(low, high, "") == text


def test_an_uncertainty_has_the_same_digits_in_a_check_and_in_a_table():
    assert measured(24.998, 0.0231, "") == f"24.998 ± {uncertainty(0.0231, 3)}" == "24.998 ± 0.023"
    assert (uncertainty(1e-9, 3), at_most(0.0231, 3)) == ("0.001", "≤ 0.024")
    assert measured(9.4349e-5, 2.4e-6, "") == "9.43e-05 ± 2.4e-06"


def test_a_place_names_its_hemispheres():
    assert place(-33.9, -0.646) == "33.90 °S, 0.65 °W"
