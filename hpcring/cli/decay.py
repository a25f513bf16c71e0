"""`hpcring decay`: the command line of `hpcring.decay`, which finds a critical point from curves in time."""

from pathlib import Path
from typing import Any

import click

from hpcring.cli.fitting import output_options, show, table_options
from hpcring.cli.options import PATH


@click.command(short_help="Find the critical point and the law of decay by scaling in time.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@click.option(
    "--observable",
    metavar="NAME",
    help="A series of `observe:`, or a table's column.  [default: the slip rate]",
)
@table_options("x, t, size", "x=lambda,t=2,value=rho")
@output_options
def decay(inputs: tuple[Path, ...], as_json: bool, output: Path | None, **options: Any) -> None:
    """Find the critical point from how an observable decays or grows in time.

    Each curve, at one value of the control parameter x, is classed as dying out, lasting, or following a
    power law. The critical point lies between those that die and those that last. With two sizes, the curves
    are also checked for finite-size effects.

    INPUT is one of three things: results files made with record.activity or with observe;
    tables with the columns x, t, value, error; or one table of t, value, error for each x, with x in its name
    (density_p0.645.dat). A table may be text, .npy, .npz or plain HDF5.

    Read the verdict first. What the data cannot tell is called undecided.
    """
    from hpcring.reporting.decay import decay as analyse

    show(analyse(inputs, **options), as_json=as_json, output=output)
