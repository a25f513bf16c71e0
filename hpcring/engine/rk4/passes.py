"""Generates the passes over the sites, and compiles them into the `Kernel` of a scheme."""

from collections.abc import Callable
from functools import lru_cache

from hpcring.engine.emitting.machine_code import compile_function
from hpcring.engine.emitting.values import Value
from hpcring.engine.emitting.waves import Complex
from hpcring.engine.rk4 import noise
from hpcring.engine.rk4.long_sums import add_to_subtotals
from hpcring.engine.rk4.scheme import Scheme
from hpcring.engine.rk4.sites import Names, Sites
from hpcring.engine.rk4.slips import find_mean_phase, mark_slips
from hpcring.engine.rk4.velocity import powers, ripple, velocity

Generator = Callable[[Sites], None]


def begin(sites: Sites) -> None:
    """Prepare the first stage from phases that have just been copied in."""
    with sites.each_pack():
        sites.store("marks", sites.code.zeros(sites.scheme.pack))
        _store_waves(sites, sites.load("phases").wrapped())


def look_for_slips(sites: Sites) -> None:
    with sites.each_pack(with_tangents=False):
        mark_slips(sites)


def first_stage(sites: Sites) -> None:
    """RK4's first stage also marks the slips of the step before, and adds the velocity to the sums."""
    with sites.each_pack():
        mark_slips(sites)
        v = velocity(sites, "phases")
        # An averaged site has no wave, and so feels no mean field. Here it gets what that would do to it in a
        # turn: a variance, and a mean velocity that is slower by the variance over its frequency.
        variance = _missing_variance(sites)
        # The factor 6 makes up for this stage's share of the step.
        sites.store("slope", sites.load("slowing").fma(variance * -6.0, v) if variance else v)
        _prepare_next_stage(sites, v.fma(sites.number("ahead"), _kicked_phases(sites)))
        with sites.code.when(sites.job.measuring > 0):
            v = _slowed(sites, v.fixed, variance) * sites.number("per_unit")
            sites.store("sums", sites.load("sums") + v)
            squares = v.fma(v, sites.load("squares"))
            if variance:
                squares = (1.0 - sites.load("resolved")).fma(variance.fixed, squares)
            sites.store("squares", squares)


def middle_stage(sites: Sites) -> None:
    with sites.each_pack():
        v = velocity(sites, "trial")
        sites.store("slope", v.fma(2.0, sites.load("slope")))
        _prepare_next_stage(sites, v.fma(sites.number("ahead"), _kicked_phases(sites)))


def last_stage(sites: Sites) -> None:
    with sites.each_pack():
        slope = sites.load("slope") + velocity(sites, "trial")
        moved = slope.fma(sites.number("ahead"), _kicked_phases(sites))
        sites.store("phases", phases := moved.wrapped())
        if sites.scheme.unwraps:
            sites.store("whole_turns", sites.load("whole_turns") + (moved.fixed - phases.fixed))
        _store_waves(sites, phases)


def probe(sites: Sites) -> None:
    """Add to the sums what follows from the velocities near the phases, and leave the phases alone.

    Stage 0 finds the velocity v, and each later one the velocity u a little way along v. With the numbers
    a = `weight` and b = `change_weight`, this adds a v + b (u − v) and a v² + 2b v (u − v) to the two sums.
    """
    with sites.each_pack(with_tangents=False):
        u = _slowed(sites, velocity(sites, "trial"), _missing_variance(sites))
        with sites.code.when(sites.call.stage.equals(0)):
            sites.store("slope", u)
        v, per_unit = sites.load("slope"), sites.number("per_unit")
        share, change = v * sites.number("weight"), (u - v) * sites.number("change_weight")
        sites.store("sums", (share + change).fma(per_unit, sites.load("sums")))
        square = change.fma(2.0, share) * v
        sites.store("squares", square.fma(per_unit * per_unit, sites.load("squares")))
        _prepare_next_stage(sites, v.fma(sites.number("ahead"), sites.load("phases")))


def _missing_variance(sites: Sites) -> Value | None:
    return ripple(sites) if sites.scheme.averages and sites.scheme.mean_fields else None


def _slowed(sites: Sites, v: Value, variance: Value | None) -> Value:
    return sites.load("slowing").fma(-variance.fixed, v) if variance else v


def _kicked_phases(sites: Sites) -> Value:
    phases = sites.load("phases")
    return noise.kicks(sites).fma(sites.number("kick_share"), phases) if sites.scheme.noisy else phases


def _prepare_next_stage(sites: Sites, trial: Value) -> None:
    if sites.scheme.stored_waves:
        _store_waves(sites, trial.wrapped())
    else:
        sites.store(("next", "trial"), trial)


def _store_waves(sites: Sites, phases: Value) -> None:
    """Store the waves of these wrapped phases, and add them to the mean fields."""
    scheme = sites.scheme
    if not scheme.stored_waves:
        return
    wave = Complex.of_angle(phases)
    if scheme.averages:
        wave = wave.times(Complex(sites.load("resolved"), None))
    power = powers(wave, on_circle=scheme.form.has_neighbours)
    for harmonic in scheme.stored_waves:
        for part, values in enumerate(power(harmonic).parts):
            sites.store(("next", ("wave", harmonic, part)), values)
    for harmonic in scheme.mean_fields:
        for part, values in enumerate(power(harmonic).parts):
            add_to_subtotals(sites, ("subtotals", harmonic, part), values)


class Kernel:
    """The address of each pass of one scheme, by the function that generates it. `kernel_for` makes it."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.names = scheme, Names()
        self.addresses: dict[Generator, int] = {}
        generators: list[Generator] = [begin, look_for_slips, first_stage, middle_stage, last_stage, probe]
        generators += [noise.draw_kicks] if scheme.noisy else []
        generators += [find_mean_phase] if scheme.slip_angle.from_mean else []
        for generate in generators:
            generate(sites := Sites(scheme, self.names))
            self.addresses[generate] = compile_function(sites.code)


@lru_cache(64)
def kernel_for(scheme: Scheme) -> Kernel:
    return Kernel(scheme)
