"""`hpcring plan`: checks a config, and prints what its sweep will cost, without running it.

The estimates come from `sweep/costs.py`.
"""

import logging
from collections import Counter
from pathlib import Path

import click

from hpcring.cli.options import FROM
from hpcring.cli.printing import echo


@click.command(short_help="Check a config, and say what it will cost.")
@click.argument("config")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("-o", "--output", default="results.h5", metavar="OUT.h5", help="Show the free disk there.")
@FROM
def plan(config: str, as_json: bool, output: str, origin: Path | None) -> None:
    """Check CONFIG, and print its runs, core-hours, memory and disk.

    The plan may be meant for a cluster, so it is printed whether or not the sweep fits this machine.
    """
    import json

    from hpcring.analysis.goals import Question
    from hpcring.sweep import costs
    from hpcring.sweep.extending import ShorterSweep
    from hpcring.sweep.leg import read_sweep
    from hpcring.sweep.notices import (
        config_warnings,
        describe_certificate,
        describe_observables,
        describe_step,
        equation_of,
    )
    from hpcring.sweep.resource_checks import disk_bytes, room_for

    asked = read_sweep(config, output, origin)
    sweep, question = asked.outline, Question.of(asked.config.resolved())
    for warning in config_warnings(asked):
        logging.getLogger(__name__).warning("%s", warning)
    # With --from, the time that the old runs have already covered costs nothing.
    estimate = costs.plan(sweep, ShorterSweep(asked, origin).head_start) if origin else costs.plan(sweep)
    ranks = asked.config.slurm.tasks
    disk = disk_bytes(asked, ranks).total()
    if as_json:
        further = {"runs": asked.total, "equation": equation_of(sweep), "disk_bytes": disk}
        click.echo(json.dumps(vars(estimate) | further, indent=2))
        return
    folder, room = room_for(Path(output).resolve())
    sizes: Counter[int] = Counter()  # the number of runs at each N
    for block in asked.blocks:
        sizes[block.size] += block.stop - block.first
    lines = {
        "equation": equation_of(sweep),
        **({"goal": str(question)} if question else {}),
        "runs": f"at most {asked.total}; the costs below are for that many" if question else f"{asked.total}",
        "sizes": ", ".join(f"{size} ({runs} runs)" for size, runs in sizes.items()),
        # An axis that scales with N is shown for the largest size.
        **{name: _values(values) for name, values in sweep.config.grid.axes_at(max(sizes)).items()},
    }
    lines.pop(asked.searched or "", None)  # the goal says its range
    # Whether locking can be proven goes without saying for the paper's ring, and for a threshold sweep.
    if sweep.dynamic and not sweep.config.is_default_model:
        lines["certificate"] = describe_certificate(sweep)
        lines["slip angle"] = asked.config.definitions.slip_angle
    if sweep.dynamic:
        lines["step"] = describe_step(sweep)
    if observed := describe_observables(sweep):
        lines["observed"] = observed
    lines["core-hours"] = f"{estimate.core_hours:.3g} ({_time(estimate.core_hours)} on one core)"
    if estimate.most_core_hours > estimate.core_hours:
        lines["core-hours"] += f"; {estimate.most_core_hours:.3g} if no run locks"
    if sweep.config.time.stop_when:
        lines["core-hours"] += " if no run stops early"
    # Each rank should have four times the longest run to do, so that few are idle at the end. A goal's first
    # round should keep them all busy.
    at_once = min(1, question.first_round / question.goal.most_runs) if question else 1 / 4
    lines |= {
        "longest": f"{_time(estimate.longest_hours)} for one {'chain of runs' if sweep.chained else 'run'}",
        "useful ranks": f"up to {max(1, int(at_once * estimate.core_hours / estimate.longest_hours))}",
        "memory": f"{_bytes(estimate.rank_bytes)} a rank, {_bytes(estimate.master_bytes)} on rank 0",
        "disk": f"{_bytes(estimate.result_bytes)} of results, and {_bytes(disk)} while it runs on "
        + (f"{ranks} ranks" if ranks > 1 else "one rank"),
        "free here": f"{_bytes(room)} in {folder}",
    }
    for name, text in lines.items():
        echo(f"{name + ':':14}{text}")
    click.echo(
        f"Times assume {costs.SITE_STEP * 1e9:g} ns a site and step; `hpcring doctor` measures this machine."
    )


def _values(values: list[float]) -> str:
    if len(values) > 1:
        return f"{len(values)} values from {values[0]:g} to {values[-1]:g}"
    return f"{values[0]:g}"


def _time(hours: float) -> str:
    """A duration in words, in the largest unit of which it has at least two."""
    for unit, length in (("days", 24), ("h", 1), ("min", 1 / 60)):
        if hours >= 2 * length:
            return f"{hours / length:.3g} {unit}"
    return f"{hours * 3600:.3g} s"


def _bytes(count: float) -> str:
    from tqdm import tqdm

    return tqdm.format_sizeof(count, "B")
