import multiprocessing
import socket

import pytest

from drivers.errors import InputError, InstrumentError
from hil.campaign import executors
from hil.campaign.executors import Failure
from tests.hil.campaign.chores import chore


def test_local_processes_outlive_errors_and_deaths(tmp_path):
    once = f"die once {tmp_path / 'mark'}"
    answers = dict(executors.in_processes(chore, ["a", "raise", "die", once, "b"], jobs=2))
    assert "status 9" in answers.pop(2).reason
    assert answers == {0: "A", 1: Failure("ZeroDivisionError: on purpose"), 3: once.upper(), 4: "B"}


def test_processes_are_shared_out_reused_and_stopped():
    before = set(multiprocessing.active_children())
    assert len({pid for _, pid in executors.in_processes(chore, ["pid"] * 6, jobs=2)}) == 2
    answers = executors.in_processes(chore, ["a"] * 6, jobs=2)
    next(answers)
    answers.close()
    assert set(multiprocessing.active_children()) <= before


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InstrumentError, match="no Dask scheduler answers"):
            list(executors.on_cluster(chore, ["a"], address, print))
        with pytest.raises(InputError, match="needs a certificate"):
            list(executors.on_cluster(chore, ["a"], address.replace("tcp", "tls"), print))


@pytest.mark.parametrize("address", ["", "localhost", "http://127.0.0.1:8787", "127.0.0.1:99999"])
def test_what_is_no_scheduler_address(address):
    pytest.importorskip("distributed")
    executors.check_cluster("[::1]:8786")
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        executors.check_cluster(address)
