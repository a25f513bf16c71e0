"""The `hpcring` command. Each subcommand has a file here, which parses arguments, calls and prints.

The docstring of a subcommand's function is its --help. Heavy imports stand inside those functions, so that
--help and mistakes in the arguments are answered at once.
"""

import gc
import logging
import os
import sys
from importlib import import_module
from typing import NoReturn

import click

from hpcring import __version__
from hpcring.errors import HpcringError, explained

# In the order in which --help lists them. Each is the function of that name in the module of that name.
_COMMANDS = (
    "init",
    "plan",
    "validate",
    "run",
    "submit",
    "status",
    "merge",
    "export",
    "fss",
    "decay",
    "report",
    "paper",
    "doctor",
)


class _Commands(click.Group):
    """A group that imports each subcommand only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return getattr(import_module(f"hpcring.cli.{cmd_name}"), cmd_name)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hpcring")
def commands() -> None:
    """Sweeps and finite-size scaling for a ring of oscillators with three-body coupling.

    Exit status: 0 finished; 75 stopped early and resumable; 2 bad input; 1 anything else.
    """


class _Formatter(logging.Formatter):
    """Puts "warning: " or "error: " before such a message, and leaves the others as they are."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return prefix + super().format(record)


def main(group: click.Group = commands, program: str = "hpcring") -> NoReturn:
    """Run a group of commands, with the log on standard error, and exit.

    An HpcringError is printed as one message, and gives the exit status.
    """
    # A parallel h5py imports mpi4py, which must not start MPI in commands that do not use it.
    os.environ["MPI4PY_RC_INITIALIZE"] = "0"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # the imports make many objects and little garbage
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log = logging.getLogger("hpcring")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with explained():
            group(prog_name=program)
    except HpcringError as error:
        log.error("%s", error)
        sys.exit(error.status)
    finally:
        gc.freeze()  # so that Python does not collect garbage among all those objects as it exits
    sys.exit()
