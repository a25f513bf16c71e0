"""How far a leg is: a bar on a terminal or in a notebook, and a plain line now and then in a batch log."""

import logging
import os
import sys
import threading
import time
import warnings
from typing import Any

from tqdm import tqdm

log = logging.getLogger(__name__)

TERMINAL = "HPCRING_TERMINAL"  # its width, set by `run --ranks`, since a launcher hides the terminal


def watched() -> bool:
    """Whether someone would see a bar."""
    return TERMINAL in os.environ or "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Display:
    """Lines in the log, ever further apart."""

    def __init__(self) -> None:
        self._began, self._next_line = time.monotonic(), 10.0

    def show(self, share: float, text: str) -> None:
        if (elapsed := time.monotonic() - self._began) >= self._next_line:
            self._next_line = elapsed + min(max(10.0, elapsed / 4), 300.0)
            log.info("%3.0f%%, %s", 100 * share, text)

    def close(self) -> None:
        pass


class Bar(Display):
    def __init__(self) -> None:
        with warnings.catch_warnings(action="ignore"):  # a notebook without widgets gets the plain bar
            from tqdm.auto import tqdm as fitting_bar

        width, layout = int(os.environ.get(TERMINAL, 0)) or None, "{percentage:3.0f}% |{bar}| {desc}"
        # tqdm's own lock would fix the caller's start method of multiprocessing, and its monitor would stay.
        kind: Any = type("Bar", (fitting_bar,), {"monitor_interval": 0})
        kind.set_lock(threading.RLock())
        self._bar = kind(total=1.0, ncols=width, leave=False, miniters=0, bar_format=layout)

    def show(self, share: float, text: str) -> None:
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(share - self._bar.n)

    def close(self) -> None:
        self._bar.close()


class Progress:
    """Measured in expected core time, since runs differ a thousandfold."""

    def __init__(self, display: Display, runs: int, whole: float, ahead: float) -> None:
        """`whole` is the cost of the sweep, and `ahead` the part of it that this leg begins with."""
        self.seconds_left: float | None = None
        self._total, self._whole, self._ahead, self._began = runs, whole, ahead, time.monotonic()
        self._display, self.close = display, display.close

    def show(self, computed: int, spent: float) -> None:
        """`spent` is the cost of what this leg has done."""
        ahead, elapsed = max(self._ahead - spent, 0.0), time.monotonic() - self._began
        self.seconds_left = elapsed * ahead / spent if spent > 0 else None
        left = "?" if self.seconds_left is None else tqdm.format_interval(self.seconds_left)
        text = f"{computed}/{self._total} runs, {tqdm.format_interval(elapsed)} gone, {left} left"
        self._display.show(max(1 - ahead / self._whole, 0.0), text)
