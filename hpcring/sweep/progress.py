"""Shows how far a sweep has come: as a bar on a terminal or in a notebook, or as lines in a batch log.

`Progress` works out the fraction that is done and the time that is left. A `Display` shows them.
"""

import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

from tqdm import tqdm

log = logging.getLogger(__name__)

# Set to the terminal's width by `run --ranks`, since a launcher hides the terminal.
TERMINAL = "HPCRING_TERMINAL"


def bar_is_visible() -> bool:
    """Whether someone would see a bar."""
    return TERMINAL in os.environ or "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Display:
    """Shows progress as lines in the log: every 10 seconds at first, and every 5 minutes in the end."""

    def __init__(self) -> None:
        self._began, self._next_line = time.monotonic(), 10.0

    def show(self, share: float, text: str) -> None:
        """`share` is the fraction of the work that is done, from 0 to 1."""
        if (elapsed := time.monotonic() - self._began) >= self._next_line:
            self._next_line = elapsed + min(max(10.0, elapsed / 4), 300.0)
            log.info("%3.0f%%, %s", 100 * share, text)

    def say(self, line: str) -> None:
        """Log a line in the midst of the progress."""
        log.info("%s", line)

    def close(self) -> None:
        pass


class Bar(Display):
    """Shows progress as a tqdm bar."""

    def __init__(self) -> None:
        with warnings.catch_warnings(action="ignore"):  # a notebook without widgets gets the plain bar
            from tqdm.auto import tqdm as fitting_bar

        width, layout = int(os.environ.get(TERMINAL, 0)) or None, "{percentage:3.0f}% |{bar}| {desc}"
        # A subclass leaves the caller's process as it was. tqdm's own lock would fix the start method of
        # multiprocessing, and its monitoring thread would outlive the bar.
        kind: Any = type("Bar", (fitting_bar,), {"monitor_interval": 0})
        kind.set_lock(threading.RLock())
        self._bar = kind(total=1.0, ncols=width, leave=False, miniters=0, bar_format=layout)

    def show(self, share: float, text: str) -> None:
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(share - self._bar.n)

    def say(self, line: str) -> None:
        with self._bar.external_write_mode(sys.stderr):
            super().say(line)

    def close(self) -> None:
        self._bar.close()


class Progress:
    """Measures progress in expected core seconds (see `costs.py`), since runs differ widely in cost."""

    def __init__(self, display: Display, runs: int, whole: float, ahead: float) -> None:
        """The sweep has this many `runs` and costs `whole`, of which `ahead` is left at this launch."""
        self.seconds_left: float | None = None
        self._total, self._whole, self._ahead, self._began = runs, whole, ahead, time.monotonic()
        self._display, self.close = display, display.close
        self.estimates: list[str] = []  # the latest lines about a goal
        self._next_estimates = self._began

    def revise(self, runs: int, ahead: float, estimates: Callable[[], list[str]]) -> None:
        """Take a goal's new forecast of `runs` and `ahead`. Now and then, say its new estimates."""
        self._total, self._whole, self._ahead = runs, self._whole + ahead - self._ahead, ahead
        if (now := time.monotonic()) >= self._next_estimates:
            self._next_estimates = now + min(max(2.0, (now - self._began) / 20), 60.0)
            earlier, self.estimates = self.estimates, estimates()
            for line in self.estimates:
                if line not in earlier:
                    self._display.say(line)

    def show(self, computed: int, spent: float) -> None:
        """`computed` counts the sweep's finished runs, and `spent` is the cost of this launch's work."""
        ahead, elapsed = max(self._ahead - spent, 0.0), time.monotonic() - self._began
        self.seconds_left = elapsed * ahead / spent if spent > 0 else None
        left = "?" if self.seconds_left is None else tqdm.format_interval(self.seconds_left)
        text = f"{computed}/{self._total} runs, {tqdm.format_interval(elapsed)} gone, {left} left"
        self._display.show(max(1 - ahead / self._whole, 0.0), text)
