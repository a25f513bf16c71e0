"""The compiled loop that takes runs through their steps. It is the same for every equation.

It copies some runs into the work array, goes through lists of calls that `program.py` has made, takes samples
and collects slips on the way, and copies the runs out again. Several threads may run it on one job at once,
each with lists of its own. The first then does the copying.

A *call* is a row of integers: the address of a function, and its arguments. The function gets the addresses
of the job and of those arguments, and the number of the step. A list of calls or transfers ends with a zero.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from hpcring.engine.emitting.function import Function, read
from hpcring.engine.emitting.machine_code import compile_function
from hpcring.engine.emitting.values import Integer, Pointer
from hpcring.engine.slips import BITMAP

CALL_LENGTH = 8


class Job(NamedTuple):
    """What the driver is to do. Each field is an integer, or the address of an array of 8-byte elements."""

    work: Any
    layers: Any  # of the work array: one, and one for each tangent vector
    layer_pitch: Any
    constants: Any  # of the equation
    numbers: Any  # the `sites.Numbers` of each stage
    measuring: Any  # 1 if the sums of v and v² are added to
    watching: Any  # 1 if slips are looked for
    rows: Any  # those of the runs in the batch's arrays
    runs: Any
    sites: Any
    incoming: Any  # this and the next two are lists of a `Transfer` for each array
    outgoing: Any
    sampled: Any
    origin: Any  # the number in the run of the first step
    steps: Any
    due: Any  # after how many steps each sample is taken
    samples: Any
    marks: Any  # one `Transfer`, whose array has a byte for each site with a bit for each angle that counts
    watched_pitch: Any  # the bytes from one site to the next in that array
    slots: Any  # the bits that one step takes in the marks
    every_step: Any  # an int64 with the first of those bits set for each step
    log: Any  # receives the bitmaps of a `SlipBits`, unless it is 0
    slips: Any  # receives the number of slips of each run
    threads: Any
    arrivals: Any = 0  # how often a thread has come to a barrier
    abandoned: Any = 0  # set to 1 to let the threads pass all barriers, if one of them may never come


class Transfer(NamedTuple):
    """An array of the batch, which has a row for each run, and its place in the work array."""

    address: Any
    run_pitch: Any  # in bytes
    place: Any
    lines: Any  # the rows of the lattice
    starts: Any  # the address of `Layout.rows`
    length: Any  # of a line


class Lists(NamedTuple):
    """The addresses of the lists of calls of one thread."""

    beginning: Any
    step: Any
    several_steps: Any
    several: Any  # their number
    ending: Any  # marks the slips of the latest step
    thread: Any


def _wait_for_all(code: Function, address: Integer) -> None:
    threads = read(Job, address).threads
    arrivals, abandoned = (address + 8 * Job._fields.index(name) for name in ("arrivals", "abandoned"))
    with code.when(threads > 1):
        everyone = (code.count_up(arrivals, 1) // threads + 1) * threads
        with code.while_(
            lambda: (code.load_shared(arrivals) < everyone) & code.load_shared(abandoned).equals(0)
        ):
            code.let_others_run()


@cache
def barrier() -> int:
    """A function for a list of calls, which returns once every thread has called it."""
    code = Function(3)
    _wait_for_all(code, code.arguments[0])
    return compile_function(code)


class _Driver:
    """Generates the driver for groups of `together` runs."""

    def __init__(self, together: int) -> None:
        self.code = code = Function(2)
        self.together = together
        self.job, self.lists = job, lists = read(Job, code.arguments[0]), read(Lists, code.arguments[1])
        with code.loop(0, job.runs, together) as self.group:
            with self._alone():
                self._transfer(job.incoming, inward=True)
            self._make_calls(lists.beginning, job.origin)
            self._take_steps()
            with self._alone():
                self._transfer(job.outgoing, inward=False)

    def _take_steps(self) -> None:
        code, job, lists = self.code, self.job, self.lists
        done, sample, bitmap = code.variable(0), code.variable(0), code.variable(0)
        in_bitmap = code.integer(BITMAP) // job.slots
        with code.while_(lambda: done.load_integer() < job.steps):
            due = code.variable(job.steps + 1)
            with code.when(sample.load_integer() < job.samples):
                due.store((job.due.as_pointer() + sample.load_integer()).load_integer())
            full = ((bitmap.load_integer() + 1) * in_bitmap).at_most(job.steps)
            pause = full.at_most(due.load_integer())
            with code.while_(lambda: done.load_integer() < pause):
                now = done.load_integer()
                is_single = pause - now < lists.several
                self._make_calls(is_single.choose(lists.step, lists.several_steps), job.origin + now)
                done.store(now + is_single.choose(1, lists.several))
            with code.when(pause.equals(due.load_integer())):
                with self._alone():
                    self._transfer(job.sampled, inward=False, skipped=sample.load_integer() * job.sites)
                sample.store(sample.load_integer() + 1)
            with code.when(pause.equals(full)):
                with code.when(job.watching > 0):
                    self._make_calls(lists.ending, job.origin + pause)
                    with self._alone():
                        self._collect_marks(bitmap.load_integer(), (job.steps + in_bitmap - 1) // in_bitmap)
                bitmap.store(bitmap.load_integer() + 1)

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """The first thread does this, while any others wait."""
        with self.code.when(self.lists.thread.equals(0)):
            yield
        _wait_for_all(self.code, self.code.arguments[0])

    @contextmanager
    def _each_entry(self, address: Integer, length: int) -> Iterator[Integer]:
        entry = self.code.variable(address)
        with self.code.while_(lambda: entry.load_integer().as_pointer().load_integer() > 0):
            yield entry.load_integer()
            entry.store(entry.load_integer() + 8 * length)

    def _make_calls(self, calls: Integer, step: Integer) -> None:
        with self._each_entry(calls, CALL_LENGTH) as call:
            self.code.call(call.as_pointer().load_integer(), self.code.arguments[0], call + 8, step)

    def _row_of(self, array: Transfer, run: Integer) -> Integer:
        """The address of the row of a run of the job."""
        return array.address + (self.job.rows.as_pointer() + run).load_integer() * array.run_pitch

    @contextmanager
    def _each_line(self, array: Transfer) -> Iterator[tuple[Integer, Pointer]]:
        """The first site of a line, and its place in the work array."""
        with self.code.loop(0, array.lines) as line:
            start = (array.starts.as_pointer() + line).load_integer()
            yield line * array.length, self.job.work.as_pointer() + (array.place + start)

    def _transfer(self, transfers: Integer, *, inward: bool, skipped: Integer | int = 0) -> None:
        """Spare lanes repeat the last run."""
        code = self.code
        runs = [(self.group + lane).at_most(self.job.runs - 1) for lane in range(self.together)]
        with self._each_entry(transfers, len(Transfer._fields)) as entry:
            array = read(Transfer, entry)
            rows = [self._row_of(array, run).as_pointer() + skipped for run in runs]
            with self._each_line(array) as (first, inner):
                if self.together == 1:
                    target, source = (inner, rows[0] + first) if inward else (rows[0] + first, inner)
                    code.copy(target, source, array.length)
                    return
                with code.loop(0, array.length) as i:
                    cell, site = inner + i * self.together, first + i
                    for lane, row in enumerate(rows):
                        target, source = (cell + lane, row + site) if inward else (row + site, cell + lane)
                        target.store(source.load_integer())

    def _collect_marks(self, bitmap: Integer, bitmaps: Integer) -> None:
        """Count the marks of the angles that are watched, put them into the log, and clear them."""
        code, job = self.code, self.job
        array = read(Transfer, job.marks)
        with code.loop(self.group, (self.group + self.together).at_most(job.runs)) as run:
            watched, slips = self._row_of(array, run), job.slips.as_pointer() + run
            log = job.log.as_pointer() + (run * bitmaps + bitmap) * job.sites
            with self._each_line(array) as (first, inner):
                total = [slips.load_integer()]
                with code.loop(0, array.length, carrying=total) as i:
                    place, site = inner + (run - self.group) + i * self.together, first + i
                    counting = code.load_byte(watched + site * job.watched_pitch) * job.every_step
                    marks = place.load_integer() & counting
                    place.store(code.integer(0))
                    with code.when(job.log > 0):
                        (log + site).store(marks)
                    total[0] += marks.count_ones()
                slips.store(total[0])


@cache
def driver(together: int) -> Callable[[int, int], None]:
    """It takes the addresses of a `Job` and of a thread's `Lists`, and releases the GIL."""
    return ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(compile_function(_Driver(together).code))
