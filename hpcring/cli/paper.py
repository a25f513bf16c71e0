"""`hpcring paper`: reproduces the paper that introduced the model. The work is done in `hpcring/paper/`."""

from pathlib import Path

import click

from hpcring.cli.options import PATH
from hpcring.cli.printing import echo


@click.command(short_help="Reproduce the paper's figures, and test its claims.")
@click.option("-o", "--output", required=True, metavar="DIR", type=PATH, help="For the runs and the figures.")
@click.option("--quick", is_flag=True, help="Small ensembles and short times, to try the command in seconds.")
@click.option(
    "--threads", type=click.IntRange(1, 1024), metavar="T", help="Sweeps at a time.  [default: one a core]"
)
def paper(output: Path, quick: bool, threads: int | None) -> None:
    """Draw Figs. 1 to 4 of Liang et al. as PNG and PDF, and print their claims beside our measurements.

    It takes a few minutes on two cores. The runs are kept in DIR: after Ctrl-C the same command resumes,
    and once they are finished it only draws.
    """
    from hpcring.paper.reproduction import reproduce
    from hpcring.paper.table import as_text

    echo(as_text(reproduce(output, quick=quick, threads=threads), quick=quick))
