"""Options and argument types that several commands share."""

from pathlib import Path

import click

from hpcring.errors import InputError

PATH = click.Path(path_type=Path)
FROM = click.option(
    "--from",
    "origin",
    type=PATH,
    metavar="OLD.h5",
    help="Continue the runs of this finished sweep to the config's later time. The file is only read.",
)
RANKS = click.option(
    "--ranks",
    type=click.IntRange(1, 4096),
    metavar="R",
    help="Start this many MPI ranks. With 1, this process works alone, even under a launcher.",
)


def seconds(option: str, text: str) -> float:
    """The seconds of a duration like "90s", "10m" or "01:30:00". An InputError names the `option`."""
    from hpcring.config.fields import parse_duration

    try:
        return parse_duration(text)
    except InputError as error:
        raise InputError(f"{option}: {error}.") from None
