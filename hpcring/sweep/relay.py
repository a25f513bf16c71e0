"""Implements `hpcring.run(..., ranks=N)`: starts the ranks, and relays what they say to the Python caller.

The ranks are separate processes that run the command line, and a notebook would show nothing that they wrote
to the terminal. So they print each log record, each update of progress and the outcome as a marked line of
JSON. `run_on_ranks`, in the caller, turns these lines back into logging, a progress bar and a return value.
"""

import json
import logging
import os
import pickle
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

_SENT = "config-for-the-ranks.pickle"


def tell(kind: str, *content: Any) -> None:
    """On a rank: print an event of the kind "log", "progress", "say" or "outcome" for the caller."""
    sys.stdout.write(f"{RELAYED} {json.dumps([kind, content])}\n")
    sys.stdout.flush()


class Relay(Display):
    """On a rank: a display that passes the progress on to the caller."""

    def show(self, share: float, text: str) -> None:
        tell("progress", share, text)

    def say(self, line: str) -> None:
        tell("say", line)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell("log", record.name, record.levelno, self.format(record))


def relay_the_log() -> None:
    """On a rank: pass hpcring's log records on to the caller, and do not print them."""
    logging.getLogger("hpcring").handlers = [_Handler()]


def sent_config(path: str) -> Any:
    """On a rank: the checked `Config` that the caller has left at this path, or else the path of a config."""
    return pickle.loads(Path(path).read_bytes()) if Path(path).name == _SENT else path


def _observes(config: Path) -> bool:
    from hpcring.config.yaml_file import read_yaml

    return ("observe",) in read_yaml(config).lines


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
            case ["say", [said]]:
                self.display.say(said)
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
    from hpcring.config.schema import read_config
    from hpcring.storage.status import read_status

    with tempfile.TemporaryDirectory(prefix="hpcring-") as folder, closing(options.display()) as display:
        # A dict may hold functions, and a module that a file names may be found by this process alone.
        if isinstance(config, dict) or _observes(Path(config)):
            checked, config = read_config(config), Path(folder, _SENT)
            config.write_bytes(pickle.dumps(checked))
        listener = _Listener(display)
        exit_code = supervise(ranks, options.command(config, output), output, listener.read_line)
    if listener.outcome:
        return listener.outcome
    if exit_code in (BAD_INPUT, FAILED):
        message = "\n".join(dict.fromkeys(listener.errors)) or "the ranks failed. Try `hpcring doctor`."
        raise (InputError if exit_code == BAD_INPUT else HpcringError)(message)
    status = read_status(output)  # the ranks gave no outcome and no error, so they have stalled
    return Outcome(status["complete"], STALLED, status["done"], status["total"])
