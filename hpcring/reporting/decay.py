"""The public function `hpcring.decay`, and its result as text. The fit is in analysis/decaying.py."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hpcring.analysis.axes import symbol
from hpcring.analysis.decaying import DecayResult, analyse_in_time
from hpcring.analysis.sources import Data, Source, flatten
from hpcring.arguments import as_word
from hpcring.reporting.folder import publishing
from hpcring.reporting.wording import VERDICTS, Passage, check_passages, column_sentences, for_terminal
from hpcring.tables.selection import Selection
from hpcring.tables.times import NO_SIZE

_FORMS = {
    "power": "y = t^-{decay} f(({x} {minus} {critical}) t^{inv_nu})",
    "activated": "y = u^-{decay} f(({x} {minus} {critical}) u^{inv_nu}), with u = ln(t/t0)",
}


class TimeFindings(DecayResult):
    """What `decay` found. `print` it to read what `hpcring decay` prints.

    Attributes:
        warnings: Sentences about the input, such as that a sweep is partial.
        x: The name of the axis that was followed, or `"x"` for tables.
        observable: The series or the table's column that was asked for, or `None`.
        grows: Whether the quantity grows in time. If so, all that was found describes 1/y, so that a positive
            exponent is one of growth, a curve that `"lasts"` saturates, and one that `"dies"` grows ever
            faster.
        from_tables: Whether the input was tables, and not result files.
        columns: For tables, which column had each role.
        found: The whole analysis, of which the properties below pick the main parts.
    """

    def __str__(self) -> str:
        return for_terminal(decay_passages(self), self.warnings)

    def plot(self, directory: str | os.PathLike[str]) -> list[Path]:
        """Draw the curves and fits, as PNG and PDF files named decay-*.

        Args:
            directory: The folder to write into. Only figures from an earlier call are replaced there.

        Returns:
            The paths of the PNG files.
        """
        from hpcring.reporting.figures.laws import figures  # matplotlib is slow to import
        from hpcring.reporting.style import save

        with publishing(Path(directory), "decay") as scratch:
            return [Path(directory, save(figure, scratch, name).name) for name, figure in figures(self)]


def decay(
    *inputs: "Source | Data | Iterable[Source | Data]",
    direction: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    where: Mapping[Any, Any] | None = None,
    average: str | int | Iterable[str | int] = (),
    x: str | None = None,
    observable: str | None = None,
) -> TimeFindings:
    """Say which curves die out in time and which last, and fit the critical point between them.

    Args:
        *inputs: Result files with `record.activity` or `observe:` that differ only in their grids, as paths
            or as what `load` returns. Or tables of x, t, a value and its error, in any form that `fss` takes.
        direction: As for `fss`.
        columns: As for `fss`, with the further key `"t"`.
        where: As for `fss`.
        average: As for `fss`.
        x: As for `fss`.
        observable: The series to follow, in place of the slip rate. It may decay or grow. For tables it names
            a column.

    Returns:
        The `TimeFindings`, with the critical point, the law of decay there and a verdict.

    Raises:
        InputError: An input cannot be read, has no curves in time, or does not suit an option.
    """
    selection = Selection.of(columns, where, average, x)
    direction, observable = as_word("direction", direction), as_word("observable", observable)
    return TimeFindings(**vars(analyse_in_time(flatten(inputs), selection, direction, observable)))


def decay_passages(findings: DecayResult) -> list[Passage]:
    """The result as text: the fit, what each curve does, and the checks of the assumptions."""
    found, x = findings.found, findings.x
    sentences = [f"Verdict: {found.verdict} ({VERDICTS[found.verdict]}). Law: {found.law}.", *found.messages]
    if findings.grows:
        sentences.insert(
            1,
            f"{findings.observable or 'The value'} grows, so y is its reciprocal. A positive exponent is one "
            "of growth. A curve that lasts saturates, and one that dies grows faster than any power.",
        )
    quoted = {name: one for name, one in found.estimates.items() if one.value is not None}
    if found.fit and quoted:
        fit, trial = found.fit.fit, found.fit.trial
        sentences += [
            f"These values speak for t = {fit.first_time:.3g} to {fit.points.end:.3g}. The fit has "
            f"{len(fit.residual)} points, and χ² = {fit.chi2:.1f} where the noise alone gives "
            f"{fit.expected:.1f}; p = {fit.p_value:.2g}.",
            f"The bend is {trial.bend}: a power law has 0, and activated decay {trial.least:.2g} or more.",
        ]
    sentences += column_sentences(findings.columns)
    form = _FORMS["activated" if found.law == "activated" else "power"]
    plain = form.format(decay="decay_exponent", x=x, minus="-", critical="critical", inv_nu="inv_nu")
    formula = form.format(decay="δ", x=symbol(x), minus="−", critical=f"{symbol(x)}_c", inv_nu="(1/ν)")
    subject = f" of {findings.observable}" if findings.observable else ""
    heading, question = f"Scaling in time{subject}: {plain}", f"Do the curves{subject} scale in time?"
    values = [["parameter", "value (68% interval)"], *([n, str(one)] for n, one in found.estimates.items())]
    curves = [
        [x, "N", "behaviour", "up to t", f"{'growth ' if findings.grows else ''}exponent of the last decade"]
    ]
    for one in found.courses:
        size = "" if one.history.size == NO_SIZE else f"{one.history.size:.10g}"
        curves.append([f"{one.x:.10g}", size, one.behaviour, f"{one.until:.3g}", str(one.exponent)])
    if not any(row[1] for row in curves[1:]):
        curves = [[row[0], *row[2:]] for row in curves]
    return [
        Passage("decay", heading, sentences, values if quoted else [], question, formula),
        Passage(
            "courses", "What each curve does", [f"Noise: {found.noise}."], curves, "What does each curve do?"
        ),
        *check_passages(found.checks),
    ]
