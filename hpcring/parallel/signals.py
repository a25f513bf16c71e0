"""Catches the signals that ask a sweep to stop, so that it can save its work first.

No other file sets a signal handler. hpcring may run inside a user's program, so each handler is put back
afterwards exactly as it was.
"""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

# For each `catching` block that is open, the signals caught so far. Nested blocks share one list.
_open_blocks: list[list[signal.Signals]] = []


@contextmanager
def catching(
    handle: Callable[[str], None] = lambda _: None, signals: tuple[signal.Signals, ...] = STOP_SIGNALS
) -> Iterator[list[signal.Signals]]:
    """Within the block, call `handle` with the name of each of these signals, instead of its usual action.

    Yields a list that collects the caught signals. Blocks may be nested: `handle` is then called at once for
    signals that the outer block has caught, and a signal that the outer block left ignored stays ignored.
    Outside the main thread this does nothing, since Python can catch signals only there.
    """
    if threading.current_thread() is not threading.main_thread():
        yield []
        return
    caught = _open_blocks[-1] if _open_blocks else []
    signals = _not_ignored(signals) if _open_blocks else signals

    def handler(number: int, _: object) -> None:
        caught.append(signal.Signals(number))
        handle(signal.Signals(number).name)

    with ExitStack() as cleanup:
        _open_blocks.append(caught)
        cleanup.callback(_open_blocks.pop)
        for each in signals:
            cleanup.enter_context(_handled_by(handler, each))
        for each in caught.copy():  # a signal may add to the list meanwhile
            if each in signals:
                handle(each.name)
        yield caught


def _not_ignored(signals: tuple[signal.Signals, ...]) -> tuple[signal.Signals, ...]:
    return tuple(each for each in signals if signal.getsignal(each) != signal.SIG_IGN)


@contextmanager
def _handled_by(handler: Callable[[int, object], None], number: signal.Signals) -> Iterator[None]:
    # Python does not know of a handler that C code has installed, so the system's own record is kept too.
    sigaction = ctypes.CDLL(None).sigaction
    record = ctypes.create_string_buffer(512)  # ample for a struct sigaction
    sigaction(number, None, record)
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before or signal.SIG_DFL)
        sigaction(number, record, None)


@contextmanager
def postponing_signals() -> Iterator[None]:
    """Hold the stop signals back during a call from a user's program, and pass them on after the block.

    SIGTERM is always passed on, and so by default ends the process. SIGINT and SIGUSR1 ask only the sweep to
    stop, and are passed on only if the program has a handler of its own for them. A signal that the program
    ignores stops nothing.
    """
    caught: list[signal.Signals] = []
    try:
        with catching(signals=_not_ignored(STOP_SIGNALS)) as caught:
            yield
    finally:
        if not _open_blocks:
            for each in dict.fromkeys(caught):
                if callable(own := signal.getsignal(each)) and own is not signal.default_int_handler:
                    own(each, None)  # called directly: an event loop would hear a raised signal twice
                elif each == signal.SIGTERM:
                    signal.raise_signal(each)
