"""`hpcring validate`: runs part of a config's grid with both rk4 and the fast method, and compares them.

`sweep/validation.py` does the runs, and `analysis/agreement.py` the comparison.
"""

import click

from hpcring.cli.options import RANKS, seconds
from hpcring.errors import FAILED


@click.command(short_help="Compare the fast method with rk4 on a config's grid.")
@click.argument("config")
@click.option("-o", "--output", metavar="DIR", help="Keep the runs here. The same command then resumes.")
@click.option("--core-time", default="10m", show_default=True, metavar="TIME", help="The sample's CPU time.")
@click.option("--whole", is_flag=True, help="Run the whole grid, however long it takes, and not a sample.")
@RANKS
@click.option("--all", "everything", is_flag=True, help="Print every comparison.")
@click.option("--json", "as_json", is_flag=True, help="Print every comparison as JSON.")
def validate(
    config: str,
    output: str | None,
    core_time: str,
    whole: bool,
    ranks: int | None,
    everything: bool,
    as_json: bool,
) -> None:
    """Run a sample of CONFIG's grid with rk4 and the fast method, and say whether they agree.

    An observable agrees if its two means over seeds differ by less than 2%, or by less than the statistical
    error. The "visible bias" is the smallest bias that would have stood out from that error. The exit status
    is 1 if any observable differs.
    """
    import json

    from hpcring.analysis import agreement
    from hpcring.analysis.fit_result import plain
    from hpcring.parallel.launchers import launched
    from hpcring.parallel.signals import catching
    from hpcring.sweep import validation

    with catching():  # so that SIGTERM, too, ends in a message and status 75
        comparisons = validation.validate(
            config, output, core_time=seconds("--core-time", core_time), ranks=ranks, whole=whole
        )
    verdict = agreement.verdict(comparisons)
    if launched().rank and ranks != 1:
        return  # under a launcher, only rank 0 prints
    if as_json:
        rows = [plain(vars(each)) for each in comparisons]
        click.echo(json.dumps({"verdict": verdict, "comparisons": rows}, indent=2))
    else:
        if listed := [each for each in comparisons if everything or each.verdict != "agree"]:
            click.echo("\n".join([*agreement.details(listed), ""]))
        click.echo("\n".join(agreement.summary(comparisons)))
        click.echo(f"\n{_CONCLUSIONS[verdict]}")
    raise SystemExit(FAILED if verdict == "differ" else 0)


_CONCLUSIONS = {
    "agree": "The methods agree, within 2% or the statistical error. More --core-time shows smaller biases.",
    "undecided": "A single run cannot tell a bias from chaos. Add `start.noise`, so that seeds differ.",
    "differ": "The methods differ. Lower time.tolerance, or use rk4.",
}
