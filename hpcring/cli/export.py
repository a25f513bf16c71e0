"""`hpcring export`: prints one of three tables of a results file as CSV, on standard output."""

import logging
import sys

import click

log = logging.getLogger(__name__)


@click.command(short_help="Print results as CSV.")
@click.argument("results", metavar="OUT.h5")
@click.option("--summary", is_flag=True, help="Print means and errors, in one row for each grid point.")
@click.option("--activity", is_flag=True, help="Print the slip rate, in one row for each point and time bin.")
def export(results: str, summary: bool, activity: bool) -> None:
    """Print the finished runs as CSV, in one row for each run. The sweep may still be running."""
    from hpcring.analysis.results import load
    from hpcring.tables.csv import write_csv

    if summary and activity:
        raise click.UsageError("--summary and --activity are two tables. Ask for one at a time.")
    loaded = load(results)
    if not loaded.complete:
        log.warning("%s is partial: %d of %d runs", results, loaded.done, loaded.total)
    if activity:
        from hpcring.analysis.activity import activity_table
        from hpcring.analysis.pooling import pool

        write_csv(activity_table(pool([loaded])), sys.stdout)
    elif summary:
        from hpcring.analysis.ensemble import summarize

        write_csv(summarize(loaded), sys.stdout)
    else:
        write_csv(loaded.runs, sys.stdout)
