"""Tests of what a collapse assumes. Curves can collapse within their noise on the wrong exponents."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcring.scaling.corrections import TERMS, Corrections, Probe, corrections, distortions, stretch
from hpcring.scaling.diagnostics import Diagnostics, systematic_errors
from hpcring.scaling.estimate import SIGNIFICANT
from hpcring.scaling.master_curve import NAMES
from hpcring.scaling.window import ACCEPTABLE, Fit

# A sure move counts as error. It fails a check if it is larger than this: for an exponent, and for the
# critical point as a share of the stretch over which the largest size changes.
_EXPONENT, _CRITICAL = 0.03, 0.1
_SPAN = 4  # the least ratio of sizes over which a correction can be seen to have ended


@dataclass(frozen=True)
class Check:
    """`passed` is None if the data allow no test. `message` gives the cause of a failure."""

    name: str
    claim: str
    passed: bool | None
    message: str = ""

    @classmethod
    def of(cls, name: str, claim: str, objection: str | None) -> "Check":
        return cls(name, claim, None if objection is None else not objection, objection or "")

    @property
    def failed(self) -> bool:
        return self.passed is False


def listed(names: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def assumptions(
    diagnostics: Diagnostics, drift: Sequence[Fit]
) -> tuple[tuple[Check, ...], np.ndarray, np.ndarray]:
    """The checks, the systematic errors, and which parameters have not settled."""
    curves, fit = diagnostics.curves, diagnostics.fit
    systematic, drifts = systematic_errors(diagnostics, drift)
    fuller = [
        one
        for one in diagnostics.tried
        if one.inside.sum() > fit.inside.sum() and one.cut.share >= fit.cut.share
    ]
    found = corrections(curves, diagnostics.form, diagnostics.noise, [*fuller, fit])
    moved = _large(diagnostics, found.moves) & found.seen
    several = len(np.unique(curves.size[fit.inside])) > 2

    def check(name: str, claim: str, objection: str) -> Check:
        return Check.of(name, claim, objection or ("" if several else None))

    checks = (
        check("drift", "the values hold still as points are dropped", _drift(diagnostics, drifts, drift)),
        check("corrections", "no power or logarithmic correction moves them", _corrected(found, moved)),
        check("crossings", "the crossings have stopped drifting", _crossings(found, moved)),
        check(
            "prediction", "the other sizes predict the largest", _prediction(diagnostics) if several else ""
        ),
    )
    return checks, np.maximum(systematic, found.errors), drifts | moved


def _large(diagnostics: Diagnostics, moves: np.ndarray) -> np.ndarray:
    fit = diagnostics.fit
    log_size = np.log(diagnostics.curves.size[fit.inside])
    narrowest = stretch(fit) * np.exp(-fit.parameters[1] * (log_size[-1] - log_size.mean()))
    return np.abs(moves) > [_CRITICAL * narrowest, _EXPONENT, _EXPONENT, np.inf]


def _drift(diagnostics: Diagnostics, drifts: np.ndarray, drift: Sequence[Fit]) -> str:
    if names := [NAMES[index] for index in np.flatnonzero((drifts & diagnostics.form.free)[:3])]:
        return (
            f"Dropping small sizes or narrowing the window moves {listed(names)} by more than the "
            "noise explains. That drift counts as error; larger sizes may move the values further."
        )
    smallest, largest = diagnostics.fit.cut.smallest, diagnostics.curves.size[-1]
    if largest < _SPAN * smallest and any(one.fails for one in drift if one.cut.smallest < smallest):
        return (
            f"Smaller sizes show corrections to scaling, and only sizes {smallest:.10g} to {largest:.10g} "
            "collapse. So short a range would hide a slow correction, such as a logarithm."
        )
    return ""


def _corrected(found: Corrections, moved: np.ndarray) -> str:
    if not moved[1:].any():
        return ""
    amounts = [f"{NAMES[index]} by about {found.moves[index]:.2g}" for index in (1, 2) if moved[index]]
    return (
        f"The {TERMS[found.sigmas.argmax()]} of the curves follows no single power of the size "
        f"({found.sigmas.max():.1f} σ). A power or logarithmic correction moves {listed(amounts)}."
    )


def _crossings(found: Corrections, moved: np.ndarray) -> str:
    if not (moved[0] or (moved.any() and found.sigmas[2] > max(SIGNIFICANT, *found.sigmas[:2]))):
        return ""
    return (
        "The crossings of the scaled curves still drift with the size, so the critical point may lie beyond."
    )


def _prediction(diagnostics: Diagnostics) -> str:
    """Giving the largest size a height, width and position of its own is like fitting without it."""
    fit = diagnostics.fit
    size = diagnostics.curves.size[fit.inside]
    probe = Probe.of(fit, diagnostics.form, diagnostics.noise, distortions(fit) * (size == size[-1])[:, None])
    if probe.chance > ACCEPTABLE or not _large(diagnostics, probe.bias @ probe.amplitudes).any():
        return ""
    return (
        f"A fit without size {size[-1]:.10g} does not predict the {TERMS[probe.sigmas.argmax()]} of its "
        f"curve (p = {probe.chance:.1g})."
    )
