"""Turns the result of a fit into passages of text, which the terminal and the report both show.

What is particular to scaling in time is in decay.py.
"""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcring.analysis.axes import symbol
from hpcring.analysis.fit_result import TITLES, FitResult, Landmark
from hpcring.analysis.hysteresis import Loop
from hpcring.analysis.thresholds import Thresholds
from hpcring.scaling.checks import Check
from hpcring.scaling.collapse import Collapse
from hpcring.scaling.estimate import with_error
from hpcring.scaling.extrapolation import Extrapolation

# What each verdict means.
VERDICTS = {
    "good": "the data follow the scaling form within their errors, and pass its checks",
    "drifts": "the data scale, but the parameters have not settled",
    "poor": "scaling is not established; do not quote the values without the reasons below",
    "unconstrained": "the data do not determine the scaling",
    "no collapse": "the data do not follow the scaling form",
    "too few data": "no fit is possible",
}
# How each form stretches x − critical, for the terminal and for a page.
_STRETCHES = {"power": ("N^inv_nu", "N^(1/ν)"), "bkt": ("(ln N - ln_n0)^2", "ln²(N/N₀)")}


@dataclass(frozen=True)
class Passage:
    """A heading, sentences and a table whose first row is its header."""

    topic: str  # tells the report which figures belong under it
    heading: str
    sentences: list[str]
    table: list[list[str]]
    # On a page, these two take the place of the heading: the question that it answers, and what was fitted.
    question: str = ""
    formula: str = ""


def fss_passages(findings: FitResult) -> list[Passage]:
    """The whole result of finite-size scaling, in the order in which it is shown."""
    found = [_result(findings), *check_passages(findings.checks)]
    if findings.collapse is not None and findings.collapse.fit is not None:
        found.append(_collapse(findings.collapse))
    if findings.thresholds is not None:
        found += _thresholds(findings.thresholds) if len(findings.thresholds.seeds) else []
    else:
        found += _landmarks(findings)
    if findings.loops:
        found.append(_hysteresis(findings.loops, findings.x))
    return found


def check_passages(checks: Sequence[Check]) -> list[Passage]:
    """A table of the checks of a fit's assumptions, or nothing if there are none."""
    words = {True: "passed", False: "FAILED", None: "not tested"}
    asked = "Do the fit's assumptions hold?"
    rows = [[check.claim, words[check.passed]] for check in checks]
    return (
        [Passage("checks", "What the fit assumes", [], [["check", "result"], *rows], asked)] if rows else []
    )


def column_sentences(columns: Mapping[str, str]) -> list[str]:
    """A sentence that says which column of a table had which role, or nothing for results files."""
    return (
        [f"Columns: {'; '.join(f'{role} = {origin}' for role, origin in columns.items())}."]
        if columns
        else []
    )


def as_text(findings: FitResult) -> str:
    """What `hpcring fss` prints."""
    return for_terminal(fss_passages(findings), findings.warnings)


def for_terminal(shown: list[Passage], warnings: Sequence[str]) -> str:
    """Lay the passages out as plain text, with the warnings after the first."""
    warned = [Passage("warnings", "Warnings", list(warnings), [])] if warnings else []
    parts = []
    for passage in [shown[0], *warned, *shown[1:]]:
        lines = [passage.heading]
        lines += [
            textwrap.fill(one, 100, initial_indent="  ", subsequent_indent="    ")
            for one in passage.sentences
        ]
        widths = [max(map(len, column)) for column in zip(*passage.table, strict=True)]
        lines += ["    " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in passage.table]
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def _result(findings: FitResult) -> Passage:
    """The verdict and the fitted parameters."""
    x, question = symbol(findings.x), "Where does that lead as N → ∞?"
    if findings.thresholds is not None:
        state = "stable state" if findings.observable == "critical_delta_stable" else "level"
        heading = f"Exact thresholds of the last {state}: mean = critical + A N^-inv_nu, width = C N^-inv_nu"
        formula = "mean = Δ_c + A N^(−1/ν), and width = C N^(−1/ν)"
    elif findings.event:
        heading = f"Where {findings.event}: {findings.x} = critical + A N^-inv_nu"
        formula = f"{x}*(N) = {x}_c + A N^(−1/ν)"
    else:
        way = "" if findings.direction == "none" else f" going {findings.direction}"
        plain, typeset = _STRETCHES[findings.form]
        heading = f"Collapse of {findings.observable}{way}: y = N^kappa f(({findings.x} - critical) {plain})"
        question = f"Do the curves of {findings.observable}{way} collapse onto one?"
        formula = f"y = N^κ f(({x} − {x}_c) {typeset})"
    table = [["parameter", "value (68% interval)"]]
    table += [[name, str(estimate)] for name, estimate in findings.estimates.items()]
    table += [["nu", str(findings.nu)]] if findings.form == "power" else []
    table = [row for row in table if row[0] != "kappa" or not findings.event]
    verdict = f"Verdict: {findings.verdict} ({VERDICTS[findings.verdict]})."
    sentences = [verdict, *findings.messages]
    if findings.sizes and any(one.status in ("fitted", "drifts") for one in findings.estimates.values()):
        sentences.append("These values speak for sizes {:.10g} to {:.10g}.".format(*findings.sizes))
    sentences += column_sentences(findings.columns)
    return Passage("result", heading, sentences, table, question, formula)


