"""The failures that users see as one message, and the program's exit statuses."""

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
