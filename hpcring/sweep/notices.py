"""What `plan`, `run` and `submit` tell the user about a config before any work is done.

That is the equation, whether runs can be proven to lock, and warnings about settings that are allowed but
probably not meant. Everything here returns text, which the caller prints.
"""

from collections.abc import Iterator

from hpcring.config.sections import Time
from hpcring.model.equations import formula, mixed_slips
from hpcring.model.frequencies import DISTRIBUTIONS
from hpcring.sweep.grid import Sweep


def equation_of(sweep: Sweep) -> str:
    """The equation of motion that the sweep integrates, with the values of its parameters."""
    return formula([block.protocol.model for block in sweep.blocks])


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


def config_warnings(sweep: Sweep) -> Iterator[str]:
    """Yield a message for each setting that is allowed, but unlikely to do what was meant."""
    config, protocols = sweep.config, [block.protocol for block in sweep.blocks]
    yield from _without_effect(sweep)
    models = [each.model for each in protocols]
    if sweep.dynamic:
        yield from mixed_slips(models)
    for kind in dict.fromkeys(type(each) for each in models):
        yield from kind.warnings([each for each in models if type(each) is kind])
    if config.record.final_state and config.grid.continuation != "none":
        yield "record.final_state: --from cannot carry a continuation on."
    elif config.record.final_state and (uneven := [each for each in protocols if not each.even]):
        yield (
            "time: the two windows have steps of different lengths, which limits --from to a longer "
            f"measuring window. Make each a whole number of steps of {uneven[0].longest_tick:.6g}."
        )


def _without_effect(sweep: Sweep) -> Iterator[str]:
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
    if sweep.chained and all(len(grid.deltas_at(size)) == 1 for size in grid.N):
        others = f" It does not run along {' or '.join(sweep.axes)}." if sweep.axes else ""
        yield f"grid.continuation: it carries the state along delta, but grid.delta has one value.{others}"
    if isinstance(grid.seeds, dict) and (unused := sorted(set(grid.seeds) - set(grid.N))):
        yield f"grid.seeds: its count for N = {unused[0]} has no effect, since grid.N lacks that size."
    if any(len(block.seeds) > 1 for block in sweep.blocks) and not _draws_numbers(sweep):
        yield "grid.seeds: nothing in this sweep is random, so all seeds give the same run. Use one."
    for each in sweep.blocks[0].recorders:
        if not any(each.covers(block.seeds).any() for block in sweep.blocks):
            yield f"record.{each.key}: it covers none of the grid's seeds, so it records nothing."


def _draws_numbers(sweep: Sweep) -> bool:
    """Whether anything in a run depends on its seed."""
    config = sweep.config
    if not sweep.dynamic:
        return not config.model.frequencies
    disordered = not config.model.frequencies and any(block.delta.any() for block in sweep.blocks)
    noisy = any(block.protocol.model.noise_rate for block in sweep.blocks)
    return bool(disordered or noisy or config.start.state == "random" or config.start.noise)
