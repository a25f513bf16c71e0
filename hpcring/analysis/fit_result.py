"""Everything that one finite-size scaling analysis finds."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hpcring.analysis.hysteresis import Loop
from hpcring.analysis.thresholds import Thresholds
from hpcring.scaling.checks import Check
from hpcring.scaling.collapse import Collapse
from hpcring.scaling.estimate import Estimate
from hpcring.scaling.extrapolation import Extrapolation, Series
from hpcring.scaling.master_curve import NAMES
from hpcring.scaling.verdict import Verdict
from hpcring.scaling.window import Fit, scaled_x

TITLES = {
    "threshold": "mean exact threshold",
    "ipr_peak": "IPR peak",
    "half_locked": "locked fraction 1/2",
    "half_slip_free": "share with no slip 1/2",
    "susceptibility_peak": "susceptibility peak",
    "locked_crossing": "crossing of locked fractions",
    "slip_free_crossing": "crossing of shares with no slip",
    "binder_crossing": "crossing of Binder cumulants",
    "peak": "peak",
    "crossing": "crossing",
}


@dataclass(frozen=True)
class Landmark:
    """A pseudo-critical point for each size that shows one, and their limit. `name` is a key of TITLES."""

    name: str
    direction: str
    points: Series
    extrapolation: Extrapolation

    @property
    def title(self) -> str:
        return TITLES[self.name] + ("" if self.direction == "none" else f", going {self.direction}")


@dataclass(frozen=True)
class FitResult:
    """`as_dict` gives what `hpcring fss --json` prints."""

    observable: str
    direction: str
    estimates: dict[str, Estimate]
    verdict: Verdict
    messages: tuple[str, ...]
    warnings: tuple[str, ...]
    landmarks: tuple[Landmark, ...]
    collapse: Collapse | None = None
    thresholds: Thresholds | None = None
    loops: tuple[Loop, ...] = ()
    from_tables: bool = False
    x: str = "delta"  # the axis, or "x" for tables

    @property
    def critical(self) -> Estimate:
        return self.estimates["critical"]

    @property
    def inv_nu(self) -> Estimate:
        return self.estimates["inv_nu"]

    @property
    def kappa(self) -> Estimate:
        return self.estimates["kappa"]

    @property
    def nu(self) -> Estimate:
        return self.inv_nu.reciprocal()

    @property
    def sizes(self) -> tuple[float, float] | None:
        """The smallest and the largest size that the estimates speak for."""
        fitted = self.thresholds.mean.size if self.thresholds else np.empty(0)
        fitted = self.collapse.sizes if self.collapse else fitted
        return (float(fitted[0]), float(fitted[-1])) if len(fitted) else None

    @property
    def checks(self) -> tuple[Check, ...]:
        return self.collapse.checks if self.collapse else ()

    def as_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON: an unknown number is None."""
        found: dict[str, Any] = {
            name: asdict(one) for name, one in (self.estimates | {"nu": self.nu}).items()
        }
        found |= {
            "verdict": self.verdict,
            "messages": self.messages,
            "warnings": self.warnings,
            "sizes": self.sizes,
            "checks": [asdict(check) for check in self.checks],
            "observable": self.observable,
            "x": self.x,
            "direction": self.direction,
            "collapse": self.collapse and _collapse(self.collapse),
            "thresholds": self.thresholds and _thresholds(self.thresholds),
            "pseudo_critical": [
                {"name": one.name, "direction": one.direction, "points": _points(one.points)}
                | asdict(one.extrapolation)
                for one in self.landmarks
            ],
            "hysteresis": [asdict(loop) | {"significant": loop.significant} for loop in self.loops],
        }
        return plain(found)


def _collapse(collapse: Collapse) -> dict[str, Any] | None:
    def describe(fit: Fit) -> dict[str, Any]:
        z, errors = scaled_x(collapse.curves, fit.parameters)[fit.inside], fit.errors
        return {
            "sizes": np.unique(collapse.curves.size[fit.inside]),
            "share": fit.cut.share,
            "window": [z.min(), z.max()],
            "points": len(z),
            "chi2": fit.solution.chi2,
            "dof": fit.solution.dof,
            "expected_chi2": fit.expected,
            "p_value": fit.p_value,
        } | {
            name: {"value": fit.parameters[index], "error": errors[index]}
            for index, name in enumerate(NAMES)
            if name in collapse.estimates
        }

    if collapse.fit is None:
        return None
    return {
        "best": describe(collapse.fit),
        "noise": collapse.noise,
        "drift": list(map(describe, collapse.drift)),
    }


def _thresholds(thresholds: Thresholds) -> dict[str, Any]:
    def describe(fit: Extrapolation) -> dict[str, Any]:
        found = asdict(fit)
        named = {"critical": found.pop("limit"), "inv_nu": found.pop("exponent")}
        return named | {"nu": asdict(fit.exponent.reciprocal())} | found

    return {
        "seeds": thresholds.seeds,
        "means": _points(thresholds.mean),
        "widths": _points(thresholds.width),
        **{name: describe(fit) for name, fit in thresholds.fits.items()},
        "drift": [{"min_size": size} | describe(fit) for size, fit in thresholds.drift.items()],
    }


def _points(series: Series) -> list[dict[str, float]]:
    rows = zip(series.size, series.value, series.error, strict=True)
    return [{"size": size, "value": value, "error": error} for size, value, error in rows]


def plain(thing: Any) -> Any:
    """As strict JSON takes it."""
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist()
    if isinstance(thing, dict):
        return {key: plain(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [plain(value) for value in thing]
    return None if isinstance(thing, float) and not np.isfinite(thing) else thing
