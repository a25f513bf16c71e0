"""One run, from arrays to arrays."""

import hashlib
import operator
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from hpcring.errors import InputError
from hpcring.integrate.methods import DEFAULT_METHOD, methods
from hpcring.integrate.protocol import Protocol, make_protocol
from hpcring.integrate.three_body.step import STRIP
from hpcring.jit.compiler import cache_directory, require_compiler, why_no_cache
from hpcring.jit.engine import Engine
from hpcring.model.arguments import positive, ring_array
from hpcring.model.frequencies import noise_keys
from hpcring.model.phases import TURN, to_radians
from hpcring.observe.batch import Batch
from hpcring.observe.observables import twist
from hpcring.observe.recorders.activity import SlipActivity
from hpcring.observe.recorders.base import Recorder
from hpcring.observe.recorders.raster import SlipRaster
from hpcring.observe.recorders.trajectory import Trajectories

_SLICE = 50_000_000  # site-steps between looks at Ctrl-C


@dataclass(frozen=True)
class Trajectory:
    """Samples from the measuring window. `phases` and `velocity` have a row a time and a column a site."""

    time: np.ndarray
    sites: np.ndarray
    phases: np.ndarray
    velocity: np.ndarray


@dataclass(frozen=True)
class Activity:
    """Bins of time, from 0 to the end of the run. The opening of the measuring window is one of the edges."""

    edges: np.ndarray
    slips: np.ndarray
    active: np.ndarray  # how many sites slipped in each bin


@dataclass(frozen=True)
class Raster:
    """`slips` has a row for each bin of time and a column for each bin of sites."""

    edges: np.ndarray
    site_edges: np.ndarray
    slips: np.ndarray


@dataclass(frozen=True)
class Simulation:
    """The outcome of `simulate`. Arrays have one value a site; means are over the measuring window."""

    phases: np.ndarray = field(repr=False)  # at the end, in [0, 2π)
    F: np.ndarray = field(repr=False)  # the time mean of v²
    mean_velocity: np.ndarray = field(repr=False)
    variance: np.ndarray = field(repr=False)
    locked: bool  # proven by the certificate
    lock_time: float  # NaN if not proven
    winding: int
    velocity: float
    ipr: float
    variance_ipr: float
    slips: int
    order: float
    gradient_order: float
    step: float
    trajectory: Trajectory | None = field(repr=False)
    activity: Activity | None = field(default=None, repr=False)
    last_slip: np.ndarray | None = field(default=None, repr=False)  # NaN at a site that never slipped
    raster: Raster | None = field(default=None, repr=False)

    @property
    def twist(self) -> int | None:
        """q, if the run ends in the twisted state θ_i = 2πq i/N."""
        return None if np.isnan(q := twist(self.phases[None] / TURN)[0]) else int(q)


