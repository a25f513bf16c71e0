"""`hpcring status`: prints the progress of a sweep, and the history of its legs (its launches).

It also says whether the rings had settled, which `analysis/settling.py` tests. It only reads the results file
and its checkpoints.
"""

from typing import Any

import click

from hpcring.cli.printing import echo


@click.command(short_help="Say how far a sweep is.")
@click.argument("results", metavar="OUT.h5")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def status(results: str, as_json: bool) -> None:
    """Say how far a sweep is, why each leg (each launch) stopped, and whether the rings had settled.

    It is safe to call while the sweep runs.
    """
    import json

    from tqdm import tqdm

    from hpcring.analysis.goals import Question, answers_of, overview, shortfalls
    from hpcring.analysis.pooling import pool
    from hpcring.analysis.results import load
    from hpcring.storage.layout import done_of_total
    from hpcring.storage.status import read_status

    state = read_status(results)
    loaded = load(results)
    pooled, answers = pool([loaded]), answers_of(loaded)
    state["estimates"] = state["estimates"] or overview(answers)
    state["shortfalls"] = shortfalls(answers) if state["complete"] else []
    settling = pooled.settling
    names = ("N", "direction", *pooled.points.axes)
    state["unsettled"] = [dict(zip(names, key, strict=True)) for key in settling.unsettled]
    if as_json:
        click.echo(json.dumps(state, indent=2))
        return
    saved = done_of_total(state["done"], state["total"], loaded.config)
    click.echo(f"{results}: {_condition(state)}; {saved} runs saved")
    if state["stalled"]:
        click.echo(state["stalled"])
    elif state["partial"] and state["done"] >= state["total"]:
        cure = "" if state["running"] else " Run the same command again to write them there."
        click.echo(f"They are in the checkpoint folder, and not yet all in {results}.{cure}")
    elif state["running"]:
        line = f"{state['computed']} computed"
        if state["seconds_left"] is not None:
            line += f", about {tqdm.format_interval(state['seconds_left'])} left"
        click.echo(line)
    if question := Question.of(loaded.config):
        echo("\n  ".join([f"goal: {question}", *state["estimates"], *state["shortfalls"]]))
    for number, leg in enumerate(state["legs"], 1):
        reason = leg["reason"]
        if reason == "unfinished":  # the leg has not recorded its own end
            reason = "running" if state["running"] and number == len(state["legs"]) else "killed or failed"
        job = f", job {leg['job_id']}" if leg["job_id"] else ""
        cores = f"{leg['ranks']} ranks × {leg['threads']} threads"
        length = tqdm.format_interval(leg["seconds"])
        click.echo(f"leg {number}: {leg['started']}, {length}, {cores}{job}: {reason}")
    for code in dict.fromkeys(_code(leg["versions"]) for leg in state["legs"]):
        click.echo(f"made by {code}")
    if settling.verdict:
        click.echo("\n  ".join([f"not settled: {settling.verdict}", *settling.reasons]))


def _condition(state: dict[str, Any]) -> str:
    if state["complete"]:
        return "finished"
    if state["stalled"]:
        return "partial, stalled"
    return "partial, running" if state["running"] else "partial, not running"


def _code(versions: dict[str, str]) -> str:
    """The version, commit and source hash of the hpcring that ran a leg, as far as they are recorded."""
    return ", ".join(
        f"{name} {versions[name]}" for name in ("hpcring", "commit", "source") if name in versions
    )
