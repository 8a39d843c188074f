"""Dataclasses that are quick to define, for the records that the stages hand to one another."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True)
def record(cls: type[T]) -> type[T]:
    """Generates `__init__` alone: a frozen dataclass compiles six methods at every start-up.

    mypy holds it frozen. It compares by identity, as anything that holds arrays must.
    """
    return dataclass(eq=False, repr=False)(cls)
