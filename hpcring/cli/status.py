import click


@click.command(short_help="Say how far a sweep is.")
@click.argument("results", metavar="OUT.h5")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def status(results: str, as_json: bool) -> None:
    """Say how far a sweep is, why each leg stopped, and whether its rings had settled. Safe while it runs."""
    import json

    from tqdm import tqdm

    from hpcring.analysis.pooling import pool
    from hpcring.analysis.results import load
    from hpcring.storage.status import read_status

    state, pooled = read_status(results), pool([load(results)])
    settling, names = pooled.settling, ("N", "direction", *pooled.points.axes)
    state["unsettled"] = [dict(zip(names, key, strict=True)) for key in settling.unsettled]
    if as_json:
        click.echo(json.dumps(state, indent=2))
        return
    doing = "stalled" if state["stalled"] else "running" if state["running"] else "not running"
    word = "finished" if state["complete"] else f"partial, {doing}"
    click.echo(f"{results}: {word}; {state['done']} of {state['total']} runs saved")
    if state["stalled"]:
        click.echo(state["stalled"])
    elif state["partial"] and state["done"] >= state["total"]:
        cure = "" if state["running"] else " Run the same command again to write them there."
        click.echo(f"They are in the checkpoint folder, and not yet all in {results}.{cure}")
    elif state["running"]:
        left = (
            ""
            if state["seconds_left"] is None
            else f", about {tqdm.format_interval(state['seconds_left'])} left"
        )
        click.echo(f"{state['computed']} computed{left}")
    for number, leg in enumerate(state["legs"], 1):
        reason = leg["reason"]
        if reason == "unfinished":
            reason = "running" if state["running"] and number == len(state["legs"]) else "killed or failed"
        job = f", job {leg['job_id']}" if leg["job_id"] else ""
        cores = f"{leg['ranks']} ranks × {leg['threads']} threads"
        length = tqdm.format_interval(leg["seconds"])
        click.echo(f"leg {number}: {leg['started']}, {length}, {cores}{job}: {reason}")
    for code in dict.fromkeys(_code(leg["versions"]) for leg in state["legs"]):
        click.echo(f"made by {code}")
    if settling.verdict:
        click.echo("\n  ".join([f"not settled: {settling.verdict}", *settling.reasons]))


def _code(versions: dict[str, str]) -> str:
    return ", ".join(
        f"{name} {versions[name]}" for name in ("hpcring", "commit", "source") if name in versions
    )
