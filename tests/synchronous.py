"""The `hpcring` command, on an MPI that buffers nothing: each send lasts until its message is received."""

from hpcring.cli import main
from hpcring.parallel.communicator import MpiCommunicator


def synchronous(mpi):
    """The same mpi4py communicator, with every kind of send made synchronous."""
    from mpi4py import MPI

    class Synchronous(MPI.Intracomm):
        send, isend, Send, Isend = MPI.Comm.ssend, MPI.Comm.issend, MPI.Comm.Ssend, MPI.Comm.Issend

    return Synchronous(mpi)


if __name__ == "__main__":
    usual = MpiCommunicator.__init__

    def join(self):
        usual(self)
        self.mpi = synchronous(self.mpi)

    MpiCommunicator.__init__ = join
    main()
