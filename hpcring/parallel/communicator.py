"""Communication between the processes (ranks) that run a sweep together.

`Communicator` is the interface, and also serves a single process, which needs no MPI library.
`MpiCommunicator` does the same over mpi4py. Rank 0 is called the master. A method that is called collective
must be called by all ranks, in the same order.

No exchange relies on MPI to buffer a message. A send may wait until its receiver takes it, so a rank that
waits in a send or at a barrier takes in the CONTROL messages that come meanwhile, and keeps them for `poll`.
Two ranks may therefore send to each other at once, and one may send to another that has begun a checkpoint.

Unlike plain MPI, no call here waits for ever for a rank that is lost. While a rank waits, it checks the alarm
of the watchdog (see `watchdog/`), and raises `Stalled` once that is set. Values may be anything that pickles;
`messages.py` cuts large ones into pieces.
"""

import atexit
import logging
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, TypeVar

from hpcring.errors import FAILED, HpcringError, explained
from hpcring.parallel.messages import Head, Message
from hpcring.parallel.watchdog.heartbeat import Heartbeat, Stalled
from hpcring.parallel.watchdog.shared_status import RankState

log = logging.getLogger(__name__)
T = TypeVar("T")

# The tags of messages. CONTROL messages come at any time. DATA is sent only when its receiver expects it.
CONTROL, DATA = 1, 2
LONGEST_PAUSE = 2e-3  # the most seconds that a waiting rank sleeps between two polls


class Communicator:
    """The interface, and its implementation for a single process, which is then the master."""

    rank = 0
    size = 1
    mpi: Any = None  # the mpi4py communicator, if there is one
    leg_id: str | None = None  # names this launch of the sweep; set by watchdog/startup.py

    def __init__(self) -> None:
        self.heartbeat = Heartbeat()

    def close(self) -> None:
        """Free the MPI communicator. Collective."""

    def wait_until(self, ready: Callable[[], Any]) -> Any:
        """Call `ready` until it returns a true value, and return that value.

        The pauses between calls grow. MPI's own waiting would keep a core busy, and miss the alarm.
        """
        pause = 2e-5
        with self.heartbeat.during(RankState.WAITING):
            while not (result := ready()):
                self.heartbeat.check_alarm()
                time.sleep(pause)
                pause = min(1.25 * pause, LONGEST_PAUSE)
        return result

    def idle(self) -> None:
        """Sleep for a moment, and show the watchdog that this rank has no work until a message comes."""
        self.heartbeat.idle()
        time.sleep(1e-3)

    def meet(self) -> None:
        """A barrier: wait until all ranks have called this."""

    def allgather(self, value: T) -> list[T]:
        """Return every rank's value, in the order of the ranks. Collective, and for small values."""
        return [value]

    def gather(self, value: T) -> list[T]:
        """Return every rank's value on the master, and an empty list on the others. Collective."""
        return [value]

    def scatter(self, values: list[T]) -> T:
        """Return the master's `values[rank]` on each rank. Collective."""
        return values[0]

    def on_master(self, task: Callable[[], T]) -> T:
        """Run `task` on the master alone. All ranks get its result, or raise its HpcringError. Collective."""
        with explained():
            return task()

    def on_all(self, task: Callable[[], T]) -> list[T]:
        """Run `task` on each rank. All get every result, or raise the first HpcringError. Collective."""
        return [self.on_master(task)]

    def shares(self, error: BaseException) -> bool:
        """Whether all ranks are raising this error, as they do when `on_master` or `on_all` fails."""
        return True

    def writing_together(self) -> AbstractContextManager[None]:
        """A context for one collective call of MPI-IO, to which the watchdog allows more time."""
        return nullcontext()

    def send(self, rank: int, message: Any, tag: int = CONTROL) -> None:
        """Send a value to that rank. This may wait until the rank has received it."""
        raise LookupError("a single process has nobody to send to")

    def receive(self, rank: int) -> Any:
        """Wait for a DATA message from that rank, and return its value."""
        raise LookupError("a single process has nobody to hear from")

    def poll(self) -> tuple[int, Any] | None:
        """The sender and the value of a CONTROL message that has arrived, or None if there is none."""
        return None

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """A context that ends the whole job if this rank fails alone, since the others would wait for ever.

        An error that all ranks share is raised as usual. After a stall, the process exits as resumable.
        """
        with explained():
            yield


