"""Generates the code that finds slips, which are the passages of a slip angle through π.

A slip sets a bit in the site's `marks`. Looking twice at the same phases finds nothing the second time, so it
does not matter to any result where a run is paused.

If a run *keeps its angles*, each is followed from the middle of the well that it is in, and slips when it is
too far from there. With noise that is well beyond π. Otherwise the angle has no constant and is simply
wrapped. A slip is then a jump by more than half a turn, and a run needs nothing but its phases to go on.
"""

from hpcring.engine.emitting.values import Condition, Integer, Value
from hpcring.engine.emitting.waves import Complex
from hpcring.engine.rk4.sites import Sites
from hpcring.engine.slips import BITMAP

_LEAST_ORDER = 1e-6  # below this order parameter, rounding errors would shake the mean phase
_GRID = 2.0**44  # the points in a turn to which the mean phase is then rounded


def mark_slips(sites: Sites) -> None:
    """Mark the slips of the step before the present one, which has led to the array `phases`.

    Before the first step of a job there is none to mark, and the angles are only brought up to date.
    """
    slip_angle, job = sites.scheme.slip_angle, sites.job
    position = ((sites.step - job.origin - 1) * slip_angle.slots) & (BITMAP - 1)
    bit = (sites.step > job.origin).choose(sites.code.integer(1) << position, 0)
    angles = [sites.angle("phases", stencil).fixed for stencil in slip_angle.stencils]
    with sites.code.when(job.watching > 0):
        for direction, angle in enumerate(angles):
            name, before = ("angle", direction), sites.load(("angle", direction))
            if sites.scheme.keeps_angles:
                now = angle + _constant(sites, direction)
                sites.store(name, now := now - (now - before).rounded())
                slipped = abs(now) > sites.number("slip")
                with sites.code.when(slipped.anywhere(), likely=False):
                    sites.store(name, slipped.choose(now.wrapped(), now))
                    _mark(sites, slipped, bit << direction)
            else:
                sites.store(name, now := angle.wrapped())
                _mark(sites, abs(now - before) > 0.5, bit << direction)


def _mark(sites: Sites, slipped: Condition, bit: Integer) -> None:
    sites.store("marks", (sites.load("marks").as_bits() | slipped.choose(bit, 0)).as_number())


def _constant(sites: Sites, direction: int) -> Value:
    """What is added to a slip angle's phases to measure it from the middle of a well."""
    angle = sites.scheme.slip_angle
    constant = sites.load(("well", direction)) if angle.by_site else sites.number("slip_offset")
    return constant - sites.by_run("mean_phase") if angle.from_mean else constant


def find_mean_phase(sites: Sites) -> None:
    """Store the argument of the mean field. If that has vanished, the mean phase turns with the first site.

    It is then put on a fine grid, so that finding it again after a pause changes no bit.
    """
    scheme, angle = sites.scheme, sites.scheme.slip_angle

    def at_first_site(array: object) -> Value:
        first = sites.integer("packs").as_pointer().load_integer()
        return (sites.pointer(array) + first).load(scheme.runs)

    x, y = (sites.by_run(("field", angle.mean_harmonic, part)) for part in (0, 1))
    least = sites.constant("least field", lambda equation: (_LEAST_ORDER * equation.sites) ** 2)
    constant = at_first_site(("well", 0)) if angle.by_site else sites.number("slip_offset")
    following = at_first_site("phases").fma(angle.mean_harmonic, constant) - at_first_site(("angle", 0))
    following = ((following * _GRID).rounded() * (1 / _GRID)).wrapped()
    phase = (x.fma(x, y * y) > least).choose(Complex(x, y).argument(), following)
    sites.pointer("mean_phase").store(phase.lanes(range(scheme.runs)))