def _collapse(collapse: Collapse) -> Passage:
    """The quality of the best fit, and a row for each other choice of sizes and window."""
    fit, curves = collapse.fit, collapse.curves
    assert fit is not None
    z, sizes = fit.z(curves)[fit.inside], np.unique(curves.size[fit.inside])
    sentences = [
        f"Best fit (*): {len(z)} of {len(curves.x)} points, sizes {sizes[0]:.10g} to {sizes[-1]:.10g}, "
        f"scaled window [{z.min():.3g}, {z.max():.3g}]. "
        f"χ² = {fit.solution.chi2:.1f} on {fit.solution.dof} degrees of freedom, "
        f"where the noise alone gives {fit.expected:.1f}; p = {fit.p_value:.2g}.",
        f"Noise: {collapse.noise}.",
    ]
    # Where there is no collapse, numbers with errors would only look like results.
    free = [name for name, (_, error) in fit.reported.items() if error > 0]
    quoted = [] if collapse.verdict == "no collapse" else free
    if collapse.verdict == "unconstrained":
        sentences.append("The rows below are single fits with first-order errors. They are not results.")
    table = [["", "N from", "window", "points", "χ²/noise", "p", *quoted]]
    for other in collapse.drift:
        row = ["*" if other is fit else "", f"{other.cut.smallest:.10g}", f"{other.cut.share:.0%}"]
        row += [str(other.inside.sum()), f"{other.excess:.2f}", f"{other.p_value:.3f}"]
        table.append(row + [with_error(*other.reported[name]) for name in quoted])
    heading = "Quality, and drift as small sizes are dropped and the window narrows"
    return Passage("collapse", heading, sentences, table, "How good is the collapse, and does it drift?")


def _thresholds(thresholds: Thresholds) -> list[Passage]:
    """The fits of exact thresholds against size, and the mean and width at each size."""

    def row(label: str, fit: Extrapolation, *, limit: bool = True) -> list[str]:
        quality = "" if fit.chi2 is None else f"{fit.chi2:.1f}/{fit.dof}"
        exponents = [str(fit.exponent), str(fit.exponent.reciprocal())]
        return [label, str(fit.limit) if limit else "", *exponents, quality]

    fits = [["from", "critical", "inv_nu", "nu", "χ²/dof"]]
    fits += [
        row(f"{name} alone", thresholds.fits[name], limit=name == "shift") for name in ("shift", "width")
    ]
    fits += [row(f"both, N ≥ {size:.10g}", fit) for size, fit in thresholds.drift.items()]
    sizes = [["N", "seeds", "mean", "width"]]
    for index, size in enumerate(thresholds.mean.size):
        moments = (
            with_error(one.value[index], one.error[index]) for one in (thresholds.mean, thresholds.width)
        )
        sizes.append([f"{size:.10g}", str(thresholds.seeds[index]), *moments])
    heading = "Shift, width, and drift as small sizes are dropped"
    method = (
        "The result above, and the first two rows, average over fits that drop small sizes or allow a "
        "correction to scaling, and their errors include the spread of those fits. "
        "The other rows are plain power laws."
    )
    return [
        Passage("thresholds", heading, [method], fits, "Does the fit drift as small sizes are dropped?"),
        Passage("thresholds", "Thresholds by size", [], sizes, "What is the threshold at each size?"),
    ]


def _landmarks(findings: FitResult) -> list[Passage]:
    """A passage for each kind of pseudo-critical point that was found, and one that lists the others."""
    found = [_landmark(one) for one in findings.landmarks if len(one.points.size)]
    shown = {one.name for one in findings.landmarks if len(one.points.size)}
    missing = [one for one in findings.landmarks if not len(one.points.size)]
    if absent := dict.fromkeys(one.title if one.name in shown else TITLES[one.name] for one in missing):
        sentence = f"No size shows these clearly inside its grid: {'; '.join(absent)}."
        question = "Which pseudo-critical points are not found?"
        found.append(Passage("landmarks", "Pseudo-critical points not found", [sentence], [], question))
    return found


def _landmark(landmark: Landmark) -> Passage:
    fit, points = landmark.extrapolation, landmark.points
    sentences = []
    if fit.limit.status != "no fit" and fit.dof is not None:
        quality = f" (χ²/dof = {fit.chi2:.1f}/{fit.dof})" if fit.dof else ""
        sentences.append(f"Limit: {fit.limit}. Shift exponent: {fit.exponent}{quality}.")
    if fit.message:
        sentences.append(f"{fit.message[0].upper()}{fit.message[1:]}.")
    table = [["sqrt(N N')" if "crossing" in landmark.name else "N", "position"]]
    for size, value, error in zip(points.size, points.value, points.error, strict=True):
        table.append([f"{round(size, 1):.10g}", with_error(value, error)])
    heading, question = (
        f"Pseudo-critical points: {landmark.title}",
        f"{landmark.title}: how does it move with N?",
    )
    return Passage("landmarks", heading, sentences, table, question[0].upper() + question[1:])


def _hysteresis(loops: tuple[Loop, ...], x: str) -> Passage:
    measures = ["area of F, down - up", "largest difference", f"at {x}", "half locked, up - down"]
    table = [["N", *measures, "hysteresis"]]
    for loop in loops:
        top = np.argmax(np.abs(loop.difference))
        largest = [with_error(loop.difference[top], loop.error[top]), f"{loop.delta[top]:.6g}"]
        seen = "yes" if loop.significant else "not seen"
        table.append([f"{loop.size:.10g}", str(loop.area), *largest, str(loop.shift), seen])
    sentence = (
        '"Yes" means that the area or the shift is over three errors from zero, at this observation time. '
        "A loop that stays open as the time grows is a sign of a first-order transition. Slow relaxation "
        "gives one too, which shrinks."
    )
    return Passage("hysteresis", "Hysteresis", [sentence], table, "Is there hysteresis?")
