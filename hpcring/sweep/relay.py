"""`hpcring.run(..., ranks=)`: the ranks are processes of their own, and tell the caller what happens.

They print a line of JSON for each event. A notebook would show nothing that they wrote to the terminal.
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
    sys.stdout.write(f"{RELAYED} {json.dumps([kind, content])}\n")
    sys.stdout.flush()


class Relay(Display):
    def show(self, share: float, text: str) -> None:
        tell("progress", share, text)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell("log", record.name, record.levelno, self.format(record))


def relay_the_log() -> None:
    logging.getLogger("hpcring").handlers = [_Handler()]


class _Listener:
    def __init__(self, display: Display) -> None:
        self.display = display
        self.outcome: Outcome | None = None
        self.errors: list[str] = []

    def hear(self, line: str) -> None:
        before, marked, event = line.partition(RELAYED)
        if before.strip():
            print(before.rstrip(), file=sys.stderr)  # the launcher's own words
        match json.loads(event) if marked and event.endswith("]\n") else None:
            case ["progress", shown]:
                self.display.show(*shown)
            case ["outcome", outcome]:
                self.outcome = Outcome(*outcome)
            case ["log", [_, level, message]] if level >= logging.ERROR:
                self.errors.append(message)
            case ["log", [name, level, message]]:
                logging.getLogger(name).log(level, "%s", message)


def run_on_ranks(
    ranks: int, config: str | os.PathLike[str] | dict[str, Any], output: Path, options: Options
) -> Outcome:
    import yaml

    from hpcring.config.schema import read_config
    from hpcring.storage.status import read_status

    with tempfile.TemporaryDirectory(prefix="hpcring-") as folder, closing(options.display()) as display:
        if isinstance(config, dict):
            resolved = read_config(config).resolved()
            del resolved["slurm"]
            (config := Path(folder, "config.yaml")).write_text(
                yaml.safe_dump(resolved, default_flow_style=None)
            )
        listener = _Listener(display)
        status = supervise(ranks, options.command(config, output), output, listener.hear)
    if listener.outcome:
        return listener.outcome
    if status in (BAD_INPUT, FAILED):
        message = "\n".join(dict.fromkeys(listener.errors)) or "the ranks failed. Try `hpcring doctor`."
        raise (InputError if status == BAD_INPUT else HpcringError)(message)
    state = read_status(output)
    return Outcome(state["complete"], STALLED, state["done"], state["total"])
