import numpy as np
import pytest

from waveforms import ldc

# Three messages in a row, as Salwa sent them.
_TEXT = """30 18 24 1 4 27 10 31 23 25 0 10 9 27 29 15 21 11 28 11 30 4 1 7
30 18 24 1 4 27 10 31 24 27 15 17 30 10 26 1 15 13 20 20 2 23 2 11
30 18 24 1 4 27 10 31 25 10 11 2 11 6 18 28 22 29 22 3 1 17 29 14"""
ON_AIR = np.array(_TEXT.split(), int)
SENT = [ldc.time_message(1007358735 + k, station=2) for k in range(3)]


def test_time_messages_are_built_and_read_as_on_air():
    assert [symbol for message in SENT for symbol in ldc.encode(message)] == ON_AIR.tolist()
    assert ldc.find_messages(ON_AIR) == list(zip((0, 24, 48), SENT, strict=True))
    fields = {"station": 2, "leap_warning": 0, "leap_seconds": 27, "message_count": 1007358735}
    assert (ldc.message_type(SENT[0]), ldc.describe(SENT[0])) == (15, fields)
    assert ldc.describe(3 << 41 | 0xABC) == {"data": "00000000ABC"}


@pytest.mark.parametrize(
    ("errors", "erasures", "decodes"),
    [(6, 0, True), (7, 0, False), (0, 9, True), (0, 10, False), (2, 6, True), (3, 6, False)],
)
def test_a_message_is_given_only_where_chance_cannot_explain_it(errors, erasures, decodes):
    rng = np.random.default_rng(errors)
    received, places = ON_AIR[:24].copy(), rng.permutation(24)
    received[places[:errors]] ^= rng.integers(1, 32, errors)
    received[places[errors : errors + erasures]] = -1
    assert ldc.find_messages(received) == [(0, SENT[0])] * decodes


def test_noise_and_a_stuck_pulse_give_no_message():
    rng = np.random.default_rng(0)
    noise = np.where(
        rng.random(20_000) < np.linspace(0, 0.5, 20_000), -1, rng.integers(32, size=20_000)
    )
    assert ldc.find_messages(np.append(noise, np.arange(-1, 32).repeat(30))) == []


def test_the_delays_of_the_symbols():
    assert ldc.DELAYS_US[[0, 7, 8, 31]].tolist() == [1000, 1008.75, 1050.625, 1160.625]
