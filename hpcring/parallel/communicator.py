"""The processes of one leg: MPI ranks, or one process that needs no MPI library."""

import atexit
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, TypeVar

from hpcring.errors import FAILED, HpcringError, explained
from hpcring.parallel.messages import Head, Message
from hpcring.parallel.watchdog.heartbeat import Heartbeat, Stalled
from hpcring.parallel.watchdog.shared_status import Doing

log = logging.getLogger(__name__)
T = TypeVar("T")

CONTROL, DATA, _PIECES = 1, 2, 3  # message tags
LONGEST_PAUSE = 2e-3


class Communicator:
    """One process on its own. Rank 0 is the master."""

    rank = 0
    size = 1
    mpi: Any = None
    leg_id: str | None = None

    def __init__(self) -> None:
        self.heartbeat = Heartbeat()

    def close(self) -> None:
        """Give back what the team has taken from MPI. Collective."""

    def wait_until(self, ready: Callable[[], Any]) -> Any:
        """Poll and sleep, since MPI's own waiting spins a core and cannot hear the watchdog."""
        pause = 2e-5
        with self.heartbeat.during(Doing.WAITING):
            while not (result := ready()):
                self.heartbeat.listen()
                time.sleep(pause)
                pause = min(1.25 * pause, LONGEST_PAUSE)
        return result

    def idle(self) -> None:
        """Pass a moment, with nothing to do until a message comes."""
        self.heartbeat.idle()
        time.sleep(1e-3)

    def meet(self) -> None:
        """Wait until all ranks are here."""

    def allgather(self, value: T) -> list[T]:
        return [value]

    def gather(self, value: T) -> list[T]:
        """Everybody's value on the master, and an empty list elsewhere."""
        return [value]

    def scatter(self, values: list[T]) -> T:
        """Each rank's own of the master's values."""
        return values[0]

    def on_master(self, task: Callable[[], T]) -> T:
        """Run `task` on the master alone. All ranks get its result, or raise its HpcringError."""
        with explained():
            return task()

    def on_all(self, task: Callable[[], T]) -> list[T]:
        """Run `task` on each rank. All get everybody's result, or raise the first HpcringError."""
        return [self.on_master(task)]

    def shares(self, error: BaseException) -> bool:
        """Whether all ranks are raising this error."""
        return True

    def writing_together(self) -> AbstractContextManager[None]:
        """For a collective step of MPI-IO."""
        return nullcontext()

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
        with explained():
            yield


