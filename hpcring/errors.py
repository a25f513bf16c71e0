"""The errors that a user sees as one message without a traceback, and the program's exit statuses.

Any other exception is a fault in hpcring, and keeps its traceback.
"""

from collections.abc import Iterator
from contextlib import contextmanager

FINISHED = 0
FAILED = 1
BAD_INPUT = 2
RESUMABLE = 75  # stopped early, and the same command resumes; this is EX_TEMPFAIL of sysexits.h


class HpcringError(Exception):
    """A failure that its message explains in full. The command line prints it, and exits with `status`."""

    status = FAILED


class InputError(HpcringError, ValueError):
    """Raised when an argument, a config or an input file cannot be used.

    The message names the file or the key at fault, and says what to change. It is a `ValueError`, so `except
    ValueError` catches it too.

    Attributes:
        status: The exit status with which the `hpcring` command ends on this error, which is 2.
    """

    status = BAD_INPUT


class Stopped(HpcringError):
    """A command that runs several sweeps was asked to stop. It can be resumed.

    `run` does not raise this, but returns an `Outcome` that is not finished.
    """

    status = RESUMABLE


class OutOfMemory(HpcringError, MemoryError):
    """An allocation failed."""


class SystemFailure(HpcringError, OSError):
    """The operating system refused something, as when a disk is full."""


@contextmanager
def explained() -> Iterator[None]:
    """Turn a MemoryError or OSError in the block into an HpcringError, since it is no fault in hpcring."""
    try:
        yield
    except HpcringError:
        raise
    except MemoryError as error:
        raise OutOfMemory(
            f"out of memory ({str(error) or 'an allocation failed'}). What was saved before is safe. "
            "Ask for more memory or use fewer ranks on a node; `hpcring plan` gives a sweep's need."
        ) from None
    except OSError as error:
        # An OSError keeps its file name out of `args`.
        arguments = (*error.args, error.filename) if error.filename else error.args
        raise SystemFailure(*arguments) from None
