"""`hpcring merge`: the command line of `hpcring.merge`, which joins several results files into a new one."""

import logging

import click


@click.command(short_help="Join results files of one protocol into one.")
@click.argument("inputs", metavar="IN.h5...", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="OUT.h5", help="The new results file.")
def merge(inputs: tuple[str, ...], output: str) -> None:
    """Write the finished runs of all inputs into a new file, which `hpcring run` can add runs to.

    The inputs must have been run with the same settings, apart from their grids. A run that is in several of
    them counts once. The inputs are only read.
    """
    from hpcring.sweep.merging import merge as write

    runs = write(inputs, output=output)
    logging.getLogger(__name__).info("%s has %d runs", output, runs)
