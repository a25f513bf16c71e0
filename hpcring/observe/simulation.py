"""`simulate`, which integrates one ring from arrays and returns arrays, with no config, file or MPI.

It checks its arguments and runs a batch of one run (`batch.py`), so it gives the same numbers as a sweep.
This file also has `compile_kernels`, which makes short runs so that numba compiles all that a sweep needs.
"""

import hashlib
import math
import operator
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcring.engine.methods import DEFAULT_METHOD
from hpcring.engine.methods.fast import SMALLEST_STRIDING
from hpcring.engine.protocol import Protocol, make_protocol
from hpcring.engine.threads import Engine
from hpcring.errors import InputError
from hpcring.jit.compiler import cache_directory, require_compiler, why_no_cache
from hpcring.model.arguments import frequencies_and_phases, positive
from hpcring.model.frequencies import noise_keys
from hpcring.model.model import unused_parameters
from hpcring.model.phases import TURN, to_radians
from hpcring.model.slips import tidy_name
from hpcring.observe.batch import Batch, Finished
from hpcring.observe.recorders.activity import SlipActivity
from hpcring.observe.recorders.base import Recorder
from hpcring.observe.recorders.raster import SlipRaster
from hpcring.observe.recorders.trajectory import Trajectories
from hpcring.observe.series.base import VARIANCE, Observable
from hpcring.observe.series.own import OwnObservable
from hpcring.observe.series.requests import (
    TAKEN_NAMES,
    check_names,
    observables,
    read_conditions,
    read_requests,
)
from hpcring.observe.simulation_result import Activity, Observed, Raster, Simulation, Trajectory

