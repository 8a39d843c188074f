"""Open a scope, starting the simulated one first where the settings ask for it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from drivers.scope.link import Link
from drivers.scope.receiver import Progress, ScopeReceiver
from drivers.scope.settings import ScopeSettings

if TYPE_CHECKING:
    from drivers.sim.cable import Cable


@contextmanager
def open_scope(
    settings: ScopeSettings,
    cable: "Cable | None" = None,
    *,
    transmitting: bool = True,
    progress: Progress | None = None,
) -> Iterator[ScopeReceiver]:
    """With `simulate`, the address is not used: the scope is a server on loopback."""
    with ExitStack() as stack:
        address = str(settings.address)
        if settings.simulate:
            from drivers.sim.scpi.server import serve, wired_scope

            address = stack.enter_context(serve(wired_scope(settings, cable, transmitting)))
        link = Link(address, settings)
        stack.callback(link.close)
        receiver = ScopeReceiver(link, settings, transmitting=transmitting, progress=progress)
        stack.callback(receiver.close)
        yield receiver
