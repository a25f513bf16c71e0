"""`hpcring fss`: the command line of `hpcring.fss`, which fits a finite-size scaling collapse."""

from pathlib import Path
from typing import Any

import click

from hpcring.arguments import as_number
from hpcring.cli.fitting import output_options, show, table_options
from hpcring.cli.options import PATH
from hpcring.errors import InputError


def _fixed(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    """Parse the NAME=VALUE of each --fix. A value may be a fraction, or have a decimal comma."""
    found = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in found:
            raise click.BadParameter(f"{name} is fixed twice.")
        try:
            found[name] = as_number(name, value)
        except InputError:
            raise click.BadParameter(
                f"{text!r} is not one NAME=NUMBER. Write, for example, --fix kappa=0 --fix nu=4/3."
            ) from None
    return found


@click.command(short_help="Find the critical point and exponents by finite-size scaling.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
@click.option(
    "--observable",
    metavar="NAME",
    help="What to collapse: F (the default), any other column or average of the results, or "
    "NAME_susceptibility or NAME_binder of a column NAME. For thresholds, critical_delta (the default) or "
    "critical_delta_stable. For a table, the name of a column.",
)
@table_options("size, x", "size=L,x=1,value=8,error=10")
@click.option(
    "--fix",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_fixed,
    help="Hold critical, inv_nu, nu, kappa or omega at a value, or n0 of the BKT form. May be repeated.",
)
@click.option(
    "--form",
    type=click.Choice(["power", "bkt"], case_sensitive=False),
    default="power",
    show_default=True,
    help="With bkt, ln²(N/n0) takes the place of N^inv_nu.",
)
@click.option(
    "--dimension",
    metavar="D",
    type=int,
    help="A size N has N^D sites. This tells which exponents point to a first-order transition.",
)
@click.option(
    "--correction", is_flag=True, help="Add a correction to scaling, N^-omega g(z) or g(z)/ln(N/n0)."
)
@click.option("--min-size", metavar="N", type=float, default=0, help="Leave out smaller sizes.")
@click.option("--resamples", type=int, default=200, show_default=True, help="Refits that give the errors.")
@output_options
def fss(inputs: tuple[Path, ...], as_json: bool, output: Path | None, **options: Any) -> None:
    """Fit the scaling form y = N^kappa f((x - critical) N^inv_nu). No starting guess is needed.

    Here y is the observable, N the size, x the control parameter, and f an unknown smooth function.

    INPUT is one of three things: results files of one protocol; tables with the columns size, x, value,
    error; or one table of x, value, error for each size, with the size in its name (order_L128.dat). A table
    may be text, .npy, .npz or plain HDF5.

    Read the verdict first. Where the data do not collapse, or do not determine a parameter, no value is
    given.
    """
    from hpcring.reporting.fss import fss as analyse

    show(analyse(inputs, **options), as_json=as_json, output=output)