class MpiCommunicator(Communicator):
    """The ranks of COMM_WORLD. MPI is started if need be.

    Each collective call begins with a non-blocking barrier. A rank thus enters a blocking call of MPI only
    when it knows that all others are about to do so too.
    """

    def __init__(self) -> None:
        from mpi4py import MPI

        super().__init__()
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
            atexit.register(MPI.Finalize)
        self.mpi = MPI.COMM_WORLD.Dup()
        self.rank, self.size = self.mpi.rank, self.mpi.size
        self._library = MPI
        self._status = MPI.Status()
        self._inbox: deque[tuple[int, Any]] = deque()  # CONTROL messages and their senders, for `poll`
        self._shared_error: HpcringError | None = None

    def close(self) -> None:
        self.mpi.Free()

    @contextmanager
    def _diagnosing_errors(self) -> Iterator[None]:
        """If MPI raises an error, wait for the watchdog, which can name the rank that is lost."""
        try:
            yield
        except self._library.Exception:
            self.heartbeat.expect_alarm()
            raise

    def wait_until(self, ready: Callable[[], Any]) -> Any:
        with self._diagnosing_errors():
            return super().wait_until(ready)

    def _call(self, blocking: Callable[..., T], *arguments: Any) -> T:
        """Call a function of mpi4py, and show the watchdog meanwhile that this rank is waiting."""
        with self._diagnosing_errors(), self.heartbeat.during(RankState.WAITING):
            return blocking(*arguments)

    def _spin_until(self, ready: Callable[[], bool]) -> None:
        """Wait without sleeping, since many MPI libraries move data only while both sides call them."""
        with self._diagnosing_errors(), self.heartbeat.during(RankState.WAITING):
            while not ready():
                self.heartbeat.check_alarm()
                os.sched_yield()  # the other side may be waiting for this core

    def _listen_and_test(self, request: Any) -> bool:
        """Whether a send or a barrier is complete. CONTROL messages that have come go into the inbox."""
        while message := self._probe():
            self._inbox.append(self._take(message))
        return request.Test()

    def _probe(self) -> Any:
        return self.mpi.improbe(tag=CONTROL, status=self._status)

    def _take(self, probed: Any) -> tuple[int, Any]:
        """The sender and the value of the message that `_probe` has just found."""
        sender = self._status.source
        return sender, self._receive_pieces(sender, probed.recv(), CONTROL)

    def _send_pieces(self, rank: int, message: Message, tag: int) -> None:
        # All are started before this rank listens. Otherwise two ranks could each have the other's head,
        # and wait for its pieces.
        for request in [self._call(self.mpi.Isend, piece, rank, tag) for piece in message.pieces()]:
            self._spin_until(partial(self._listen_and_test, request))

    def _receive_pieces(self, rank: int, head: Head, tag: int) -> Any:
        """Receive from that rank any pieces that its head announces, and return the whole value.

        They have the tag of their head, and MPI keeps one sender's messages with one tag in order.
        """
        message = Message.announced_by(head)
        for piece in message.pieces():
            self._spin_until(self._call(self.mpi.Irecv, piece, rank, tag).Test)
        return message.value()

    def meet(self) -> None:
        self.heartbeat.attend()
        self.wait_until(partial(self._listen_and_test, self._call(self.mpi.Ibarrier)))

    def allgather(self, value: T) -> list[T]:
        self.meet()
        return self._call(self.mpi.allgather, value)

    def gather(self, value: T) -> list[T]:
        message = Message.of(value if self.rank else None)
        self.meet()
        heads = self._call(self.mpi.gather, message.head)
        if self.rank:
            self._send_pieces(0, message, DATA)
            return []
        return [value, *(self._receive_pieces(rank, heads[rank], DATA) for rank in range(1, self.size))]

    def scatter(self, values: list[T]) -> T:
        messages = [] if self.rank else [Message.of(each) for each in (None, *values[1:])]
        self.meet()
        head = self._call(self.mpi.scatter, [each.head for each in messages] or None)
        for rank, message in enumerate(messages):
            self._send_pieces(rank, message, DATA)
        return self._receive_pieces(0, head, DATA) if self.rank else values[0]

    def on_master(self, task: Callable[[], T]) -> T:
        message = Message.of(None if self.rank else _attempt(task))
        self.meet()
        head = self._call(self.mpi.bcast, message.head)
        if self.rank:
            message = Message.announced_by(head)
        for piece in message.pieces():
            self._spin_until(self._call(self.mpi.Ibcast, piece).Test)
        return self._share([message.value()])[0]

    def on_all(self, task: Callable[[], T]) -> list[T]:
        return self._share(self.allgather(_attempt(task)))

    def _share(self, outcomes: list[tuple[Any, HpcringError | None]]) -> list[Any]:
        """Return the results of `_attempt` calls, or raise the first error, as all other ranks will."""
        for _, error in outcomes:
            if error:
                self._shared_error = error
                raise error
        return [result for result, _ in outcomes]

    def shares(self, error: BaseException) -> bool:
        return error is self._shared_error

    def writing_together(self) -> AbstractContextManager[None]:
        self.meet()
        return self.heartbeat.during(RankState.WRITING)

    def send(self, rank: int, message: Any, tag: int = CONTROL) -> None:
        packed = Message.of(message)
        head = self._call(self.mpi.isend, packed.head, rank, tag)
        self._send_pieces(rank, packed, tag)
        self.wait_until(partial(self._listen_and_test, head))

    def receive(self, rank: int) -> Any:
        self.wait_until(lambda: self.mpi.iprobe(rank, DATA))
        return self._receive_pieces(rank, self._call(self.mpi.recv, None, rank, DATA), DATA)

    def poll(self) -> tuple[int, Any] | None:
        self.heartbeat.count_poll()
        if self._inbox:
            return self._inbox.popleft()
        with self._diagnosing_errors():
            # Probe twice: the first may only set MPI going, and the next poll is a slice of work away.
            message = self._probe() or self._probe()
        return self._call(self._take, message) if message else None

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
            # On any other communicator, MPICH's launcher would lose the exit status.
            self._library.COMM_WORLD.Abort(FAILED)
            time.sleep(5)  # Abort can return before the launcher has acted
            os._exit(FAILED)


def _attempt(task: Callable[[], T]) -> tuple[T | None, HpcringError | None]:
    """Run the task, and return (result, None) or (None, error), which can be sent to other ranks."""
    try:
        with explained():
            return task(), None
    except HpcringError as error:
        return None, error
