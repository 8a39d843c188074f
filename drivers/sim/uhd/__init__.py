"""A stand-in for the `uhd` module, whose radios are wired to the simulated cable.

Its time is virtual: it moves with the samples and with each call, so a run is repeatable and as
fast as the host, and a stream has only the faults that the settings ask for.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from drivers.sim.cable import Cable
from drivers.sim.uhd import values
from drivers.sim.uhd.device import MultiUSRP
from drivers.sim.uhd.world import World
from drivers.usrp.settings import UsrpSettings


class SimulatedUhd:
    """Use it as the module, or put it into `sys.modules["uhd"]`.

    `types` replaces value classes by name, so that the real binding's can be used.
    """

    def __init__(self, ends: Sequence[UsrpSettings], cable: Cable, **types: Any) -> None:
        self.types = SimpleNamespace(
            **{name: getattr(values, name) for name in values.TYPES} | types
        )
        self.usrp = SimpleNamespace(
            MultiUSRP=self._open, StreamArgs=self.types.StreamArgs, SubdevSpec=self.types.SubdevSpec
        )
        self.world = World(cable, self.types)
        self.radios: dict[str, MultiUSRP] = {}
        for address in dict.fromkeys(end.address for end in ends):
            wired = [end for end in ends if end.address == address]
            self.radios[address] = MultiUSRP(self.world, wired, list(self.radios.values()))

    def _open(self, args: str = "") -> MultiUSRP:
        keys = dict(pair.partition("=")[::2] for pair in args.split(","))
        if keys.get("addr") not in self.radios:
            raise RuntimeError(
                f"LookupError: KeyError: No devices found for ----->\nDevice Address:\n    {args}"
            )
        return self.radios[keys["addr"]]