_SLICE = 50_000_000  # the sites × steps of one call of compiled code, during which Ctrl-C has to wait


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
    equation: str | None = None,
    parameters: Mapping[str, float] | None = None,
    boundary: str = "periodic",
    slip_angle: str | None = None,
    observe: Mapping[str, Any] | None = None,
    stop_when: Mapping[str, Mapping[str, float]] | None = None,
) -> Simulation:
    """Integrate one ring, dθ_i/dt = ω_i + K sin(θ_{i+1} − 2θ_i + θ_{i−1}), and measure it.

    The run lasts `transient` + `measure`. With `equation` it integrates your own equation instead, as
    docs/equations.md describes. The arguments `pairwise`, `range`, `lag` and `kernel` are a short way to
    write that of the general ring, which is in docs/general.md.

    Args:
        omega: The natural frequencies, one for each of at least 3 sites. An array of shape (N, N) or
            (N, N, N) makes a lattice, and the arrays of the result then have that shape too.
        phases: The phases at t = 0, in radians, in the same shape.
        transient: The time before the measuring window.
        measure: The length of the measuring window. With 0, the means are the values at the final instant.
        step: A fixed step for rk4, which must be stable: in the general ring, below 0.69/(K + |J|). It is
            shortened only to fit each window. Sites that turn too fast for it get a `RuntimeWarning`. By
            default the step is as short as the frequencies and the noise need.
        coupling: The three-body coupling K. It may be 0 if `pairwise` is not.
        stop_when_locked: Whether a ring that is proven to lock stops there and returns its exact final state,
            with phases up to a common rotation. With `sample_every` it is still integrated to the end.
        sample_every: The time between samples of the phases and velocities in the measuring window, which is
            rounded to whole base steps. It fills `trajectory` in the result.
        sample_sites: The sites to sample; by default all. Those of a lattice are numbered row by row. Without
            `sample_every` it only gets a warning.
        threads: The number of threads. More than one helps only on rings above 8,192 sites.
        activity: `True`, or settings such as the default `{"per_decade": 8}`, to count slips in logarithmic
            bins of time from t = 0. It fills `activity` and `last_slip` in the result.
        raster: `True`, or settings such as the default `{"times": 400, "sites": 2000}`, to count slips on a
            grid with that many bins of time and of sites, from t = 0. It fills `raster` in the result.
        method: `"rk4"`, or `"fast"` for the fast method of docs/fast.md, which suits large rings and long
            times. That takes a `tolerance` in place of a `step`, and no general ring.
        tolerance: The tolerance of the fast method, in radians, from 1e-5 to 0.05. By default it is 0.01.
        pairwise: The pairwise coupling J, of either sign.
        range: The number r of neighbours on each side to which a site is coupled. 2r must be below N.
        lag: The phase lag α, in radians.
        noise: The strength D of the white noise √(2D) ξ_i.
        kernel: The form of the three-body term: `"symmetric"` has sin(θ_j + θ_k − 2θ_i), and `"asymmetric"`
            has sin(2θ_j − θ_k − θ_i).
        seed: A whole number from 0 to 2^63 − 1 that chooses the noise. One seed always plays the same noise
            from the start of the call, so in a chain of calls give each its own. Without a seed, the noise
            depends on `omega` and `phases`: the same call gives the same result, and a call that starts where
            another ended gets new noise.
        equation: The right-hand side of dθ_i/dt as text, such as
            `"omega + K * mean(sin(theta[j] - theta[0]) for j in everyone)"`.
        parameters: The value of each name in the `equation`, such as `{"K": 2}`.
        boundary: `"periodic"`, or `"open"` to drop the terms that reach beyond the ends.
        slip_angle: The angle whose passages through π count as slips, such as `"theta[1] - theta[0]"`. By
            default it follows from the equation, as docs/equations.md says.
        observe: What to sample on the way, by a name of your choice, as in `{"r": {"of": "order", "every":
            1}}`. `"of"` may be your own function of a `Ring`. See docs/observables.md. It fills `observed`.
        stop_when: Limits on what is observed, such as `{"r": {"above": 0.999}}`. The run ends when one is
            passed, and its time means then cover as much of the window as it has run.

    Returns:
        The final phases, the time means, the observables and any records that were asked for.

    Raises:
        InputError: If an argument is invalid, the method does not take this equation, `stop_when_locked` is
            set for an equation that has no certificate of locking, or your own observable fails.
    """
    require_compiler()
    omega, phases = frequencies_and_phases(omega, phases, or_lattice=True)
    size, shape = omega.size, omega.shape
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters is {parameters!r:.60}. Give a dict, such as {{'K': 1}}")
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
        equation="" if equation is None else equation or " ",
        parameters=parameters,
        boundary=boundary,
        slip_angle="" if slip_angle is None else tidy_name(str(slip_angle), omega.ndim),
        dimension=omega.ndim,
        size=len(omega),
    )
    protocol.model.check_size(len(omega))
    for message in unused_parameters({"equation": equation, "dimension": omega.ndim}, parameters or {}):
        warnings.warn(message, stacklevel=2)
    if stop_when_locked and protocol.model.why_no_certificate:
        raise InputError(f"stop_when_locked: {protocol.model.why_no_certificate}. Leave it out")

    recorders = _recorders_for(SlipActivity, activity, protocol, size)
    recorders += _recorders_for(SlipRaster, raster, protocol, size)
    if sample_every is not None:
        recorders.append(Trajectories(protocol, size, positive(sample_every, "sample_every"), sites))
    elif sites is not None:
        warnings.warn("sample_sites has no effect without sample_every. Give both", stacklevel=2)
    keys = None
    if protocol.model.noise_rate:
        keys = noise_keys(0, size, np.array([_seed_from(omega, phases) if seed is None else seed]))

    phases /= TURN  # the batch works in turns, and this array is our own copy
    known = dict(parameters or {}) | {"noise": noise}
    if equation is None:
        known |= {"coupling": coupling, "pairwise": pairwise, "range": range, "lag": lag}
    sampled = _observables_for(observe or {}, stop_when or {}, protocol, known, omega.ravel(), phases.ravel())
    recorders += sampled
    batch = Batch.start(protocol, omega.reshape(1, -1), phases.reshape(1, -1), np.inf, recorders, keys)
    engine = Engine(threads)
    while not batch.done:
        batch.advance(engine, _SLICE)
    finished = batch.finish()
    result = _simulation_from(finished, shape, sampled)
    if count := finished.columns["unresolved"][0]:
        sites_turn = "1 site turns" if count == 1 else f"{count} sites turn"
        message = f"{sites_turn} too fast for a step of {step:g}. Leave it out, or shorten it"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def _simulation_from(finished: Finished, shape: tuple[int, ...], sampled: list[Observable]) -> Simulation:
    """The results of a batch of one run, without the axis of runs, and with its sites in this shape."""
    values = {"stop_time": math.nan} | {name: column[0].item() for name, column in finished.columns.items()}
    records = {table: {k: v[0] for k, v in columns.items()} for table, columns in finished.records.items()}
    ending, profiles = finished.ending, finished.ending.profiles
    # Each plain number of a Simulation is the column of the same name.
    numbers: dict[str, Any] = {
        each.name: values[each.name] for each in fields(Simulation) if each.type in (int, float)
    }
    if (samples := records.get("trajectories")) and np.array_equal(
        samples["sites"], np.arange(profiles.F.size)
    ):
        samples |= {name: samples[name].reshape(-1, *shape) for name in ("phases", "velocity")}
    observed = {}
    for each in sampled:
        time = records[each.table]["time"]
        taken = ~np.isnan(records[each.table][each.columns[0]])
        for name in each.columns:
            series = records[each.table][name][taken]
            observed[name] = Observed(time[taken], series, values[name], values[name + VARIANCE])
    return Simulation(
        phases=to_radians(profiles.turns).reshape(shape),
        F=profiles.F.reshape(shape),
        mean_velocity=profiles.mean_velocity.reshape(shape),
        variance=profiles.variance.reshape(shape),
        locked=bool(values["locked"]),
        trajectory=Trajectory(**records["trajectories"]) if "trajectories" in records else None,
        activity=Activity(**records["activity"]) if "activity" in records else None,
        last_slip=ending.by_site(ending)["last_slip"].reshape(shape) if "activity" in records else None,
        raster=Raster(**records["rasters"]) if "rasters" in records else None,
        observed=observed,
        **numbers,
    )


