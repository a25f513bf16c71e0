"""The failures that users see as one message, and the program's exit statuses."""

from collections.abc import Iterator
from contextlib import contextmanager

FINISHED = 0
FAILED = 1
BAD_INPUT = 2
RESUMABLE = 75  # EX_TEMPFAIL


class HpcringError(Exception):
    """A failure whose message says all there is to say: it is shown without a traceback."""

    status = FAILED


class InputError(HpcringError, ValueError):
    """Bad input. The message names the file, the key and the cure."""

    status = BAD_INPUT


class Stopped(HpcringError):
    """A command that runs several sweeps was asked to stop. It can be resumed."""

    status = RESUMABLE


class OutOfMemory(HpcringError, MemoryError):
    pass


class SystemFailure(HpcringError, OSError):
    pass


@contextmanager
def explained() -> Iterator[None]:
    """A machine that lets us down is no fault in the program, and gets no traceback."""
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
        raise SystemFailure(*error.args, *filter(None, [error.filename])) from None
