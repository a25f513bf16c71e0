"""An observable that is a user's own function of the state. `functions.py` finds and loads the function."""

import math
import re
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from hpcring.errors import InputError
from hpcring.model.model import Model
from hpcring.model.phases import TURN
from hpcring.observe.recorders.base import Arrays, Samples
from hpcring.observe.series.base import Observable
from hpcring.observe.series.functions import UserFunction

MOST_KEYS = 1000
_CALL_WORK = 5000  # about the rk4 steps of one site that take as long as a call of a simple function


class FunctionFailed(InputError):
    """A user's function has raised an exception, or has returned something other than numbers."""


@dataclass(frozen=True)
class Ring:
    """What your own observable is called with: one run at one instant.

    Arrays have an element for each site, and the shape (N, N) or (N, N, N) on a lattice.

    Attributes:
        phases: The phases in radians. They are unwrapped: each has moved continuously from where it began.
        omega: The natural frequencies. This array cannot be written to.
        time: The time since the start of the transient.
        parameters: The value of each parameter of the equation, by its name in the config. In a sweep there
            are also `"N"`, `"delta"` and `"seed"`.
    """

    phases: np.ndarray = field(repr=False)
    omega: np.ndarray = field(repr=False)
    time: float
    parameters: Mapping[str, Any]
    _turns: np.ndarray = field(repr=False)
    _model: Model = field(repr=False)

    @cached_property
    def velocity(self) -> np.ndarray:
        """dθ_i/dt at each site, without any noise term. It is computed when you first ask for it."""
        return self._model.velocities(self._turns * TURN, self.omega.ravel()).reshape(self.omega.shape)


@dataclass(frozen=True, kw_only=True)
class OwnObservable(Observable):
    function: UserFunction
    parameters: Mapping[str, Any] = field(default_factory=dict)
    runs: tuple[dict[str, Any], ...] = ()  # in a sweep, the key columns of each run of the batch

    unwraps = True
    most_runs = 32  # with `at_once`, this bounds the calls between two chances to stop

    @property
    def columns(self) -> list[str]:
        return [f"{self.name}_{key}" for key in self.function.keys or ()] or [self.name]

    def at_once(self, may_stop: bool) -> int:
        return 1 if may_stop else 16

    @property
    def work(self) -> float:
        return self.evaluations * (10 + _CALL_WORK / self.size)

    def for_runs(self, keys: Arrays) -> Self:
        named = {name: values.tolist() for name, values in keys.items() if name != "direction" or any(values)}
        rows = zip(*named.values(), strict=True)
        return replace(self, runs=tuple(dict(zip(named, row, strict=True)) for row in rows))

    def measure(self, state: Arrays, samples: Samples) -> np.ndarray:
        values = np.empty((len(samples.rows), len(self.columns), len(samples.places)))
        times = self.protocol.edge_times(samples.ticks).tolist()
        for sample, (place, time) in enumerate(zip(samples.places, times, strict=True)):
            for ring, row in enumerate(samples.rows):
                turns, whole = samples.phases[:, row, place]
                returned = self._call(turns, whole, samples.batch.omega[row], time, row)
                if problem := _nonsense_in(returned, self.function.keys):
                    raise self._failure(problem, time, row)
                numbers = [returned[key] for key in self.function.keys] if self.function.keys else returned
                values[ring, :, sample] = numbers
        return values

    def try_out(self, turns: np.ndarray, omega: np.ndarray) -> None:
        """Call the function on these start phases of one run, to learn its keys.

        The start may be too special to give a finite value, so that is not asked for.
        """
        time = self.protocol.edge_times(self.ticks[:1]).item()
        with np.errstate(all="ignore"):
            returned = self._call(turns.copy(), 0.0, omega, time, 0, trial=True)
        keys = tuple(returned) if isinstance(returned, Mapping) else ()
        if problem := _nonsense_in(returned, keys, finite=False):
            raise self._failure(problem, None, 0)
        self.function.keys = keys

    def _call(
        self, turns: np.ndarray, whole: Any, omega: np.ndarray, time: float, row: int, *, trial: bool = False
    ) -> Any:
        function, model = self.function.loaded(self.place), self.protocol.model
        shape = model.lattice.shape(self.size)
        omega = omega.reshape(shape)
        omega.flags.writeable = False
        parameters = MappingProxyType({**self.parameters, **(self.runs[row] if self.runs else {})})
        ring = Ring(((turns + whole) * TURN).reshape(shape), omega, time, parameters, turns.copy(), model)
        try:
            return function(ring)
        except (Exception, SystemExit) as error:
            raise self._failure(f"raised {_described(error)}", None if trial else time, row) from error

    def _failure(self, problem: str, time: float | None, row: int) -> FunctionFailed:
        """`time` is None for the trial."""
        keys = self.runs[row] if self.runs else {}
        run = (
            f" of the run with {', '.join(f'{name} = {value}' for name, value in keys.items())}"
            if keys
            else ""
        )
        when = f"When it was tried on the start{run}" if time is None else f"At t = {time:.10g}{run}"
        return FunctionFailed(f"{self.place}: {when}, the function {self.function.name} {problem}.")


def _described(error: BaseException) -> str:
    """The exception, with the last line that it passed in the file of the user's function."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" in {own[-1].filename}, line {own[-1].lineno}" if own else ""
    is_misspelt = isinstance(error, AttributeError) and isinstance(error.obj, Ring)
    hint = ". A ring has phases, velocity, omega, time and parameters" if is_misspelt else ""
    return f"{type(error).__name__}{where}: {str(error)[:500].rstrip('.')}{hint}"


def _nonsense_in(returned: Any, keys: tuple[str, ...] | None, *, finite: bool = True) -> str:
    """What is wrong with what a function has returned, or "". It must have these keys, or be one number."""
    if not isinstance(returned, Mapping):
        if keys:
            return f"returned {_shown(returned)} in place of a dict. Always return the same keys"
        if _is_number(returned, finite):
            return ""
        return f"returned {_shown(returned)}. Return one finite real number, or a dict of them"
    if not 0 < len(returned) <= MOST_KEYS:
        return f"returned a dict of {len(returned):,} keys. Return 1 to {MOST_KEYS:,}"
    for key, value in returned.items():
        if not (isinstance(key, str) and re.fullmatch(r"\w{1,40}", key)):
            return f"returned the key {key!r:.60}. Use up to 40 letters, digits and underscores, as text"
        if not _is_number(value, finite):
            return f"returned {_shown(value)} for the key {key!r}. Return a finite real number for each"
    if returned.keys() != set(keys or ()):
        before = f"the keys {', '.join(keys)}" if keys else "one number"
        return (
            f"returned the keys {', '.join(returned):.200}, but before {before:.200}. Always return the same"
        )
    return ""


def _is_number(value: Any, finite: bool) -> bool:
    if isinstance(value, np.ndarray | np.generic) and not value.ndim:
        value = value.item()
    if not isinstance(value, Real):
        return False
    try:
        return math.isfinite(value) or not finite
    except OverflowError:
        return False


def _shown(value: Any) -> str:
    return f"an array of shape {value.shape}" if getattr(value, "ndim", 0) else f"{value!r:.60}"
