"""The readers of blocks, numbers and descriptors, on good bytes and on any bytes."""

import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import InstrumentError
from drivers.scope.block import BlockReader
from drivers.scope.dialects.siglent import parse_descriptor
from drivers.scope.link import to_number
from drivers.scope.record import checked_rate_hz


class Wire(io.BytesIO):
    def read(self, count):
        if len(data := super().read(count)) < count:
            raise TimeoutError
        return data

    def read_soon(self):
        return super().read(1)


def read(data, most=1000, piece=7, lines=1, **options):
    wire = Wire(data)
    return b"".join(BlockReader(wire, piece, lines).read(most, **options)), wire.getvalue()[
        wire.tell() :
    ]


awkward = st.lists(st.sampled_from(b"\n\r# 019\0\xff"), max_size=60).map(bytes)


@given(
    st.sampled_from([b"", b"\n", b"\n\nC1:WF DAT2,", b":CURVE "]),
    st.integers(2, 9),
    awkward,
    st.integers(1, 2),
    st.integers(1, 64),
)
def test_a_payload_comes_back_whole_and_the_next_reply_stays(prefix, digits, payload, lines, piece):
    block = prefix + f"#{digits}{len(payload):0{digits}d}".encode() + payload + b"\n" * lines
    assert read(block + b"1\n", piece=piece, lines=lines) == (payload, b"1\n")


@settings(max_examples=300)
@given(awkward, st.integers(0, 20), st.integers(0, 3), st.booleans())
def test_damaged_bytes_give_a_message_or_the_announced_length(noise, at, cut, words):
    good = b"#210" + bytes(range(10)) + b"\n"
    data = good[:at] + noise + good[at + cut :]
    with suppress(InstrumentError):
        payload, _ = read(data, may_count_words=words)
        header = data[data.index(b"#") + 1 :]
        count = int(header[1 : 1 + header[0] - 48])
        assert len(payload) in (count, count * (1 + words)) and payload in data


@pytest.mark.parametrize(
    "data, words",
    [
        (b"#0abc\n", "unsized block"),
        (b"#(3)abc\n", "bad block header"),
        (b"#A0000000003abc\n", "bad block header"),
        (b"#2-1\n", "bad block header"),
        (b"#2 3abc\n", "bad block header"),
        (b"#31_0" + bytes(10), "bad block header"),
        (b"#\xb2", "bad block header"),
        (b"#9999999999", "oversized block"),
        (b"#13abcd\n", "overlong block"),
        (b"#220" + bytes(17), "after 14 of 20 bytes"),
        (b"#9000", "no data in time"),
        (b"", "no data in time"),
        (b'-113,"Undefined header"\n#13abc\n', "Undefined header"),
        (b"\x80\x7f#13abc\n", "no block"),
        (b"\n" * 1000, "no block"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_block_is_named(data, words):
    with pytest.raises(InstrumentError, match=words):
        read(data)


@pytest.mark.parametrize(
    "payload", [b"ab\ncd\n", b"ab\nx", b"a\n", b"abcd\n\0gh", b"ab\r\r", b"ab\n\r"]
)
def test_a_header_that_counts_words_though_the_middle_looks_like_a_trailer(payload):
    data = b"#1%d%b\n\n" % (len(payload) // 2, payload)
    assert read(data, lines=2, may_count_words=True) == (payload, b"")


@given(st.text("0123456789+-.eEkMinfa_ ", max_size=12))
def test_a_number_is_finite_or_refused(reply):
    with suppress(InstrumentError):
        assert np.isfinite(to_number(reply, "?"))


extreme = st.sampled_from([0, 1e-45, 1e-6, 1, -1, 3e38, np.inf, np.nan])


@settings(max_examples=300)
@given(st.tuples(extreme, extreme, extreme, extreme), st.integers(-1, 2))
def test_any_descriptor_gives_finite_volts_or_is_refused(values, is_word):
    words = np.zeros(87, "<f4")
    words[[39, 40, 41, 82]], words[44] = values, 1e-6
    words.view("<i4")[[8, 29]] = is_word, 100_000
    with suppress(InstrumentError):
        record = parse_descriptor(b"WAVEDESC" + words.tobytes()[8:], 0.01)
        checked_rate_hz(record, acquired_hz=1e6, acquired_points=100_000, least_hz=1e6, span_s=0.1)
        volts = record.volts(np.array([-100, 100], record.dtype))
        assert np.isfinite(volts).all() and volts[0] != volts[1]
