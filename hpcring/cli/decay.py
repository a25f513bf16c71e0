"""hpcring decay"""

from pathlib import Path

import click

from hpcring.cli.fitting import output_options, show, table_options


@click.command(short_help="Find the critical point and the law of decay by scaling in time.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=click.Path(path_type=Path))
@table_options("x, t, size", "x=lambda,t=2,value=rho")
@output_options
def decay(
    inputs: tuple[Path, ...],
    x: str | None,
    columns: dict[str, str],
    where: dict[str, list[str]],
    average: tuple[str, ...],
    direction: str | None,
    as_json: bool,
    output: Path | None,
) -> None:
    """Say which curves die, last or follow a power law, and find the critical point between them.

    INPUT is result files with record.activity, whose slip rate is taken; or text tables with the columns
    x, t, value, error; or a table of t, value, error for each x, with x in its name (density_p0.645.dat).
    With two sizes, the curves are checked for finite-size effects.

    Read the verdict first. What the data cannot tell is called undecided.
    """
    from hpcring.reporting.decay import decay as analyse

    findings = analyse(inputs, direction=direction, columns=columns, where=where, average=average, x=x)
    show(findings, as_json=as_json, output=output)