def _seed_from(omega: np.ndarray, phases: np.ndarray) -> int:
    """A seed of 63 bits that is a hash of both arrays."""
    digest = hashlib.sha256(omega.data)
    digest.update(phases.data)
    return int.from_bytes(digest.digest()[:8]) >> 1


def _recorders_for(
    kind: type[Recorder], given: bool | Mapping[str, int] | None, protocol: Protocol, size: int
) -> list[Recorder]:
    """The recorder that the argument `activity` or `raster` asks for, in a list; or else an empty list."""
    if not isinstance(given, Mapping):
        if given not in (None, False, True):
            raise InputError(f"{kind.key} is {given!r}. Give True, or a dict of settings")
        return _recorders_for(kind, {}, protocol, size) if given else []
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


def _observables_for(
    observe: Any, stop_when: Any, protocol: Protocol, parameters: dict, omega: np.ndarray, turns: np.ndarray
) -> list[Observable]:
    """The checked recorders for the arguments `observe` and `stop_when`, for a run with this start."""
    if not (observe or stop_when):
        return []
    conditions = read_conditions(stop_when, "stop_when")
    made = observables(read_requests(observe, Path()), conditions, protocol, len(omega), parameters)
    for each in made:
        each.check()
        if isinstance(each, OwnObservable):
            each.try_out(turns, omega)
            each.check()
    check_names(made, conditions, "stop_when", TAKEN_NAMES)
    return made


def kernels_cached(method: str = DEFAULT_METHOD) -> bool:
    """Whether `compile_kernels` has put all the compiled code of this method into the cache on disk."""
    directory = cache_directory()
    return directory is not None and not why_no_cache() and (directory / f"complete-{method}").exists()


def compile_kernels(method: str = DEFAULT_METHOD) -> None:
    """Let numba compile all that a run of this method can call, and mark the cache on disk as complete.

    The kernel of an equation is generated when it is first needed, which takes only a moment.
    """
    size = SMALLEST_STRIDING  # the runs are large and long enough for the fast method's higher tiers
    simulate(np.zeros(size), np.arange(size) ** 2, 3000, 2, activity=True, raster=True, method=method)
    simulate(np.zeros(3), np.zeros(3), stop_when_locked=True, method=method)
    if (directory := cache_directory()) and not why_no_cache():
        with suppress(OSError):
            (directory / f"complete-{method}").touch()
