"""A GRI as users give it: in µs, as a designator, or by the name of a chain."""

import re
from dataclasses import dataclass

from hil.gri.cri import MASTER_US, SECONDARY_US, Train
from waveforms import chains
from waveforms.pulse import to_gri_us


@dataclass(frozen=True)
class Neighbour:
    train: Train
    chain: str = ""  # its name, if it was given by name
    whole: bool = False  # all the chain's stations, not one master


def neighbour(text: str, width_us: float, whole_chain: bool = False) -> Neighbour:
    """One master's nine pulses, as in the paper, or a named chain's stations at their delays."""
    if re.fullmatch(r"[-+]?\d+(\.\d*)?", text.strip()):
        return Neighbour(Train(to_gri_us(float(text)), MASTER_US, width_us))
    chain = chains.chain(text)
    name = next(name for name, known in chains.CHAINS.items() if known is chain)
    slots_us = tuple(
        site.emission_delay_us + slot_us
        for site in chain.sites
        for slot_us in (MASTER_US if site.role == "M" and chain.ninth_pulse else SECONDARY_US)
    )
    train = Train(chain.gri_us, slots_us if whole_chain else MASTER_US, width_us)
    return Neighbour(train, name, whole_chain)
