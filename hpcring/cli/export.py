"""`hpcring export`: prints one of the tables of a results file as CSV, on standard output."""

import logging
import sys

import click

log = logging.getLogger(__name__)


@click.command(short_help="Print results as CSV.")
@click.argument("results", metavar="OUT.h5")
@click.option("--summary", is_flag=True, help="Print means and errors, in one row for each grid point.")
@click.option("--activity", is_flag=True, help="Print the slip rate, in one row for each point and time bin.")
@click.option(
    "--series", metavar="NAME", help="Print an observable's mean, in one row for each point and time."
)
@click.option("--goal", is_flag=True, help="Print what the goal has found, in one row for each N or point.")
@click.option("--observable", metavar="NAME", help="Add the averages of this column to the summary.")
def export(
    results: str,
    summary: bool,
    activity: bool,
    series: str | None,
    observable: str | None,
    goal: bool,
) -> None:
    """Print the finished runs as CSV, in one row for each run. The sweep may still be running."""
    from hpcring.analysis.activity import activity_table
    from hpcring.analysis.ensemble import summarize
    from hpcring.analysis.goals import goal_table
    from hpcring.analysis.pooling import pool
    from hpcring.analysis.results import load
    from hpcring.analysis.series import series_table
    from hpcring.storage.layout import done_of_total
    from hpcring.tables.csv import write_csv

    chosen = {
        "--summary": summary or observable,
        "--activity": activity,
        "--series": series is not None,
        "--goal": goal,
    }
    if len(flags := [flag for flag, given in chosen.items() if given]) > 1:
        raise click.UsageError(f"{flags[0]} and {flags[1]} are two tables. Ask for one at a time.")
    loaded = load(results)
    if not loaded.complete:
        log.warning(
            "%s is partial: %s runs", results, done_of_total(loaded.done, loaded.total, loaded.config)
        )
    if goal:
        write_csv(goal_table(loaded), sys.stdout)
    elif activity:
        write_csv(activity_table(pool([loaded])), sys.stdout)
    elif series is not None:
        write_csv(series_table(pool([loaded]), series), sys.stdout)
    else:
        write_csv(summarize(pool([loaded]), observable) if flags else loaded.runs, sys.stdout)