class MpiCommunicator(Communicator):
    """Each collective step first meets the others, so that no rank blocks in MPI for one that is lost."""

    def __init__(self, mpi: Any = None) -> None:
        from mpi4py import MPI

        super().__init__()
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
            atexit.register(MPI.Finalize)
        self.mpi = (mpi or MPI.COMM_WORLD).Dup()
        self.rank, self.size = self.mpi.rank, self.mpi.size
        self._status, self._mpi_error, self._world = MPI.Status(), MPI.Exception, MPI.COMM_WORLD
        self._shared_error: HpcringError | None = None

    def close(self) -> None:
        self.mpi.Free()

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except self._mpi_error:
            self.heartbeat.expect_alarm()
            raise

    def wait_until(self, ready: Callable[[], Any]) -> Any:
        with self._connected():
            return super().wait_until(ready)

    def _call(self, blocking: Callable[..., T], *arguments: Any) -> T:
        with self._connected(), self.heartbeat.during(Doing.WAITING):
            return blocking(*arguments)

    def _transfer(self, message: Message, start: Callable[[memoryview], Any]) -> None:
        """Move its pieces, each with the request that `start` returns.

        This waits without sleeping, since many MPI libraries move data only while both sides call them.
        """
        for piece in message.pieces():
            with self._connected(), self.heartbeat.during(Doing.WAITING):
                request = start(piece)
                while not request.Test():
                    self.heartbeat.listen()
                    os.sched_yield()  # the other side may be waiting for this core

    def _send_pieces(self, rank: int, message: Message) -> None:
        self._transfer(message, partial(self.mpi.Isend, dest=rank, tag=_PIECES))

    def _receive_pieces(self, rank: int, head: Head) -> Any:
        """The value that this head from that rank announces."""
        message = Message.announced_by(head)
        self._transfer(message, partial(self.mpi.Irecv, source=rank, tag=_PIECES))
        return message.value()

    def meet(self) -> None:
        self.heartbeat.attend()
        self.wait_until(self._call(self.mpi.Ibarrier).Test)

    def allgather(self, value: T) -> list[T]:
        self.meet()
        return self._call(self.mpi.allgather, value)

    def gather(self, value: T) -> list[T]:
        message = Message.of(value if self.rank else None)
        self.meet()
        heads = self._call(self.mpi.gather, message.head)
        if self.rank:
            self._send_pieces(0, message)
            return []
        return [value, *(self._receive_pieces(rank, heads[rank]) for rank in range(1, self.size))]

    def scatter(self, values: list[T]) -> T:
        messages = [] if self.rank else [Message.of(each) for each in (None, *values[1:])]
        self.meet()
        head = self._call(self.mpi.scatter, [each.head for each in messages] or None)
        for rank, message in enumerate(messages):
            self._send_pieces(rank, message)
        return self._receive_pieces(0, head) if self.rank else values[0]

    def on_master(self, task: Callable[[], T]) -> T:
        message = Message.of(None if self.rank else _attempt(task))
        self.meet()
        head = self._call(self.mpi.bcast, message.head)
        if self.rank:
            message = Message.announced_by(head)
        self._transfer(message, self.mpi.Ibcast)
        return self._share([message.value()])[0]

    def on_all(self, task: Callable[[], T]) -> list[T]:
        return self._share(self.allgather(_attempt(task)))

    def _share(self, outcomes: list[tuple[Any, HpcringError | None]]) -> list[Any]:
        for _, error in outcomes:
            if error:
                self._shared_error = error
                raise error
        return [result for result, _ in outcomes]

    def shares(self, error: BaseException) -> bool:
        return error is self._shared_error

    def writing_together(self) -> AbstractContextManager[None]:
        self.meet()
        return self.heartbeat.during(Doing.WRITING)

    def send(self, rank: int, message: Any, tag: int = CONTROL) -> None:
        packed = Message.of(message)
        self.wait_until(self._call(self.mpi.isend, packed.head, rank, tag).Test)
        self._send_pieces(rank, packed)

    def receive(self, rank: int, tag: int = CONTROL) -> Any:
        self.wait_until(lambda: self.mpi.iprobe(rank, tag))
        return self._receive_pieces(rank, self._call(self.mpi.recv, None, rank, tag))

    def poll(self) -> tuple[int, Any] | None:
        self.heartbeat.look()
        with self._connected():
            # The first probe may only set MPI's progress going, and the next would come a slice later.
            for _ in range(2):
                if message := self.mpi.improbe(tag=CONTROL, status=self._status):
                    sender = self._status.source
                    return sender, self._receive_pieces(sender, self._call(message.recv))
        return None

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        try:
            with explained():
                yield
        except Stalled:
            self.heartbeat.leave()
        except BaseException as error:
            if self.shares(error):
                raise
            expected = isinstance(error, HpcringError)
            log.critical("rank %d failed, which ends the job: %s", self.rank, error, exc_info=not expected)
            time.sleep(0.1)  # lets the launcher pass the message on
            self._world.Abort(FAILED)  # on any other communicator, MPICH's launcher loses the status
            time.sleep(5)  # and its call can return before the launcher has acted
            os._exit(FAILED)


def _attempt(task: Callable[[], T]) -> tuple[T | None, HpcringError | None]:
    try:
        with explained():
            return task(), None
    except HpcringError as error:
        return None, error
