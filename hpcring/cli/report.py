"""`hpcring report`: the command line of `hpcring.report`. It prints the path of the page that it writes."""

import logging
from pathlib import Path

import click

from hpcring.cli.options import PATH

log = logging.getLogger(__name__)


@click.command(short_help="Draw the figures and write one HTML page.")
@click.argument("results", metavar="OUT.h5...", nargs=-1, required=True, type=PATH)
@click.option("-o", "--output", metavar="DIR", required=True, type=PATH, help="Where to write.")
@click.option(
    "--x",
    metavar="AXIS",
    help="The axis to follow: any that the grid varies, like delta or K.  [default: the longest]",
)
@click.option(
    "--observable",
    metavar="NAME",
    help="The average to open with and to fit.  [default: stop_time, the first observed one, or F]",
)
def report(results: tuple[Path, ...], output: Path, x: str | None, observable: str | None) -> None:
    """Write DIR/report.html, with its figures as PNG and PDF and its numbers as CSV.

    Files of one protocol are pooled, and different protocols are shown side by side. A sweep may still be
    running. An earlier report in DIR is replaced; no other file is.
    """
    from hpcring.reporting.page import write

    page, summary = write(results, output, x, observable)
    if drawn := next(filter(Path.exists, map(page.with_name, ("answer.png", "transition.png"))), None):
        log.info("The transition is drawn in %s\n", drawn)
    log.info("%s\n", summary)
    click.echo(page)
