"""Released functions and constants that the package itself no longer needs, in terms of what replaced them.

`names.py` leads old imports here; new code should not use these. An `equation` is a model, or a run's
`Protocol`, which has one. `turns` are phases divided by 2π.
"""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcring.integrate.method import BASE_STEP, FixedStepMethod, Stepping
from hpcring.integrate.methods import make_method, rk4
from hpcring.integrate.methods.fast import SUBSTEPS_PER_SPEED
from hpcring.integrate.protocol import Protocol
from hpcring.model.base import Model
from hpcring.model.equations import ThreeBodyRing, declared_keys, defaults
from hpcring.model.levels import locking_of
from hpcring.parallel.watchdog import notes
from hpcring.storage.contents import unsaid
from hpcring.storage.layout import EXPORT_ORDER
from hpcring.storage.paths import folder_of
from hpcring.tables.names import MARKED_SIZE, SIZE_MARK, stem
from hpcring.tables.points import points_by_size
from hpcring.tables.reading import each_table
from hpcring.tables.selection import Selection
from hpcring.tables.table import Table
from hpcring.tables.times import points_in_time

AXES = ("coupling", "pairwise", "lag", "noise")
DEFAULTS, UNSAID = defaults(), unsaid()  # the second has the defaults that a stored protocol leaves out
LONGEST_RANGE, LARGEST_LAG = declared_keys()["range"].most, declared_keys()["lag"].most
POINT = ("N", "direction", *AXES, "delta")
KEY = (*POINT, "seed")
COLUMNS = ("N", *AXES, "delta", "seed", *EXPORT_ORDER)
# A method takes ceil(factor × speed / K) substeps in a tick. For rk4, that factor equals its base step.
SUBSTEPS_A_SPEED = {"rk4": BASE_STEP, "fast": SUBSTEPS_PER_SPEED}
MOST_GENERAL_SUBSTEPS = FixedStepMethod.most_substeps


def _model(equation: Model | Protocol) -> Model:
    return equation.model if isinstance(equation, Protocol) else equation


def velocities(phases: np.ndarray, omega: np.ndarray, equation: Model | Protocol) -> np.ndarray:
    return _model(equation).velocities(phases, omega)


def three_body_velocities(phases: np.ndarray, omega: np.ndarray, coupling: float = 1.0) -> np.ndarray:
    return omega + coupling * ThreeBodyRing().velocities(phases, np.zeros(()))  # its coupling term, at ω = 0


def rk4_step(phases: np.ndarray, omega: np.ndarray, step: float, coupling: float = 1.0) -> np.ndarray:
    return rk4.rk4_step(partial(three_body_velocities, omega=omega, coupling=coupling), phases, step)


def loads(omega: np.ndarray, equation: Model | Protocol) -> np.ndarray:
    """What the sines must balance at each site of a locked state."""
    return locking_of(_model(equation)).loads(omega)


def solvable(equation: Model | Protocol) -> Model:
    """The model. Raises InputError if its locked states have no exact solution."""
    locking_of(_model(equation))
    return _model(equation)


def slip_angles(turns: np.ndarray, equation: Model | Protocol) -> np.ndarray:
    return _model(equation).slip_angle.in_turns(turns)


def winding(turns: np.ndarray, equation: Model | Protocol) -> np.ndarray:
    return _model(equation).slip_angle.winding(turns)


def general_tick(equation: Model | Protocol) -> float:
    """The longest RK4 step of the general ring."""
    return rk4.NumpyRk4(model=_model(equation)).tick


def step_work(equation: Model | Protocol) -> float:
    """The cost of one RK4 step, relative to that of the paper's ring."""
    return make_method("rk4", _model(equation)).step_cost


def substeps_for(rate: np.ndarray, protocol: Any) -> np.ndarray:
    return protocol.method.substeps(rate)


def choose_stepping(omega: np.ndarray, protocol: Protocol) -> Stepping:
    return protocol.method.stepping(omega)


def method_for(protocol: Protocol, size: int) -> type:
    return protocol.method.integrator(size)


def advance_rings(work: np.ndarray, state: Any, *rest: Any) -> None:
    from hpcring.integrate.sampling import NO_SAMPLING
    from hpcring.integrate.three_body.strips import step_rings

    step_rings(work, (*state, np.empty((0, 0))), *rest, NO_SAMPLING, None)


def advance_tiles(
    work: np.ndarray, state: Any, row: int, seams: Any, halos: Any, bitmaps: Any, steps: int, *rest: Any
) -> int:
    from hpcring.integrate.sampling import NO_SAMPLING
    from hpcring.integrate.three_body.strips import step_tiles

    state = (*state, np.empty((0, 0)))
    return step_tiles(work, state, row, seams, (halos,), bitmaps, (0, steps), *rest, NO_SAMPLING, None)


def leave_note(output: Path, leg_id: str, host: int, stall: notes.Stall) -> None:
    notes.leave_note(folder_of(output), leg_id, host, stall)


def numbers_in(file: Path) -> set[str]:
    return set(re.findall(r"[0-9]+(?:\.[0-9]+)?", stem(file)))


def sizes_after(mark: str) -> re.Pattern[str]:
    return re.compile(MARKED_SIZE.pattern.replace(SIZE_MARK, re.escape(mark) + "(?<![0-9])"))


def read_points(paths: Sequence[Path], selection: Selection) -> tuple[np.ndarray, list[str]]:
    return points_by_size(paths, selection)[:2]


def read_times(paths: Sequence[Path], selection: Selection) -> tuple[np.ndarray, list[str]]:
    return points_in_time(paths, selection)[:2]


def selected(paths: Sequence[Path], selection: Selection, usual_names: Mapping[str, set[str]]) -> list[Table]:
    return [table for table, _ in each_table(paths, selection, usual_names, [])]


def keep_old_paths() -> None:
    """Does nothing, since importing hpcring already installs the old import paths."""
