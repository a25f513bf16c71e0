"""What `fss` and `decay` share."""

import json
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from hpcring.cli.printing import echo

if TYPE_CHECKING:
    from hpcring.reporting.decay import TimeFindings
    from hpcring.reporting.fss import Findings

log = logging.getLogger(__name__)
Command = TypeVar("Command", bound=Callable[..., None])


def _pairs(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[str]]:
    """A comma separates only where a name and = follow, so a value may hold one."""
    found: dict[str, list[str]] = {}
    for pair in (each for text in texts for each in re.split(r",(?=[^,=]+=)", text)):
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals):
            raise click.BadParameter(f"{pair!r} is not {option.metavar}.")
        found.setdefault(name, []).append(value)
    return found


def _roles(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    found = _pairs(context, option, texts)
    for role in (role for role, columns in found.items() if len(columns) > 1):
        raise click.BadParameter(f"{role} is given twice.")
    return {role: columns[0] for role, columns in found.items()}


def table_options(roles: str, example: str) -> Callable[[Command], Command]:
    columns = click.option(
        "--columns",
        metavar="ROLE=COLUMN",
        multiple=True,
        callback=_roles,
        help=f"A table's {roles}, value and error, or count and trials, by name or position from 1: "
        f"{example}.",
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
        help="The axis to follow: delta (the default), coupling, pairwise, lag, noise, or a table's column.",
    )
    average = click.option(
        "--average", metavar="COLUMN", multiple=True, help="Rows that differ here are samples of one point."
    )
    return lambda command: x(columns(where(average(command))))


def output_options(command: Command) -> Command:
    direction = click.option(
        "--direction",
        type=click.Choice(["up", "down"], case_sensitive=False),
        help="The half of a continuation to fit.  [default: up]",
    )
    as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
    output = click.option(
        "-o",
        "--output",
        metavar="DIR",
        type=click.Path(path_type=Path),
        help="Draw the fits there, as PNG and PDF.",
    )
    return direction(as_json(output(command)))


def show(findings: "Findings | TimeFindings", *, as_json: bool, output: Path | None) -> None:
    if as_json:
        click.echo(json.dumps(findings.as_dict(), indent=2, allow_nan=False))
        for warning in findings.warnings + (findings.messages if findings.verdict != "good" else ()):
            log.warning("%s", warning)
    else:
        echo(str(findings))
    if output is not None:
        log.info("Figures: %s", ", ".join(map(str, findings.plot(output))))
