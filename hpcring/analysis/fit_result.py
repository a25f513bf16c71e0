"""The result of a finite-size scaling analysis, and its form as JSON.

`fitting.py` fills it in, and hpcring/reporting prints and draws it. docs/scaling.md describes the method and
the keys of the JSON.
"""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hpcring.analysis.hysteresis import Loop
from hpcring.analysis.thresholds import Thresholds
from hpcring.scaling.checks import Check
from hpcring.scaling.collapse import Collapse
from hpcring.scaling.estimate import Estimate
from hpcring.scaling.extrapolation import Extrapolation, Series
from hpcring.scaling.forms import FormName
from hpcring.scaling.verdict import Verdict
from hpcring.scaling.window import Fit

# The kinds of pseudo-critical point, and what the output calls them.
TITLES = {
    "threshold": "mean exact threshold",
    "search": "the point that the search found",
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
    """One kind of pseudo-critical point, such as the peak of the IPR, followed from size to size.

    Attributes:
        name: Its kind, such as `"ipr_peak"`, `"half_locked"` or `"binder_crossing"`.
        direction: `"up"` or `"down"` in a continuation, and otherwise `"none"`.
        points: Its position at each size that shows it, as the arrays `size`, `value` and `error`.
        extrapolation: The fit of limit + A N^−exponent to those positions.
    """

    name: str
    direction: str
    points: Series
    extrapolation: Extrapolation

    @property
    def title(self) -> str:
        """Its kind and direction in words."""
        return TITLES[self.name] + ("" if self.direction == "none" else f", going {self.direction}")


@dataclass(frozen=True)
class FitResult:
    """The result of finite-size scaling. `hpcring.fss` returns its subclass `Findings`.

    That class, in hpcring/reporting/fss.py, describes every attribute for users.
    """

    observable: str
    direction: str  # "up" or "down" in a continuation, and otherwise "none"
    estimates: dict[str, Estimate]  # the parameters of the scaling form, by name
    verdict: Verdict
    messages: tuple[str, ...]  # the reasons for the verdict, and what to run next
    warnings: tuple[str, ...]  # about the input
    landmarks: tuple[Landmark, ...]
    collapse: Collapse | None = None  # the data collapse, unless the input is a threshold sweep
    thresholds: Thresholds | None = None  # the fits of a threshold sweep
    loops: tuple[Loop, ...] = ()  # the hysteresis at each size
    from_tables: bool = False
    x: str = "delta"  # the axis, or "x" for tables
    event: str = ""  # what the search looked for, if the fit is to the points of one
    columns: dict[str, str] = field(default_factory=dict)  # for tables, where each role was read from

    @property
    def form(self) -> FormName:
        """The scaling form that was fitted: `"power"` or `"bkt"`."""
        return self.collapse.form if self.collapse else "power"

    @property
    def critical(self) -> Estimate:
        """The critical value of x, with its error."""
        return self.estimates["critical"]

    @property
    def inv_nu(self) -> Estimate:
        """The exponent 1/ν: the transition narrows as N^(−1/ν). The BKT form has none."""
        return self.estimates.get("inv_nu", Estimate())

    @property
    def kappa(self) -> Estimate:
        """The exponent κ: at the critical point the observable scales as N^κ."""
        return self.estimates["kappa"]

    @property
    def nu(self) -> Estimate:
        """The exponent ν. It is not constrained if `inv_nu` is within two errors of zero."""
        return self.inv_nu.reciprocal()

    @property
    def sizes(self) -> tuple[float, float] | None:
        """The smallest and the largest size in the fit, or `None` if there is no fit."""
        fitted = self.landmarks[0].points.size if self.thresholds or self.event else np.empty(0)
        fitted = self.collapse.sizes if self.collapse else fitted
        return (float(fitted[0]), float(fitted[-1])) if len(fitted) else None

    @property
    def checks(self) -> tuple[Check, ...]:
        """The tests of what the collapse assumes. Each has `name`, `claim`, `passed` and `message`."""
        return self.collapse.checks if self.collapse else ()

    def as_dict(self) -> dict[str, Any]:
        """Give the result as plain data.

        Returns:
            What `hpcring fss --json` prints. It is strict JSON, so an unknown number is `None`.
        """
        content = {
            **{
                name: asdict(estimate)
                for name, estimate in (self.estimates | {"inv_nu": self.inv_nu, "nu": self.nu}).items()
            },
            "form": self.form,
            "verdict": self.verdict,
            "messages": self.messages,
            "warnings": self.warnings,
            "sizes": self.sizes,
            "checks": [asdict(check) for check in self.checks],
            "observable": self.observable,
            "x": self.x,
            "columns": self.columns,
            "direction": self.direction,
            "collapse": self.collapse and _collapse_as_dict(self.collapse),
            "thresholds": self.thresholds and _thresholds_as_dict(self.thresholds),
            "pseudo_critical": [
                {"name": one.name, "direction": one.direction, "points": _series_as_rows(one.points)}
                | asdict(one.extrapolation)
                for one in self.landmarks
            ],
            "hysteresis": [asdict(loop) | {"significant": loop.significant} for loop in self.loops],
        }
        return plain(content)


def _collapse_as_dict(collapse: Collapse) -> dict[str, Any] | None:
    def describe(fit: Fit) -> dict[str, Any]:
        z = fit.z(collapse.curves)[fit.inside]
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
            name: {"value": value, "error": error}
            for name, (value, error) in fit.reported.items()
            if name in collapse.estimates
        }

    if collapse.fit is None:
        return None
    drift = [describe(fit) for fit in collapse.drift]
    return {"best": describe(collapse.fit), "noise": collapse.noise, "drift": drift}


def _thresholds_as_dict(thresholds: Thresholds) -> dict[str, Any]:
    def describe(fit: Extrapolation) -> dict[str, Any]:
        fields = asdict(fit)
        named = {"critical": fields.pop("limit"), "inv_nu": fields.pop("exponent")}
        return named | {"nu": asdict(fit.exponent.reciprocal())} | fields

    return {
        "seeds": thresholds.seeds,
        "means": _series_as_rows(thresholds.mean),
        "widths": _series_as_rows(thresholds.width),
        **{name: describe(fit) for name, fit in thresholds.fits.items()},
        "drift": [{"min_size": size} | describe(fit) for size, fit in thresholds.drift.items()],
    }


def _series_as_rows(series: Series) -> list[dict[str, float]]:
    rows = zip(series.size, series.value, series.error, strict=True)
    return [{"size": size, "value": value, "error": error} for size, value, error in rows]


def plain(content: Any) -> Any:
    """Convert nested data to what strict JSON allows: arrays become lists, and NaN or infinity None."""
    if isinstance(content, np.ndarray | np.generic):
        content = content.tolist()
    if isinstance(content, dict):
        return {key: plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [plain(value) for value in content]
    return None if isinstance(content, float) and not np.isfinite(content) else content