def simulate(
    omega: ArrayLike,
    phases: ArrayLike,
    transient: float = 0.0,
    measure: float = 100.0,
    step: float | None = None,
    coupling: float = 1.0,
    stop_when_locked: bool = False,
    *,
    sample_every: float | None = None,
    sample_sites: Sequence[int] | None = None,
    threads: int = 1,
    activity: bool | Mapping[str, int] = False,
    raster: bool | Mapping[str, int] = False,
    method: str = "rk4",
    tolerance: float | None = None,
    pairwise: float = 0.0,
    range: int = 1,
    lag: float = 0.0,
    noise: float = 0.0,
    kernel: str = "symmetric",
    seed: int | None = None,
) -> Simulation:
    """Integrate dθ_i/dt = ω_i + K sin(θ_{i+1} − 2θ_i + θ_{i−1}), or a general ring, from `phases` in radians.

    The run lasts transient + measure. A given `step` is used as it is, shortened only to fit each window;
    the default is chosen from the frequencies. With `stop_when_locked`, a ring that is proven to lock
    stops and reports its exact final state, with phases up to a common rotation. `sample_every` asks for a
    trajectory, of `sample_sites` or of all. `activity` and `raster` count slips from time zero; each is True
    or its settings, as in a config. `activity` also fills `last_slip`. `method="fast"` takes a `tolerance`
    in place of a step; see docs/fast.md. docs/general.md has the equation with `pairwise`, `range`, `lag`,
    `noise` and `kernel`.

    One `seed` always gives the same noise, from the start of the call. Without one, the seed is drawn from
    `omega` and `phases`: the same call repeats itself, and one that goes on from another has fresh noise.
    """
    require_compiler()
    omega, phases = ring_array(omega, "omega"), ring_array(phases, "phases")
    size = len(omega)
    if len(phases) != size:
        raise InputError(f"omega has {size} sites and phases has {len(phases)}. Give one of each a site")
    sites = None if sample_sites is None else tuple(map(operator.index, sample_sites))
    if sites is not None and not (sites and 0 <= min(sites) <= max(sites) < size):
        raise InputError(f"sample_sites must name at least one site, from 0 to {size - 1}")
    if threads < 1:
        raise InputError(f"threads is {threads}. Give at least 1")
    if seed is not None and not (isinstance(seed, Integral) and 0 <= int(seed) < 2**63):
        raise InputError(f"seed is {seed!r:.60}. Give a whole number from 0 to 2^63 − 1")
    protocol = make_protocol(
        transient=float(transient),
        measure=float(measure),
        step=None if step is None else float(step),
        coupling=float(coupling),
        stop_when_locked=bool(stop_when_locked),
        method=method,
        tolerance=None if tolerance is None else positive(tolerance, "tolerance"),
        pairwise=pairwise,
        range=range,
        lag=lag,
        noise=noise,
        kernel=kernel,
    )
    protocol.model.check_size(size)
    if stop_when_locked and protocol.model.why_no_certificate:
        raise InputError(f"stop_when_locked: {protocol.model.why_no_certificate}. Leave it out")
    recorders = [*_asked(SlipActivity, activity, protocol, size), *_asked(SlipRaster, raster, protocol, size)]
    if sample_every is not None:
        recorders.append(Trajectories(protocol, size, positive(sample_every, "sample_every"), sites))
    elif sites is not None:
        warnings.warn("sample_sites has no effect without sample_every. Give both", stacklevel=2)
    keys = None
    if protocol.model.noise_rate:
        keys = noise_keys(0, size, np.array([_seed_from(omega, phases) if seed is None else seed]))
    phases /= TURN
    batch, engine = Batch.start(protocol, omega[None], phases[None], np.inf, recorders, keys), Engine(threads)
    while not batch.done:
        batch.advance(engine, _SLICE)
    finished = batch.finish()
    values = {name: column[0].item() for name, column in finished.columns.items()}
    if count := values["unresolved"]:
        sites_turn = "1 site turns" if count == 1 else f"{count} sites turn"
        cure = "Leave it out, or shorten it" if step else "Give a shorter `step`"
        warnings.warn(
            f"{sites_turn} too fast for a step of {step or values['step']:g}. {cure}",
            RuntimeWarning,
            stacklevel=2,
        )
    records = {table: {k: v[0] for k, v in columns.items()} for table, columns in finished.records.items()}
    ending, profiles = finished.ending, finished.ending.profiles
    scalars = (
        "lock_time",
        "winding",
        "velocity",
        "ipr",
        "variance_ipr",
        "slips",
        "order",
        "gradient_order",
        "step",
    )
    return Simulation(
        phases=to_radians(profiles.turns[0]),
        F=profiles.F[0],
        mean_velocity=profiles.mean_velocity[0],
        variance=profiles.variance[0],
        locked=bool(values["locked"]),
        trajectory=Trajectory(**records["trajectories"]) if "trajectories" in records else None,
        activity=Activity(**records["activity"]) if "activity" in records else None,
        last_slip=ending.by_site(ending)["last_slip"][0] if "activity" in records else None,
        raster=Raster(**records["rasters"]) if "rasters" in records else None,
        **{name: values[name] for name in scalars},
    )


def _seed_from(omega: np.ndarray, phases: np.ndarray) -> int:
    digest = hashlib.sha256(omega.data)
    digest.update(phases.data)
    return int.from_bytes(digest.digest()[:8]) >> 1


def _asked(
    kind: type[Recorder], given: bool | Mapping[str, int] | None, protocol: Protocol, size: int
) -> list[Recorder]:
    if not isinstance(given, Mapping):
        if given not in (None, False, True):
            raise InputError(f"{kind.key} is {given!r}. Give True, or a dict of settings")
        return _asked(kind, {}, protocol, size) if given else []
    names = [setting.name for setting in kind.settings() if setting.type is int]
    for name, value in given.items():
        if name not in names:
            raise InputError(f"{kind.key} has no setting {name!r}. Choose from: {', '.join(names)}")
        if not (isinstance(value, Real) and 1 <= value < 2**63 and value % 1 == 0):
            raise InputError(f"{kind.key}.{name} is {value!r}. Give a whole number of at least 1")
    recorder = kind(protocol, size, **{name: int(value) for name, value in given.items()})
    try:
        recorder.check()
    except InputError as error:
        raise InputError(str(error).removeprefix("record.")) from None
    return [recorder]


def kernels_cached(kernels: str = DEFAULT_METHOD) -> bool:
    """Whether the compiled kernels of this name, which is some method's `kernels`, are all on disk."""
    directory = cache_directory()
    return directory is not None and not why_no_cache() and (directory / f"complete-{kernels}").exists()


def compile_kernels(kernels: str = DEFAULT_METHOD) -> None:
    """Compile all that a run with these kernels can call, by making short runs: rk4, fast or general."""
    example = next(kind.example for kinds in methods().values() for kind in kinds if kind.kernels == kernels)
    for size in (3, STRIP + 1):
        simulate(np.zeros(size), np.arange(size) ** 2, measure=2, activity=True, raster=True, **example)
    simulate(np.zeros(3), np.zeros(3), stop_when_locked=True, **example)
    if (directory := cache_directory()) and not why_no_cache():
        with suppress(OSError):
            (directory / f"complete-{kernels}").touch()
