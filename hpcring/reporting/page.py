"""Writes the report: one self-contained HTML page, with its figures as PNG and PDF and its numbers as CSV.

A protocol is everything in a config that affects the results, apart from the grid. Files with the same
protocol are pooled, and each pool gets a section of the page. report.html.j2 is the page's template.
"""

import base64
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from hpcring import __version__
from hpcring.analysis.activity import activity_table
from hpcring.analysis.axes import axis_named, symbol
from hpcring.analysis.data_warnings import data_warnings
from hpcring.analysis.decaying import DecayResult, pooled_in_time
from hpcring.analysis.ensemble import average_named, column_behind
from hpcring.analysis.fit_result import FitResult
from hpcring.analysis.fitting import FitOptions, analyse_pooled
from hpcring.analysis.goals import as_table
from hpcring.analysis.pooling import PooledResults, axes_in, by_protocol
from hpcring.analysis.series import series_table
from hpcring.analysis.slices import at_points, slices, varying
from hpcring.analysis.sources import Source, flatten, loaded
from hpcring.errors import InputError
from hpcring.reporting.captions import CAPTIONS
from hpcring.reporting.decay import decay_passages
from hpcring.reporting.figures import activity, diagrams, ensembles, fits, goals, lattice, laws, series
from hpcring.reporting.figures.marks import AxisColours
from hpcring.reporting.folder import publishing
from hpcring.reporting.formula import typeset
from hpcring.reporting.goals import goal_passage
from hpcring.reporting.headline import headline, scope
from hpcring.reporting.style import save
from hpcring.reporting.titles import event_of, question, titles
from hpcring.reporting.typography import typeset_text
from hpcring.reporting.wording import Passage, for_terminal, fss_passages
from hpcring.tables.csv import write_csv

MAX_PROTOCOLS, _MOST_SLICES = 12, 3
_MOST_SAMPLED, _MOST_ROWS = 4, 200_000  # the sampled columns that are drawn; the rows of a series as CSV
# The figures that follow the first passage of each topic.
_FIGURES = {
    "decay": ("decay-collapse",),
    "goal": ("answer-along", "search"),
    "courses": ("decay-curves",),
    "result": ("collapse", "thresholds"),
    "collapse": ("drift",),
    "landmarks": ("extrapolation",),
    "hysteresis": ("hysteresis",),
}


@dataclass(frozen=True)
class _Picture:
    """A figure that has been saved, in the form that the template needs."""

    name: str
    caption: str
    data: str  # the PNG in base64
    width: int  # in pixels on the page


@dataclass
class _Section:
    """The part of the page for one pool of results, or for one slice through it. `_fill` completes it."""

    title: str
    pooled: PooledResults
    suffix: str  # ends the names of its files, as in summary-2.csv
    sliced: bool = False  # several axes vary, and the sections that follow have some of its slices
    a_slice: bool = False
    warnings: list[str] = field(default_factory=list)
    findings: FitResult | None = None
    in_time: DecayResult | None = None
    diagram: _Picture | None = None  # the phase diagram, if it is sliced
    pictures: list[_Picture] = field(default_factory=list)  # those that come before any passage
    parts: list[tuple[Passage, list[_Picture]]] = field(default_factory=list)
    files: list[str] = field(default_factory=list)

    @property
    def headline(self) -> list[str]:
        if self.sliced:
            where = "`hpcring fss` and `decay` take any other with --x and --where"
            if self.pooled.is_threshold:
                where = "`hpcring fss` takes any other with --where"
            return [scope(self.pooled), f"Some slices follow; {where}."]
        return headline(self.pooled, self.findings, self.in_time)

    @property
    def formula(self) -> list[str]:
        """The equation, in pieces of HTML. A slice leaves it to the section that it is cut from."""
        return [] if self.a_slice or not self.pooled.description else list(typeset(self.pooled.description))

    @property
    def symbols(self) -> dict[str, str]:
        """How the page's tables show the names that the terminal and the JSON files use."""
        x = self.pooled.x
        names = {"critical": f"{symbol(x)}_c", "inv_nu": "1/ν", "nu": "ν", "kappa": "κ", "omega": "ω"}
        return names | {"decay_exponent": "δ", x: symbol(x)}

    def add(self, shown: Iterable[Passage], pictures: dict[str, _Picture]) -> None:
        """Append the passages. The pictures of a topic move from `pictures` to its first passage."""
        for passage in shown:
            names = [name for name in _FIGURES.get(passage.topic, ()) if name in pictures]
            self.parts.append((passage, [pictures.pop(name) for name in names]))


