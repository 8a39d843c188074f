"""Three ways to work through tasks. Each yields (index, answer) in the order that they finish.

A task that raises, or that takes its process down, gives a `Failure`; the others go on.
"""

import multiprocessing
import os
import signal
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

from drivers.errors import InputError, InstrumentError

ATTEMPTS = 2  # of a task whose local process dies
CONNECT_TIMEOUT_S = 10.0
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


@dataclass(frozen=True)
class Failure:
    reason: str
    bad_input: bool = False


Work = Callable[[str], str]
Answers = Generator[tuple[int, str | Failure], None, None]


def attempt(work: Work, task: str) -> str | Failure:
    try:
        return work(task)
    except (InputError, InstrumentError) as error:
        return Failure(str(error), isinstance(error, InputError))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def in_turn(work: Work, tasks: Sequence[str]) -> Answers:
    """One at a time in this process, where Ctrl-C reaches the instruments' drivers."""
    for index, task in enumerate(tasks):
        yield index, attempt(work, task)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_processes(work: Work, tasks: Sequence[str], jobs: int) -> Answers:
    """Each process has its own pipe; in the standard library's pools, one death ends them all."""
    waiting, deaths = deque(range(len(tasks))), Counter[int]()
    idle: list[_Worker] = []
    busy: dict[Any, tuple[_Worker, int]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker, index = idle.pop() if idle else _Worker(), waiting.popleft()
                busy[worker.pipe] = worker, index
                with suppress(OSError):  # a dead process shows when its answer is read
                    worker.pipe.send((work, tasks[index]))
            pipe = wait(list(busy))[0]
            worker, index = busy.pop(pipe)
            try:
                answer = worker.pipe.recv()
                idle.append(worker)
            except (EOFError, OSError):
                answer = Failure(f"its process died (status {worker.stop()}); out of memory?")
                deaths[index] += 1
                if deaths[index] < ATTEMPTS:
                    waiting.append(index)
                    continue
            yield index, answer
    finally:
        for worker in (*idle, *(worker for worker, _ in busy.values())):
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self._process.start()
        far_end.close()

    def stop(self) -> int | None:
        self._process.kill()
        self._process.join()
        self.pipe.close()
        return self._process.exitcode


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its processes
    # Before numpy loads with the first task: the processes already fill the cores.
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    with suppress(EOFError, OSError):  # the parent is gone
        while True:
            pipe.send(attempt(*pipe.recv()))


def on_cluster(
    work: Work, tasks: Sequence[str], address: str, warn: Callable[[str], None]
) -> Answers:
    """Dask reruns the tasks of a lost worker. Tasks and answers travel as text, not as files."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'eloran-hil[cluster]'") from None
    dask: Any = distributed
    try:
        if not address.strip():
            raise ValueError  # Dask would start a cluster of its own
        client = dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError):
        raise InputError(f"--scheduler {address!r}: write it as tcp://HOST:PORT") from None
    except OSError:
        raise InstrumentError(
            f"no Dask scheduler answers at {address}: start one with `dask scheduler`, "
            "or leave --scheduler out to work on this computer"
        ) from None
    with client:
        if not client.nthreads():
            warn(f"{address} has no workers yet; waiting for `dask worker {address}`")
        indexes = {
            client.submit(attempt, work, task, pure=False): index
            for index, task in enumerate(tasks)
        }
        for future in dask.as_completed(list(indexes), loop=client.loop):
            try:
                answer = future.result()
            except Exception as error:
                if future.cancelled() or client.status != "running":
                    raise InstrumentError(
                        f"lost the Dask scheduler at {address}; run the same command to go on"
                    ) from None
                answer = Failure(f"{type(error).__name__}: {error}")
            yield indexes.pop(future), answer
            future.release()
