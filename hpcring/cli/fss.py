"""hpcring fss"""

import json
import logging
import re
import sys
from fractions import Fraction
from pathlib import Path

import click

log = logging.getLogger(__name__)


def _fixed(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    found = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in found:
            raise click.BadParameter(f"{name} is fixed twice.")
        try:
            value = value.replace(",", ".").replace("−", "-")
            found[name] = float(Fraction(value) if "/" in value else value)
        except (ValueError, ArithmeticError):
            raise click.BadParameter(
                f"{text!r} is not one NAME=NUMBER. Write, for example, --fix kappa=0 --fix nu=4/3."
            ) from None
    return found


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


@click.command(short_help="Find the critical point and exponents by finite-size scaling.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--observable",
    metavar="NAME",
    help="What to collapse: F (the default), ipr, variance, variance_ipr, locked, susceptibility, binder, "
    "order, gradient_order or slips. For a table, the name of a column.",
)
@click.option(
    "--columns",
    metavar="ROLE=COLUMN",
    multiple=True,
    callback=_roles,
    help="A table's size, x, value and error, or count and trials, by name or position from 1: "
    "size=L,x=1,value=8,error=10.",
)
@click.option(
    "--where",
    metavar="COLUMN=VALUE",
    multiple=True,
    callback=_pairs,
    help="Keep these rows of a table. Repeat a column to allow several values.",
)
@click.option(
    "--average", metavar="COLUMN", multiple=True, help="Rows that differ here are samples of one point."
)
@click.option(
    "--fix",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_fixed,
    help="Hold critical, inv_nu, nu, kappa or omega at a value. May be repeated.",
)
@click.option("--correction", is_flag=True, help="Add a correction to scaling, N^-omega g(z).")
@click.option("--min-size", metavar="N", type=float, default=0, help="Leave out smaller sizes.")
@click.option(
    "--direction",
    type=click.Choice(["up", "down"], case_sensitive=False),
    help="The half of a continuation to collapse.  [default: up]",
)
@click.option("--resamples", type=int, default=200, show_default=True, help="Refits for the errors.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Draw the fits there, as PNG and PDF.",
)
def fss(
    inputs: tuple[Path, ...],
    observable: str | None,
    columns: dict[str, str],
    where: dict[str, list[str]],
    average: tuple[str, ...],
    fix: dict[str, float],
    correction: bool,
    min_size: float,
    direction: str | None,
    resamples: int,
    as_json: bool,
    output: Path | None,
) -> None:
    """Fit y = N^kappa f((x - critical) N^inv_nu), with no starting guess.

    INPUT is result files of one protocol, or text tables with the columns size, x, value, error, or a table
    of x, value, error for each size, with the size in its name (order_L128.dat).

    Read the verdict first. Where the data do not collapse, or leave a parameter open, no value is given.
    """
    from hpcring.report.fss import fss as analyse

    findings = analyse(
        inputs,
        observable=observable,
        fix=fix,
        correction=correction,
        min_size=min_size,
        direction=direction,
        resamples=resamples,
        columns=columns,
        where=where,
        average=average,
    )
    if as_json:
        click.echo(json.dumps(findings.as_dict(), indent=2, allow_nan=False))
        for warning in findings.warnings + (findings.messages if findings.verdict != "good" else ()):
            log.warning("%s", warning)
    else:
        encoding = sys.stdout.encoding or "utf-8"
        click.echo(str(findings).encode(encoding, "backslashreplace").decode(encoding))
    if output is not None:
        log.info("Figures: %s", ", ".join(map(str, findings.plot(output))))
