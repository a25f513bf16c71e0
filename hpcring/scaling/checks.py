"""Tests of what a data collapse assumes, since curves can collapse within their noise on wrong exponents.

- "drift": the parameters hold still when small sizes are dropped or the window narrows.
- "corrections": no correction to scaling is seen that moves an exponent much (see corrections.py).
- "crossings": none is seen that moves the critical point much.
- "prediction": the other sizes predict the curve of the largest.

Each is done by a function that returns a sentence for the user if it fails, and "" if it passes. Arrays over
parameters are in the order critical, inv_nu, kappa, omega. Other analyses report a `Check` too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcring.scaling.corrections import TERMS, Corrections, ScoreTest, corrections, curve_width, distortions
from hpcring.scaling.diagnostics import Diagnostics, slide, systematic_errors
from hpcring.scaling.estimate import SIGNIFICANT
from hpcring.scaling.window import ACCEPTABLE, Fit

# A significant shift of a parameter always counts as error, and fails a check if it is larger than this.
# For the critical point, the limit is a share of the range of x over which the largest size's curve changes.
_EXPONENT, _CRITICAL = 0.03, 0.1
_SPAN = 4  # the least ratio of sizes over which a correction can be seen to have ended


@dataclass(frozen=True)
class Check:
    """The outcome of testing one assumption of a fit."""

    name: str  # one word, such as "drift"
    claim: str  # the assumption, in words for the user
    passed: bool | None  # None if the data allow no test
    message: str = ""  # why it failed

    @classmethod
    def of(cls, name: str, claim: str, objection: str | None) -> "Check":
        """`objection` is the reason for a failure, "" for a pass, or None if there was no test."""
        return cls(name, claim, None if objection is None else not objection, objection or "")

    @property
    def failed(self) -> bool:
        return self.passed is False


def in_a_sentence(names: Sequence[str], word: str = "and") -> str:
    """Join names as in "a, b and c"."""
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def check_assumptions(
    diagnostics: Diagnostics, drift: Sequence[Fit]
) -> tuple[tuple[Check, ...], np.ndarray, np.ndarray]:
    """Run the four checks on a collapse. `drift` holds the fits of other cuts.

    Returns the checks, the systematic error of each parameter, and a mask of the parameters that drift.
    """
    curves, fit = diagnostics.curves, diagnostics.fit
    systematic, drifts = systematic_errors(diagnostics, drift)
    as_wide = [one for one in diagnostics.tried if one.cut.share >= fit.cut.share]
    fuller = [one for one in as_wide if one.inside.sum() > fit.inside.sum()]
    found = corrections(curves, diagnostics.form, diagnostics.noise, [*fuller, fit])
    moved = _large(diagnostics, found.moves) & found.seen
    several = len(np.unique(curves.size[fit.inside])) > 2
    drifting = _drift_failure(diagnostics, drifts, drift)
    if abs(slid := slide(fit, drift)) > _EXPONENT:
        systematic[1], drifts[1] = max(systematic[1], abs(slid)), True
        drifting = (
            f"As the window narrows, {fit.form.names[1]} {'rises' if slid > 0 else 'falls'} steadily, so "
            "it has not reached its limit. That counts as error. Smaller errors near the critical point "
            "would decide."
        )
    unpredicted = _prediction_failure(diagnostics) if several else ""

    def check(name: str, claim: str, objection: str) -> Check:
        """Two sizes can fail a check, but are too few to pass one."""
        return Check.of(name, claim, objection if objection or several else None)

    checks = (
        check("drift", "the values hold still as points are dropped", drifting),
        check(
            "corrections",
            "no power or logarithmic correction moves them",
            _corrections_failure(fit, found, moved),
        ),
        check("crossings", "the crossings have stopped drifting", _crossings_failure(found, moved)),
        check("prediction", "the other sizes predict the largest", unpredicted),
    )
    return checks, np.maximum(systematic, found.errors), drifts | moved


def _large(diagnostics: Diagnostics, moves: np.ndarray) -> np.ndarray:
    """A mask of the parameters whose shift in `moves` is large enough to fail a check."""
    fit = diagnostics.fit
    log_stretch = fit.form.log_stretch(diagnostics.curves.size[fit.inside], fit.parameters[1])
    narrowest = curve_width(fit) * np.exp(log_stretch.mean() - log_stretch[-1])
    return np.abs(moves) > [_CRITICAL * narrowest, _EXPONENT, _EXPONENT, np.inf]


def _drift_failure(diagnostics: Diagnostics, drifts: np.ndarray, drift: Sequence[Fit]) -> str:
    if names := [
        diagnostics.form.names[index] for index in np.flatnonzero((drifts & diagnostics.form.free)[:3])
    ]:
        return (
            f"Dropping small sizes or narrowing the window moves {in_a_sentence(names)} by more than the "
            "noise explains. That drift counts as error; larger sizes may move the values further."
        )
    smallest, largest = diagnostics.fit.cut.smallest, diagnostics.curves.size[-1]
    if largest < _SPAN * smallest and any(one.fails for one in drift if one.cut.smallest < smallest):
        return (
            f"Smaller sizes show corrections to scaling, and only sizes {smallest:.10g} to {largest:.10g} "
            "collapse. So short a range would hide a slow correction, such as a logarithm."
        )
    return ""


def _corrections_failure(fit: Fit, found: Corrections, moved: np.ndarray) -> str:
    if not moved[1:].any():
        return ""
    moves = found.moves * fit.form.reported(fit.parameters)[1]
    amounts = [f"{fit.form.names[index]} by about {moves[index]:.2g}" for index in (1, 2) if moved[index]]
    return (
        f"The {TERMS[found.sigmas.argmax()]} of the curves follows no single power of the size "
        f"({found.sigmas.max():.1f} σ). A power or logarithmic correction moves {in_a_sentence(amounts)}."
    )


def _crossings_failure(found: Corrections, moved: np.ndarray) -> str:
    """Fails if the critical point is moved, or if any parameter is and mainly the curves' position is off."""
    if not (moved[0] or (moved.any() and found.sigmas[2] > max(SIGNIFICANT, *found.sigmas[:2]))):
        return ""
    return (
        "The crossings of the scaled curves still drift with the size, so the critical point may lie beyond."
    )


def _prediction_failure(diagnostics: Diagnostics) -> str:
    """Fails if the largest size needs a height, width or position of its own, and that moves the fit much.

    To first order, giving it those three is the same as fitting without it.
    """
    fit = diagnostics.fit
    size = diagnostics.curves.size[fit.inside]
    columns = distortions(fit) * (size == size[-1])[:, None]
    test = ScoreTest.of(fit, diagnostics.form, diagnostics.noise, columns)
    if test.p_value > ACCEPTABLE or not _large(diagnostics, test.bias @ test.amplitudes).any():
        return ""
    return (
        f"A fit without size {size[-1]:.10g} does not predict the {TERMS[test.sigmas.argmax()]} of its "
        f"curve (p = {test.p_value:.1g})."
    )