def report(
    *inputs: "Source | Iterable[Source]",
    output: str | os.PathLike[str],
    x: str | None = None,
    observable: str | None = None,
) -> Path:
    """Write a report on some sweeps: one HTML page, with its figures and tables as files beside it.

    Args:
        *inputs: Result files, as paths or as what `load` returns. Files that differ only in their grids are
            pooled. Others, of up to 12 kinds, each get a section.
        output: The folder to write into. An earlier report there is replaced, but no other file.
        x: The axis that curves and fits follow. By default it is that of a continuation, and otherwise the
            axis with the most values.
        observable: The average that the page opens with and fits, as for `fss`. By default it is `stop_time`
            or the first that the config observes, if there is one, and otherwise F.

    Returns:
        The path of report.html.

    Raises:
        InputError: An input cannot be read, `x` does not vary, no input has the `observable`, or a file of
            your own is in the way.
    """
    return write(flatten(inputs), Path(output), x, observable)[0]


def write(
    sources: Sequence[Source], output: Path, x: str | None = None, observable: str | None = None
) -> tuple[Path, str]:
    """Write the report. Returns the path of the page, and its opening sentences laid out for a terminal."""
    results = [loaded(source) for source in sources]
    x = None if x is None else axis_named(x, "--x", axes_in(results))
    pools = [_along(pooled, x) for pooled in by_protocol(results, x or "delta")]
    if x:
        _check_that_it_varies(x, pools)
    if observable is not None:
        pools = _following(observable, pools)
    if len(pools) > MAX_PROTOCOLS:
        raise InputError(
            f"The files follow {len(pools)} protocols; a report shows {MAX_PROTOCOLS} at most. Give fewer."
        )
    most = min(_MOST_SLICES, MAX_PROTOCOLS // len(pools))
    sections = [
        section
        for number, (pooled, title) in enumerate(zip(pools, titles(pools), strict=True), 1)
        for section in _sections(pooled, title, f"-{number}" if len(pools) > 1 else "", most)
    ]
    curves = [section for section in sections if not section.sliced and not section.pooled.search]
    with publishing(output, "report") as scratch:
        for section in sections:
            axis = section.pooled.x
            alike = [one.pooled for one in curves if one.pooled.x == axis]
            values = [value for pooled in alike for value in pooled.summary.get(axis, ())]
            _fill(section, AxisColours(values, axis), scratch)
        headings = [one.title if len(sections) > 1 else "" for one in curves]
        drawn = {
            "answer": _answers_against_size(sections),
            "transition": ensembles.transition([one.pooled for one in curves], headings) if curves else None,
        }
        opening = {name: _picture(figure, scratch, name, "") for name, figure in drawn.items() if figure}
        page = _template().render(**opening, sections=sections, version=__version__)
        (scratch / "report.html").write_text(page, encoding="utf-8", errors="replace")
    findings = [Passage("findings", one.title, one.headline, []) for one in sections]
    return output / "report.html", for_terminal(findings, ())


def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("hpcring.reporting", "")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["typeset"] = typeset_text
    return environment.get_template("report.html.j2")


def _answers_against_size(sections: Sequence[_Section]) -> Figure | None:
    """What the searches along the first one's axis have found, beside the exact thresholds if that is Δ."""
    searches = [one for one in sections if one.pooled.search]
    searches = [one for one in searches if one.pooled.x == searches[0].pooled.x]
    if not searches:
        return None
    first = searches[0].pooled
    thresholds = [
        (one.pooled, one.findings.critical)
        for one in sections
        if one.findings and one.findings.thresholds and first.x == "delta"
        if all(
            first.protocol.get(key) == value
            for key, value in one.pooled.protocol.items()
            if key.startswith("model.")
        )
    ]
    labels = [one.title if len(searches) > 1 else event_of(one.pooled) for one in searches]
    return goals.found_points(
        [(one.pooled, name) for one, name in zip(searches, labels, strict=True)], thresholds[:1]
    )


def _check_that_it_varies(x: str, pools: Sequence[PooledResults]) -> None:
    path = pools[0].sources[0].path
    if all(pooled.is_threshold for pooled in pools):
        raise InputError(f"{path}: --x does not apply to a threshold sweep. Drop it.")
    free = [name for pooled in pools if not pooled.is_threshold for name in varying(pooled)]
    if x not in free:
        cure = f"Choose what varies: {' or '.join(dict.fromkeys(free))}" if free else "Drop it"
        raise InputError(f"--x: {x} has one value in {path}. {cure}.")


def _following(observable: str, pools: Sequence[PooledResults]) -> list[PooledResults]:
    """The pools, of which those that have this average follow it. Raises InputError if none has it."""
    followed, problem = list(pools), "--observable does not apply to a threshold sweep. Drop it."
    for place, pooled in enumerate(pools):
        try:
            if not pooled.is_threshold:
                followed[place] = replace(pooled, observable=average_named(pooled.points, observable))
        except InputError as error:
            problem = str(error)
    if all(new is old for new, old in zip(followed, pools, strict=True)):
        raise InputError(f"{pools[0].sources[0].path}: {problem}")
    return followed


def _along(pooled: PooledResults, x: str | None) -> PooledResults:
    """The pool with its axis: that of a search, x, that of a continuation, or the longest.

    One with a goal that samples its grid also follows the goal's average.
    """
    if pooled.search and pooled.search.axis:
        return replace(pooled, x=pooled.search.axis)
    if pooled.question and not pooled.is_threshold:
        pooled = replace(pooled, observable=average_named(pooled.points, pooled.question.goal.of))
    free = [] if pooled.is_threshold else varying(pooled)
    preferred = [x, pooled.along if pooled.chained else None, *free]
    return replace(pooled, x=next((name for name in preferred if name and name in free), pooled.x))


def _sections(pooled: PooledResults, title: str, suffix: str, most: int) -> list[_Section]:
    """The section for a pool and, if several axes vary in it, up to `most` more for slices through it."""
    if pooled.search or set(varying(pooled)) <= {pooled.x}:
        return [_Section(title, pooled, suffix)]
    sections = [_Section(title, pooled, suffix, sliced=True)]
    for letter, (name, chosen) in zip("abc", slices(pooled, [pooled.x], most), strict=False):
        cut = at_points(pooled, chosen)
        heading = f"{question(cut)} (at {name}{f', in {pooled.sources[0].name}' if suffix else ''})"
        sections.append(_Section(heading, cut, (suffix or "-") + letter, a_slice=True))
    return sections


def _fill(section: _Section, colours: AxisColours, scratch: Path) -> None:
    """Analyse the section's results, and write its figures and tables into the folder `scratch`."""
    pooled, suffix = section.pooled, section.suffix
    section.warnings = data_warnings(pooled)
    section.files.append(_table(pooled.summary, scratch / f"summary{suffix}.csv"))
    if not len(pooled.summary["N"]):
        return
    if pooled.answers and not section.a_slice:
        _add_goal(section, scratch)
    if pooled.search:
        if not pooled.beside_search:
            _add_scaling(section, scratch, None)
        return
    drawn: dict[str, Figure | None] = {}
    if pooled.lattice.dimension > 1 and not any(each.setting("profiles") for each in pooled.sources):
        section.warnings.append("For pictures of the lattice, run a sweep with `record: {profiles: true}`.")
    if pooled.bins:
        table = activity_table(pooled)
        section.files.append(_table(table, scratch / f"activity{suffix}.csv"))
    names = [] if pooled.is_threshold else [column_behind(pooled.points, pooled.leading), *pooled.sampled]
    names = [name for name in dict.fromkeys(names) if name in pooled.sampled][:_MOST_SAMPLED]
    in_time = {name: series_table(pooled, name) for name in names}
    for name, columns in in_time.items():
        if len(columns["t"]) <= _MOST_ROWS:
            section.files.append(_table(columns, scratch / f"series-{name}{suffix}.csv"))
    if section.sliced:
        draw = diagrams.thresholds if pooled.is_threshold else diagrams.phase_diagram
        section.diagram = _picture(draw(pooled), scratch, "phase-diagram", suffix)
        return
    if pooled.bins:
        drawn["activity"] = activity.slip_rates(
            table, pooled.bins[0].transient, colours, locking=len(pooled.uncertified) < len(pooled.equations)
        )
    if not pooled.is_threshold:
        drawn |= {
            "lifetimes": series.lifetimes(pooled, colours),
            "sampled": ensembles.sampled(pooled, names),
            "series": series.in_time(pooled, in_time, colours),
            "lattice": lattice.lattices(pooled, colours),
            "twists": diagrams.twists(pooled),
            "rasters": activity.rasters(pooled, colours),
            "observables": ensembles.observables(pooled),
            "lock-times": ensembles.lock_times(pooled, colours),
            "velocities": ensembles.velocities(pooled, colours),
        }
    section.pictures = [_picture(figure, scratch, name, suffix) for name, figure in drawn.items() if figure]
    if pooled.is_logarithmic(pooled.leading) and (pooled.observable or not pooled.bins):
        _add_decay(section, colours, scratch, pooled.leading)
    elif pooled.bins:
        _add_decay(section, colours, scratch, None)
    _add_scaling(section, scratch, None if pooled.is_threshold else pooled.leading)


def _add_goal(section: _Section, scratch: Path) -> None:
    pooled, suffix = section.pooled, section.suffix
    drawn = (
        {"answer-along": goals.found_along(pooled), "search": goals.runs_of_search(pooled)}
        if pooled.search
        else {}
    )
    pictures = {name: _picture(figure, scratch, name, suffix) for name, figure in drawn.items() if figure}
    section.add([goal_passage(pooled)], pictures)
    table = as_table(pooled.answers, list(pooled.answers[0].point))
    section.files.append(_table(table, scratch / f"goal{suffix}.csv"))


def _add_decay(section: _Section, colours: AxisColours, scratch: Path, observable: str | None) -> None:
    """Add scaling in time, of this observable or else of the slip rate."""
    suffix = section.suffix
    try:
        section.in_time = found = pooled_in_time(section.pooled, None, observable)
    except InputError as problem:  # too large or too short for a fit
        section.warnings.append(str(problem))
        return
    pictures = {
        name: _picture(figure, scratch, name, suffix) for name, figure in laws.figures(found, colours)
    }
    section.add(decay_passages(found), pictures)
    section.files.append(_json(found.as_dict(), scratch / f"decay{suffix}.json"))


def _add_scaling(section: _Section, scratch: Path, observable: str | None) -> None:
    suffix = section.suffix
    try:
        section.findings = found = analyse_pooled(section.pooled, FitOptions(observable))
    except InputError as problem:  # too large for a fit
        section.warnings.append(str(problem))
        return
    section.warnings = list(dict.fromkeys([*section.warnings, *found.warnings]))
    passages, drawn = fss_passages(found), dict(fits.figures(found))
    if found.event and found.critical.value is None:  # the goal's own table and figure have the points
        passages = [] if found.verdict == "too few data" else passages[:1]
        drawn = {}
    section.add(passages, {name: _picture(one, scratch, name, suffix) for name, one in drawn.items()})
    for name, columns in _columns(found).items():
        section.files.append(_table(columns, scratch / f"{name}{suffix}.csv"))
    section.files.append(_json(found.as_dict(), scratch / f"scaling{suffix}.json"))


def _json(content: dict[str, Any], path: Path) -> str:
    path.write_text(json.dumps(content, indent=2, allow_nan=False))
    return path.name


def _columns(findings: FitResult) -> dict[str, dict[str, np.ndarray]]:
    """The pseudo-critical points and the hysteresis as tables, by file name. Empty ones are left out."""
    x = findings.x
    landmarks = [
        {"name": one.name, "direction": one.direction, "N": size, x: value, f"{x}_error": error}
        for one in findings.landmarks
        for size, value, error in zip(one.points.size, one.points.value, one.points.error, strict=True)
    ]
    loops = [
        {"N": int(loop.size), "delta": delta, "F_down_minus_up": value, "F_down_minus_up_error": error}
        for loop in findings.loops
        for delta, value, error in zip(loop.delta, loop.difference, loop.error, strict=True)
    ]
    return {
        name: {key: np.array([row[key] for row in rows]) for key in rows[0]}
        for name, rows in (("pseudo-critical", landmarks), ("hysteresis", loops))
        if rows
    }


def _picture(figure: Figure, scratch: Path, name: str, suffix: str) -> _Picture:
    data = base64.b64encode(save(figure, scratch, name + suffix).read_bytes()).decode()
    return _Picture(name + suffix, CAPTIONS[name], data, round(120 * figure.get_figwidth()))


def _table(columns: Mapping[str, np.ndarray], path: Path) -> str:
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(columns, stream)
    return path.name
