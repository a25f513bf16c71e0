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
    help="The axis to follow: delta, coupling, pairwise, lag or noise.  [default: the longest]",
)
def report(results: tuple[Path, ...], output: Path, x: str | None) -> None:
    """Write DIR/report.html, with its figures as PNG and PDF and its numbers as CSV.

    Files of one protocol are pooled, and different protocols are shown side by side. A sweep may still be
    running. An earlier report in DIR is replaced; no other file is.
    """
    from hpcring.reporting.page import write

    page, summary = write(results, output, x)
    log.info("The transition is drawn in %s\n\n%s\n", page.with_name("transition.png"), summary)
    click.echo(page)
