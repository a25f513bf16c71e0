"""`hpcring.decay`: scaling in time that can be printed and drawn."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hpcring.analysis.decaying import DecayResult, analyse_in_time
from hpcring.analysis.sources import Source, flatten
from hpcring.reporting.folder import publishing
from hpcring.reporting.wording import VERDICTS, Passage, check_blocks, laid_out
from hpcring.tables.selection import Selection
from hpcring.tables.times import NO_SIZE

_FORMS = {
    "power": "y = t^-decay_exponent f(({x} - critical) t^inv_nu)",
    "activated": "y = u^-decay_exponent f(({x} - critical) u^inv_nu), with u = ln(t/t0)",
}


class TimeFindings(DecayResult):
    """`print` it to read it; `as_dict` gives what `hpcring decay --json` prints."""

    def __str__(self) -> str:
        return laid_out(time_blocks(self), self.warnings)

    def plot(self, directory: str | os.PathLike[str]) -> list[Path]:
        """Draw the curves and fits as PNG and PDF files named decay-*. Returns the paths of the PNGs."""
        from hpcring.reporting.figures.laws import figures  # matplotlib is slow to import
        from hpcring.reporting.style import save

        with publishing(Path(directory), "decay") as scratch:
            return [Path(directory, save(figure, scratch, name).name) for name, figure in figures(self)]


def decay(
    *inputs: "Source | Iterable[Source]",
    direction: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    where: Mapping[Any, Any] | None = None,
    average: str | int | Iterable[str | int] = (),
    x: str | None = None,
) -> TimeFindings:
    """Say what each curve does in time, and fit the critical point between them and its law of decay.

    `inputs` are result files with `record.activity` (paths, or what `hpcring.load` returns) of one protocol,
    or text tables of x, t, value and error. The options are those of `hpcring.fss`; `columns` also takes t.
    """
    selection = Selection.of(columns or {}, where or {}, average, x)
    return TimeFindings(**vars(analyse_in_time(flatten(inputs), selection, direction)))


def time_blocks(findings: DecayResult) -> list[Passage]:
    found, x = findings.found, findings.x
    sentences = [f"Verdict: {found.verdict} ({VERDICTS[found.verdict]}). Law: {found.law}.", *found.messages]
    quoted = {name: one for name, one in found.estimates.items() if one.value is not None}
    if found.fit and quoted:
        fit, trial = found.fit.fit, found.fit.trial
        sentences += [
            f"These values speak for t = {fit.start:.3g} to {fit.cloud.end:.3g}. The fit has "
            f"{len(fit.residual)} points, and χ² = {fit.chi2:.1f} where the noise alone gives "
            f"{fit.expected:.1f}; p = {fit.p_value:.2g}.",
            f"The clock's bend is {trial.bend}: a power law has 0, and activated decay "
            f"{trial.least:.2g} or more.",
        ]
    form = _FORMS["activated" if found.law == "activated" else "power"].format(x=x)
    values = [["parameter", "value (68% interval)"], *([n, str(one)] for n, one in found.estimates.items())]
    curves = [[x, "N", "behaviour", "up to t", "exponent of the last decade"]]
    for one in found.courses:
        size = "" if one.history.size == NO_SIZE else f"{one.history.size:.10g}"
        curves.append([f"{one.x:.10g}", size, one.behaviour, f"{one.until:.3g}", str(one.exponent)])
    if not any(row[1] for row in curves[1:]):
        curves = [[row[0], *row[2:]] for row in curves]
    return [
        Passage("decay", f"Scaling in time: {form}", sentences, values * bool(quoted)),
        Passage("courses", "What each curve does", [f"Noise: {found.noise}."], curves),
        *check_blocks(found.checks),
    ]
