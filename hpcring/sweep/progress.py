"""A bar on a terminal, and a plain line now and then in a batch log."""

import logging
import os
import sys
import time

from tqdm import tqdm

log = logging.getLogger(__name__)

TERMINAL = "HPCRING_TERMINAL"  # its width, set by `run --ranks`, since a launcher hides the terminal


class Progress:
    """Measured in expected core time, since runs differ a thousandfold."""

    def __init__(self, runs: int, whole: float, ahead: float) -> None:
        """`whole` is the cost of the sweep, and `ahead` the part of it that this leg begins with."""
        self.seconds_left: float | None = None
        self._total, self._whole, self._ahead, self._began = runs, whole, ahead, time.monotonic()
        self._next_line = 10.0
        self._bar = None
        if log.isEnabledFor(logging.INFO) and (sys.stderr.isatty() or TERMINAL in os.environ):
            width = int(os.environ.get(TERMINAL, 0)) or None
            layout = "{percentage:3.0f}% |{bar}| {desc}"
            self._bar = tqdm(total=1.0, ncols=width, leave=False, miniters=0, bar_format=layout)

    def show(self, computed: int, spent: float) -> None:
        """`spent` is the cost of what this leg has done."""
        ahead, elapsed = max(self._ahead - spent, 0.0), time.monotonic() - self._began
        share = max(1 - ahead / self._whole, 0.0)
        self.seconds_left = elapsed * ahead / spent if spent > 0 else None
        left = "?" if self.seconds_left is None else tqdm.format_interval(self.seconds_left)
        text = f"{computed}/{self._total} runs, {tqdm.format_interval(elapsed)} gone, {left} left"
        if self._bar is not None:
            self._bar.set_description_str(text, refresh=False)
            self._bar.update(share - self._bar.n)
        elif elapsed >= self._next_line:
            self._next_line = elapsed + min(max(10.0, elapsed / 4), 300.0)
            log.info("%3.0f%%, %s", 100 * share, text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
