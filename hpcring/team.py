"""The processes of one leg: MPI ranks, or one process that needs no MPI library."""

import atexit
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from hpcring.errors import FAILED, HpcringError

log = logging.getLogger(__name__)
T = TypeVar("T")

CONTROL, DATA = 1, 2  # message tags
LONGEST_PAUSE = 2e-3


def wait_until(ready: Callable[[], Any]) -> Any:
    """Poll and sleep, since MPI's own waiting spins a core."""
    pause = 2e-5
    while not (result := ready()):
        time.sleep(pause)
        pause = min(1.5 * pause, LONGEST_PAUSE)
    return result


class Team:
    """One process on its own. Rank 0 is the master."""

    rank = 0
    size = 1
    comm: Any = None

    def allgather(self, value: T) -> list[T]:
        return [value]

    def gather(self, value: T) -> list[T]:
        """Everybody's value on the master, and an empty list elsewhere."""
        return [value]

    def on_master(self, task: Callable[[], T]) -> T:
        """Run `task` on the master alone. All ranks get its result, or raise its HpcringError."""
        return task()

    def send(self, rank: int, message: Any, tag: int = CONTROL) -> None:
        raise LookupError("a team of one has nobody to send to")

    def receive(self, rank: int, tag: int = CONTROL) -> Any:
        raise LookupError("a team of one has nobody to hear from")

    def poll(self) -> tuple[int, Any] | None:
        """The sender and content of a waiting control message."""
        return None

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """End the whole job on an exception that other ranks do not share, since they would wait for ever."""
        yield


class MpiTeam(Team):
    def __init__(self, comm: Any = None) -> None:
        from mpi4py import MPI
        from mpi4py.util import pkl5

        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
            atexit.register(MPI.Finalize)
        self.comm = (comm or MPI.COMM_WORLD).Dup()
        self.rank, self.size = self.comm.rank, self.comm.size
        self._large = pkl5.Intracomm(self.comm)  # has no 2 GiB limit
        self._status = MPI.Status()
        self._shared_error: HpcringError | None = None

    def allgather(self, value: T) -> list[T]:
        wait_until(self.comm.Ibarrier().Test)
        return self.comm.allgather(value)

    def gather(self, value: T) -> list[T]:
        return self.comm.gather(value) or []

    def on_master(self, task: Callable[[], T]) -> T:
        result: Any = None
        error = None
        if self.rank == 0:
            try:
                result = task()
            except HpcringError as raised:
                error = raised
        wait_until(self.comm.Ibarrier().Test)
        result, self._shared_error = self._large.bcast((result, error))
        if self._shared_error:
            raise self._shared_error
        return result

    def send(self, rank: int, message: Any, tag: int = CONTROL) -> None:
        (self._large if tag == DATA else self.comm).send(message, rank, tag)

    def receive(self, rank: int, tag: int = CONTROL) -> Any:
        wait_until(lambda: self.comm.iprobe(rank, tag))
        return (self._large if tag == DATA else self.comm).recv(source=rank, tag=tag)

    def poll(self) -> tuple[int, Any] | None:
        # The first probe may only set MPI's progress going, and the next would come a slice later.
        for _ in range(2):
            if message := self.comm.improbe(tag=CONTROL, status=self._status):
                return self._status.source, message.recv()
        return None

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if error is self._shared_error:
                raise
            expected = isinstance(error, HpcringError | OSError | MemoryError)
            log.critical("rank %d failed, which ends the job: %s", self.rank, error, exc_info=not expected)
            time.sleep(0.1)  # lets the launcher pass the message on
            self.comm.Abort(FAILED)
