import logging
import sys

import click


@click.command(short_help="Print results as CSV.")
@click.argument("results", metavar="OUT.h5")
@click.option(
    "--summary", is_flag=True, help="A row per (N, delta), with means and errors, instead of a row a run."
)
def export(results: str, summary: bool) -> None:
    """Print the finished runs as CSV."""
    from hpcring.analysis.csv import write_csv
    from hpcring.storage.results import load

    loaded = load(results)
    if not loaded.complete:
        logging.getLogger(__name__).warning(
            "%s is partial: %d of %d runs", results, loaded.done, loaded.total
        )
    if summary:
        from hpcring.analysis.ensemble import summarize

        write_csv(summarize(loaded), sys.stdout)
    else:
        write_csv(loaded.runs, sys.stdout)
