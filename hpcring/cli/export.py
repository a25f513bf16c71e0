import logging
import sys

import click


@click.command(short_help="Print results as CSV.")
@click.argument("results", metavar="OUT.h5")
@click.option(
    "--summary",
    is_flag=True,
    help="A row a point of the grid, with means and errors, instead of a row a run.",
)
@click.option("--activity", is_flag=True, help="A row for each point and bin of time, with the slip rate.")
def export(results: str, summary: bool, activity: bool) -> None:
    """Print the finished runs as CSV."""
    from hpcring.analysis.results import load
    from hpcring.tables.csv import write_csv

    if summary and activity:
        raise click.UsageError("--summary and --activity are two tables. Ask for one at a time.")
    loaded = load(results)
    if not loaded.complete:
        logging.getLogger(__name__).warning(
            "%s is partial: %d of %d runs", results, loaded.done, loaded.total
        )
    if activity:
        from hpcring.analysis.activity import activity_table
        from hpcring.analysis.pooling import pool

        write_csv(activity_table(pool([loaded])), sys.stdout)
    elif summary:
        from hpcring.analysis.ensemble import summarize

        write_csv(summarize(loaded), sys.stdout)
    else:
        write_csv(loaded.runs, sys.stdout)
