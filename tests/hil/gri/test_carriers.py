import pytest

from drivers.errors import InputError
from hil.gri.carriers import Carrier, parse_carrier, read_carriers


@pytest.mark.parametrize(
    "text",
    [
        "77500 DCF77",
        "77.5 DCF77",
        "77.5 kHz DCF77",
        "77.5k,DCF77",
        "77,5;DCF77",
        '"77,500","DCF77"',
        "DCF77,77500",
        "DCF77\t7.75e4 Hz",
    ],
)
def test_spellings(text):
    assert parse_carrier(text) == Carrier(77_500, "DCF77")


@pytest.mark.parametrize("text", ["", "DCF77", "77500,50", "77.5 60", "5 Hz", "-77.5", "nan"])
def test_refuses_what_is_not_one_lf_frequency(text):
    with pytest.raises(ValueError, match=r"frequency|LF carrier"):
        parse_carrier(text)


def test_a_spreadsheets_file(tmp_path):
    path = tmp_path / "lf.csv"
    path.write_text("kHz;Name\r\n77,5;DCF77\r\n;\r\n# none\r\n68,5;BPC 商丘\r\n", "utf-16")
    assert read_carriers(path) == [Carrier(77_500, "DCF77"), Carrier(68_500, "BPC 商丘")]


@pytest.mark.parametrize("line", ["MSF", "#N/A,MSF"])
def test_a_bad_line_is_named(tmp_path, line):
    path = tmp_path / "lf.txt"
    path.write_text(f"77.5\n\n{line}\n")
    with pytest.raises(InputError, match=r"lf\.txt, line 3"):
        read_carriers(path)
