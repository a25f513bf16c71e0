"""Implements `hpcring.run(..., ranks=N)`: starts the ranks, and relays what they say to the Python caller.

The ranks are separate processes that run the command line, and a notebook would show nothing that they wrote
to the terminal. So they print each log record, each update of progress and the outcome as a marked line of
JSON. `run_on_ranks`, in the caller, turns these lines back into logging, a progress bar and a return value.
"""

import json
import logging
import os
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

from hpcring.errors import BAD_INPUT, FAILED, HpcringError, InputError
from hpcring.storage.stalls import STALLED
from hpcring.sweep.launch import RELAYED, supervise
from hpcring.sweep.options import Options, Outcome
from hpcring.sweep.progress import Display


def tell(kind: str, *content: Any) -> None:
    """On a rank: print an event of the kind "log", "progress" or "outcome" for the caller."""
    sys.stdout.write(f"{RELAYED} {json.dumps([kind, content])}\n")
    sys.stdout.flush()


class Relay(Display):
    """On a rank: a display that passes the progress on to the caller."""

    def show(self, share: float, text: str) -> None:
        tell("progress", share, text)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell("log", record.name, record.levelno, self.format(record))


def relay_the_log() -> None:
    """On a rank: pass hpcring's log records on to the caller, and do not print them."""
    logging.getLogger("hpcring").handlers = [_Handler()]


class _Listener:
    """In the caller: acts on each line that the ranks print, and keeps their outcome and errors."""

    def __init__(self, display: Display) -> None:
        self.display = display
        self.outcome: Outcome | None = None
        self.errors: list[str] = []

    def read_line(self, line: str) -> None:
        before, marker, event = line.partition(RELAYED)
        if before.strip():
            print(before.rstrip(), file=sys.stderr)  # not an event, so probably from the launcher
        if not marker or not event.endswith("]\n"):
            return  # there is no event, or its rank was killed while it wrote
        match json.loads(event):
            case ["progress", shown]:
                self.display.show(*shown)
            case ["outcome", outcome]:
                self.outcome = Outcome(*outcome)
            case ["log", [_, level, message]] if level >= logging.ERROR:
                self.errors.append(message)  # to be raised as one exception, and so not logged
            case ["log", [name, level, message]]:
                logging.getLogger(name).log(level, "%s", message)


def run_on_ranks(
    ranks: int, config: str | os.PathLike[str] | dict[str, Any], output: Path, options: Options
) -> Outcome:
    """Run a sweep on this many new MPI ranks, and return their outcome or raise their error."""
    import yaml

    from hpcring.config.schema import read_config
    from hpcring.storage.status import read_status

    with tempfile.TemporaryDirectory(prefix="hpcring-") as folder, closing(options.display()) as display:
        if isinstance(config, dict):
            resolved = read_config(config).resolved()
            del resolved["slurm"]  # only `submit` reads it
            config = Path(folder, "config.yaml")
            config.write_text(yaml.safe_dump(resolved, default_flow_style=None))
        listener = _Listener(display)
        exit_code = supervise(ranks, options.command(config, output), output, listener.read_line)
    if listener.outcome:
        return listener.outcome
    if exit_code in (BAD_INPUT, FAILED):
        message = "\n".join(dict.fromkeys(listener.errors)) or "the ranks failed. Try `hpcring doctor`."
        raise (InputError if exit_code == BAD_INPUT else HpcringError)(message)
    status = read_status(output)  # the ranks gave no outcome and no error, so they have stalled
    return Outcome(status["complete"], STALLED, status["done"], status["total"])
