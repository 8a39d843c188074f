"""SCPI's spelling: each keyword in its short or its long form, in any case."""

import itertools
import math
import re
from collections.abc import Iterator


class CommandError(Exception):
    def __init__(self, code: int = -220, text: str = "Parameter error") -> None:
        self.code, self.text = code, text


def short(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


def spellings(header: str) -> Iterator[str]:
    """Upper case, without the leading colon."""
    stem, mark = header.removesuffix("?"), "?" * header.endswith("?")
    forms = ({short(keyword), keyword.upper()} for keyword in stem.lstrip(":").split(":"))
    return (":".join(words) + mark for words in itertools.product(*forms))


def keyword(text: str, choices: str) -> str:
    for choice in choices.split("|"):
        if text.upper() in (short(choice), choice.upper()):
            return choice
    raise CommandError(-224, "Illegal parameter value")


def number(text: str) -> float:
    try:
        value = float(text.rstrip("kM")) * {"k": 1e3, "M": 1e6}.get(text[-1], 1)
    except ValueError:
        raise CommandError(-104, "Data type error") from None
    if not math.isfinite(value):
        raise CommandError(-222, "Data out of range")
    return value


def ladder(*steps: float) -> list[float]:
    """The steps in every decade from 10⁻⁹ to 10⁹."""
    return [float(f"{step}e{power}") for power in range(-9, 10) for step in steps]


def at_most(value: float, rungs: list[float]) -> float:
    return max((rung for rung in rungs if rung <= value * (1 + 1e-9)), default=rungs[0])


def nearest(value: float, rungs: list[float]) -> float:
    return min(rungs, key=lambda rung: abs(rung - value))
