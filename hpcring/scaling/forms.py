"""The scaling forms that a data collapse can take: y = N^kappa f(z), with z = (x - critical) stretch(N).

At an ordinary continuous transition the stretch is N^inv_nu. At a Berezinskii–Kosterlitz–Thouless (BKT)
transition the correlation length grows as exp(b / √|x − critical|), so the stretch is ln²(N / N0).

Throughout the package, an array of `parameters` holds critical, inv_nu, kappa and omega, in that order. The
BKT form has in the second place its effective 1/ν at the smallest size, which is 2 / ln(N / N0). So the
limits and tests that apply to an exponent serve both forms, and N0 appears only in what is reported.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from hpcring.errors import InputError

FormName = Literal["power", "bkt"]

NAMES = ("critical", "inv_nu", "kappa", "omega")
# The bounds of the parameters. As omega nears 0, the correction cannot be told from a change of the others.
LOWER, UPPER = np.array([-np.inf, -8.0, -20.0, 0.25]), np.array([np.inf, 8.0, 20.0, 4.0])


@dataclass(frozen=True)
class Form:
    """The power-law form, with the choice of which parameters are fitted."""

    free: np.ndarray  # a boolean for each parameter; the others are held fixed
    correction: bool  # whether the model has the correction to scaling N^-omega g(z)

    name: ClassVar[FormName] = "power"
    names: ClassVar[tuple[str, ...]] = NAMES  # of the parameters, as they are reported
    lower: ClassVar[np.ndarray] = LOWER

    @property
    def extra(self) -> int:
        """The number of fitted quantities other than the master curve's coefficients."""
        return int(self.free.sum()) + 4 * self.correction

    def held(self) -> Self:
        """The same form with every parameter held fixed."""
        return replace(self, free=np.zeros_like(self.free))

    def log_stretch(self, size: np.ndarray | float, inv_nu: np.ndarray | float) -> np.ndarray:
        return inv_nu * np.log(size)

    def log_stretch_slope(self, size: np.ndarray, inv_nu: float) -> np.ndarray:
        """The derivative of `log_stretch` by `inv_nu`, up to a constant."""
        return np.log(size)

    def log_scale(self, size: np.ndarray, inv_nu: float) -> tuple[np.ndarray, np.ndarray]:
        """ln s, where the correction fades as s^-omega; and the derivative of that by `inv_nu`."""
        return np.log(size), np.zeros(len(size))

    def reported(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values that `names` stand for, and the factors that turn errors of `parameters` into theirs."""
        return parameters, np.ones(len(parameters))

    def as_parameters(self, values: Mapping[str, float]) -> dict[str, float]:
        """The reverse of `reported`, for some values by name. The result has the keys of NAMES."""
        return dict(values)


@dataclass(frozen=True)
class BktForm(Form):
    smallest: float  # the size at which the effective exponent is taken

    name = "bkt"
    names = ("critical", "ln_n0", "kappa", "omega")
    lower = np.array([-np.inf, 0.02, *LOWER[2:]])

    def log_stretch(self, size: np.ndarray | float, inv_nu: np.ndarray | float) -> np.ndarray:
        return 2 * np.log(np.log(size / self.smallest) + 2 / inv_nu)

    def log_stretch_slope(self, size: np.ndarray, inv_nu: float) -> np.ndarray:
        log_ratio = np.log(size / self.smallest)
        return log_ratio / (1 + inv_nu * log_ratio / 2)

    def log_scale(self, size: np.ndarray, inv_nu: float) -> tuple[np.ndarray, np.ndarray]:
        return self.log_stretch(size, inv_nu) / 2, self.log_stretch_slope(size, inv_nu) / 2

    def reported(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        critical, inv_nu, kappa, omega = parameters
        values = np.array([critical, np.log(self.smallest) - 2 / inv_nu, kappa, omega])
        return values, np.array([1, 2 / inv_nu**2, 1, 1])

    def as_parameters(self, values: Mapping[str, float]) -> dict[str, float]:
        found = dict(values)
        if "ln_n0" in found:
            if (logarithm := np.log(self.smallest) - found.pop("ln_n0")) <= 0:
                raise InputError(
                    f"n0 is fixed at or above the smallest size, {self.smallest:.10g}. "
                    "Lower it, or leave that size out with --min-size."
                )
            found["inv_nu"] = 2 / logarithm
        return found


def make_form(name: FormName, sizes: np.ndarray, fixed: Mapping[str, float], *, correction: bool) -> Form:
    """The form of this name for these sizes. `fixed` has the held values, by their reported names."""
    names = (BktForm if name == "bkt" else Form).names
    free = np.array([each not in fixed and (each != "omega" or correction) for each in names])
    return BktForm(free, correction, sizes.min(initial=np.inf)) if name == "bkt" else Form(free, correction)
