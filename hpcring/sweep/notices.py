"""What `plan`, `run` and `submit` tell the user about a config before any work is done.

That is the equation, whether runs can be proven to lock, and warnings about settings that are allowed but
probably not meant. Everything here returns text, which the caller prints.
"""

import math
from collections.abc import Iterator
from typing import Any

from hpcring.config.definitions import Definitions
from hpcring.config.sections import Time
from hpcring.model.description import describe
from hpcring.model.frequencies import DISTRIBUTIONS
from hpcring.model.language.syntax import parse
from hpcring.model.model import unused_parameters
from hpcring.model.ring import ring_warnings
from hpcring.model.slips import WINDING
from hpcring.observe.series.base import Observable
from hpcring.sweep.costs import most_substeps
from hpcring.sweep.grid import Sweep


def equation_of(sweep: Sweep) -> str:
    """The equation of motion that the sweep integrates, with the values of its parameters."""
    model = sweep.config.model
    taken = {name: [value] for name, value in (model.declared | model.parameters).items()}
    return str(
        describe(taken | {name: [block.values[name] for block in sweep.blocks] for name in sweep.axes})
    )


def describe_certificate(sweep: Sweep) -> str:
    """Say for which runs there is a certificate, which is a proof that a ring stays locked, and why not."""
    lacking = [block for block in sweep.blocks if block.protocol.model.why_no_certificate]
    if not lacking:
        return "holds for all runs"
    runs = sum(block.stop - block.first for block in lacking)
    share = "none" if runs == sweep.total else f"none for {runs} of {sweep.total} runs"
    reasons = {block.protocol.model.why_no_certificate for block in lacking}
    since = "since, for example," if len(reasons) > 1 else "since"
    return f"{share}, {since} {lacking[0].protocol.model.why_no_certificate}"


def describe_step(sweep: Sweep) -> str:
    """The range of the steps that the runs are expected to take."""
    longest = max(block.protocol.longest_tick for block in sweep.blocks)
    shortest = min(block.protocol.longest_tick / most_substeps(sweep, block) for block in sweep.blocks)
    return (
        f"{longest:.3g}"
        if shortest == longest
        else f"a base step of {longest:.3g}, divided down to {shortest:.3g}"
    )


def describe_observables(sweep: Sweep) -> str:
    """Each observable with its number of samples in the last run, or "" if there is none."""
    observables = [each for each in sweep.blocks[-1].recorders if isinstance(each, Observable)]
    counts = {each.name: len(each.ticks) - each.spans_time for each in observables}
    return ", ".join(
        f"{name} ({count:,} sample{'' if count == 1 else 's'})" for name, count in counts.items()
    )


def config_warnings(sweep: Sweep) -> Iterator[str]:
    """Yield a message for each setting that is allowed, but unlikely to do what was meant."""
    if sweep.config.goal and not _draws_numbers(sweep.outline) and not sweep.searched:
        yield "goal: nothing in this sweep is random, so all seeds give the same run. Remove it."
    yield from _without_effect(sweep.outline, chooses_seeds=not sweep.config.goal)
    config, protocols = sweep.config, [block.protocol for block in sweep.outline.blocks]
    if config.definitions != Definitions(config.definitions.slip_angle) or (
        config.definitions.slip_angle == WINDING != config.model.slips_name
    ):
        yield (
            "an earlier release began this sweep, and it keeps that release's definitions. CHANGELOG.md says "
            "which of its columns are better computed again, in a new file."
        )
    yield from ring_warnings([each.model.ring for each in protocols if each.model.ring])
    if config.record.final_state and config.grid.continuation != "none":
        yield "record.final_state: --from cannot carry a continuation on."
    elif config.record.final_state and (uneven := [each for each in protocols if not each.even]):
        yield (
            "time: the two windows have steps of different lengths, which limits --from to a longer "
            f"measuring window. Make each a whole number of steps of {uneven[0].longest_tick:.6g}."
        )


def _without_effect(sweep: Sweep, *, chooses_seeds: bool) -> Iterator[str]:
    config = sweep.config
    model, grid = config.model, config.grid
    if not sweep.dynamic and config.time.model_dump() != Time().model_dump():
        yield "time: it has no effect, since a threshold sweep integrates nothing. Remove it."
    if not sweep.dynamic and model.largest_counted != DISTRIBUTIONS[model.distribution].cutoff:
        yield "model.cutoff: it has no effect on a threshold, for which every site counts. Remove it."
    if model.frequencies and model.distribution != "uniform":
        yield (
            "model.distribution: model.frequencies gives the frequencies, so this chooses only the default "
            "of model.cutoff."
        )
    if model.frequencies and model.sampling != "random":
        yield "model.sampling: it has no effect, since model.frequencies gives the frequencies. Remove it."
    yield from (f"model.{each}" for each in unused_parameters(model.declared, model.parameters))
    if _lacks_omega(model.declared) and any(block.delta.any() for block in sweep.blocks):
        yield "grid.delta: it has no effect, since model.equation has no omega. Add omega, or set delta to 0."
    if sweep.chained and all(len({value for _, value in path}) == 1 for path in sweep.paths().values()):
        others = [name for name in ("delta", *sweep.axes) if name != sweep.along]
        cure = (
            f" To follow another axis, write {{along: {others[-1]}, direction: {grid.continuation}}}."
            if others
            else ""
        )
        axis = sweep.along
        yield f"grid.continuation: it carries the state along {axis}, but grid.{axis} has one value.{cure}"
    if isinstance(grid.seeds, dict) and (unused := sorted(set(grid.seeds) - set(grid.N))):
        yield f"grid.seeds: its count for N = {unused[0]} has no effect, since grid.N lacks that size."
    if chooses_seeds and any(len(block.seeds) > 1 for block in sweep.blocks) and not _draws_numbers(sweep):
        yield "grid.seeds: nothing in this sweep is random, so all seeds give the same run. Use one."
    if sweep.chained and config.time.stop_when:
        yield "time.stop_when: each run of a continuation starts from a stop, and may stop at once."
    for request in config.observe:
        if request.settings.get("every", math.inf) < (tick := sweep.blocks[0].protocol.longest_tick) / 1.5:
            yield f"observe.{request.name}.every: it is rounded up to the base step, {tick:.3g}."
        if request.settings.get("every", 0) > config.time.windows["measure"]:
            yield f"observe.{request.name}.every: it exceeds time.measure, so a mean has only one sample."
    for each in sweep.blocks[0].recorders:
        if not any(each.covers(block.seeds).any() for block in sweep.blocks):
            yield f"{each.place}: it covers none of the grid's seeds, so it records nothing."


def _lacks_omega(keys: dict[str, Any]) -> bool:
    if not keys["equation"]:
        return False
    return all(node.op != "omega" for node in parse(keys["equation"], keys["dimension"]).tree.walk())


def _draws_numbers(sweep: Sweep) -> bool:
    """Whether anything in a run depends on its seed."""
    config = sweep.config
    if not sweep.dynamic:
        return not config.model.frequencies
    disordered = not config.model.frequencies and any(block.delta.any() for block in sweep.blocks)
    noisy = any(block.protocol.model.noise_rate for block in sweep.blocks)
    return bool(disordered or noisy or config.start.state == "random" or config.start.noise)
