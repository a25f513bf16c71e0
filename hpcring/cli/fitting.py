"""The options that the commands `fss` and `decay` share, and the printing of their result."""

import json
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from hpcring.cli.options import PATH
from hpcring.cli.printing import echo

if TYPE_CHECKING:
    from hpcring.reporting.decay import TimeFindings
    from hpcring.reporting.fss import Findings

log = logging.getLogger(__name__)
Command = TypeVar("Command", bound=Callable[..., None])


def _pairs(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[str]]:
    """Parse texts like "a=1,b=2" into a list of values for each name.

    A comma separates two pairs only where a name and = follow it, so a value may hold a comma.
    """
    found: dict[str, list[str]] = {}
    for pair in (each for text in texts for each in re.split(r",(?=[^,=]+=)", text)):
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals):
            raise click.BadParameter(f"{pair!r} is not {option.metavar}.")
        found.setdefault(name, []).append(value)
    return found


def _roles(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    """Parse --columns into the table's column for each role, such as {"size": "L"}."""
    found = _pairs(context, option, texts)
    for role, columns in found.items():
        if len(columns) > 1:
            raise click.BadParameter(f"{role} is given twice.")
    return {role: columns[0] for role, columns in found.items()}


def table_options(roles: str, example: str) -> Callable[[Command], Command]:
    """A decorator that adds the options which select the data: --x, --columns, --where and --average.

    `roles` and `example` go into the help of --columns.
    """
    columns = click.option(
        "--columns",
        metavar="ROLE=COLUMN",
        multiple=True,
        callback=_roles,
        help=f"Which columns of a table hold {roles}, value and error (or count and trials). Give names, or "
        f"positions from 1: {example}.",
    )
    where = click.option(
        "--where",
        metavar="COLUMN=VALUE",
        multiple=True,
        callback=_pairs,
        help="Keep the runs with this value of an axis, or these rows of a table. Repeat to allow several.",
    )
    x = click.option(
        "--x",
        metavar="AXIS",
        help="The axis to follow: delta (the default), any other that the grid varies, or a table's column.",
    )
    average = click.option(
        "--average", metavar="COLUMN", multiple=True, help="Average over this column, such as a seed."
    )
    return lambda command: x(columns(where(average(command))))


def output_options(command: Command) -> Command:
    """A decorator that adds the options --direction, --json and --output."""
    direction = click.option(
        "--direction",
        type=click.Choice(["up", "down"], case_sensitive=False),
        help="The half of a continuation to fit.  [default: up]",
    )
    as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
    output = click.option("-o", "--output", metavar="DIR", type=PATH, help="Draw the fits here (PNG, PDF).")
    return direction(as_json(output(command)))


def show(result: "Findings | TimeFindings", *, as_json: bool, output: Path | None) -> None:
    """Print a fit's result as text or as JSON, and draw its figures if an `output` folder is given."""
    if as_json:
        click.echo(json.dumps(result.as_dict(), indent=2, allow_nan=False))
        # The text would have shown these, so they go to standard error.
        messages = () if result.verdict == "good" else result.messages
        for warning in result.warnings + messages:
            log.warning("%s", warning)
    else:
        echo(str(result))
    if output is not None:
        log.info("Figures: %s", ", ".join(map(str, result.plot(output))))
