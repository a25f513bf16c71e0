"""No exchange relies on MPI's buffering. Run this under mpiexec with --with-mpi."""

import pytest

from hpcring.parallel.communicator import MpiCommunicator
from hpcring.parallel.messages import PIECE
from tests.synchronous import synchronous

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.timeout(60, method="thread")]
SIZES = pytest.mark.parametrize("size", [1, 20_000, 3 * PIECE])


@pytest.fixture(params=["buffered", "synchronous"])
def comm(request):
    comm = MpiCommunicator()
    if request.param == "synchronous":
        comm.mpi = synchronous(comm.mpi)
    yield comm
    comm.meet()
    assert comm.poll() is None


@SIZES
def test_all_ranks_send_to_each_other_at_once_and_each_senders_order_is_kept(comm, size):
    others = [rank for rank in range(comm.size) if rank != comm.rank]
    for letter in "ab":
        for rank in others:
            comm.send(rank, letter * size)
    heard = [comm.wait_until(comm.poll) for _ in 2 * others]
    for rank in others:
        assert [value for sender, value in heard if sender == rank] == ["a" * size, "b" * size]


@SIZES
def test_a_report_to_a_master_that_has_begun_a_checkpoint_waits_for_it_and_is_not_taken_for_data(comm, size):
    if comm.rank:
        comm.send(0, "r" * size)
    gathered = comm.gather("d" * size)
    if comm.rank == 0:
        assert gathered == ["d" * size] * comm.size
        heard = [comm.wait_until(comm.poll) for _ in range(1, comm.size)]
        assert sorted(heard) == [(rank, "r" * size) for rank in range(1, comm.size)]
