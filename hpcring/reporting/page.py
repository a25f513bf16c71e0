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
from hpcring.analysis.axes import axis_named
from hpcring.analysis.data_warnings import data_warnings
from hpcring.analysis.decaying import DecayResult, pooled_in_time
from hpcring.analysis.fit_result import FitResult
from hpcring.analysis.fitting import FitOptions, analyse_pooled
from hpcring.analysis.pooling import PooledResults, axes_in, by_protocol
from hpcring.analysis.slices import at_points, slices, varying
from hpcring.analysis.sources import Source, flatten, loaded
from hpcring.errors import InputError
from hpcring.reporting.captions import CAPTIONS
from hpcring.reporting.decay import decay_passages
from hpcring.reporting.figures import activity, diagrams, ensembles, fits, laws
from hpcring.reporting.figures.marks import AxisColours
from hpcring.reporting.folder import publishing
from hpcring.reporting.headline import headline, scope
from hpcring.reporting.style import save
from hpcring.reporting.wording import Passage, for_terminal, fss_passages
from hpcring.tables.csv import write_csv

MAX_PROTOCOLS, _MOST_SLICES = 12, 3
# The figures that follow the first passage of each topic.
_FIGURES = {
    "decay": ("decay-collapse",),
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

    def add(self, shown: Iterable[Passage], pictures: dict[str, _Picture]) -> None:
        """Append the passages. The pictures of a topic move from `pictures` to its first passage."""
        for passage in shown:
            names = [name for name in _FIGURES.get(passage.topic, ()) if name in pictures]
            self.parts.append((passage, [pictures.pop(name) for name in names]))


def report(
    *inputs: "Source | Iterable[Source]", output: str | os.PathLike[str], x: str | None = None
) -> Path:
    """Write a report on some sweeps: one HTML page, with its figures and tables as files beside it.

    Args:
        *inputs: Result files, as paths or as what `load` returns. Files that differ only in their grids are
            pooled. Others, of up to 12 kinds, each get a section.
        output: The folder to write into. An earlier report there is replaced, but no other file.
        x: The axis that curves and fits follow. By default it is Δ in a continuation, and otherwise the axis
            with the most values.

    Returns:
        The path of report.html.

    Raises:
        InputError: An input cannot be read, `x` does not vary, or a file of your own is in the way.
    """
    return write(flatten(inputs), Path(output), x)[0]


def write(sources: Sequence[Source], output: Path, x: str | None = None) -> tuple[Path, str]:
    """Write the report. Returns the path of the page, and its opening sentences laid out for a terminal."""
    results = [loaded(source) for source in sources]
    x = None if x is None else axis_named(x, "--x", axes_in(results))
    pools = by_protocol(results, x or "delta")
    if x:
        _check_that_it_varies(x, pools)
    if len(pools) > MAX_PROTOCOLS:
        raise InputError(
            f"The files follow {len(pools)} protocols; a report shows {MAX_PROTOCOLS} at most. Give fewer."
        )
    most = min(_MOST_SLICES, MAX_PROTOCOLS // len(pools))
    sections = [
        section
        for number, (pooled, title) in enumerate(zip(pools, _titles(pools), strict=True), 1)
        for section in _sections(pooled, title, f"-{number}" if len(pools) > 1 else "", most, x)
    ]
    curves = [section for section in sections if not section.sliced]
    with publishing(output, "report") as scratch:
        figure = ensembles.transition([one.pooled for one in curves], [one.title for one in curves])
        transition = _picture(figure, scratch, "transition", "")
        for section in sections:
            axis = section.pooled.x
            alike = [one.pooled for one in curves if one.pooled.x == axis]
            values = [value for pooled in alike for value in pooled.summary.get(axis, ())]
            _fill(section, AxisColours(values, axis), scratch)
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("hpcring.reporting", ""),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        page = environment.get_template("report.html.j2").render(
            transition=transition, sections=sections, version=__version__
        )
        (scratch / "report.html").write_text(page, encoding="utf-8", errors="replace")
    opening = [Passage("findings", one.title or "Findings", one.headline, []) for one in sections]
    return output / "report.html", for_terminal(opening, ())


def _check_that_it_varies(x: str, pools: Sequence[PooledResults]) -> None:
    path = pools[0].sources[0].path
    if all(pooled.is_threshold for pooled in pools):
        raise InputError(f"{path}: --x does not apply to a threshold sweep. Drop it.")
    free = [name for pooled in pools if not pooled.is_threshold for name in varying(pooled)]
    if x not in free:
        cure = f"Choose what varies: {' or '.join(dict.fromkeys(free))}" if free else "Drop it"
        raise InputError(f"--x: {x} has one value in {path}. {cure}.")


def _sections(pooled: PooledResults, title: str, suffix: str, most: int, x: str | None) -> list[_Section]:
    """The section for a pool and, if several axes vary in it, up to `most` more for slices through it.

    Curves follow x if it is given, or else Δ in a continuation, or else the axis with the most values.
    """
    free = varying(pooled)
    if free and not pooled.is_threshold:
        preferred = [x, "delta" if pooled.chained else None, *free]
        pooled = replace(pooled, x=next(name for name in preferred if name and name in free))
    if set(free) <= {pooled.x}:
        return [_Section(title, pooled, suffix)]
    sections = [_Section(title, pooled, suffix, sliced=True)]
    for letter, (name, chosen) in zip("abc", slices(pooled, [pooled.x], most), strict=False):
        heading = f"{title}: {name}" if title else name
        sections.append(_Section(heading, at_points(pooled, chosen), (suffix or "-") + letter, a_slice=True))
    return sections


def _fill(section: _Section, colours: AxisColours, scratch: Path) -> None:
    """Analyse the section's results, and write its figures and tables into the folder `scratch`."""
    pooled, suffix = section.pooled, section.suffix
    section.warnings = data_warnings(pooled)
    section.files.append(_table(pooled.summary, scratch / f"summary{suffix}.csv"))
    if not len(pooled.summary["N"]):
        return
    drawn: dict[str, Figure | None] = {}
    if pooled.bins:
        table = activity_table(pooled)
        section.files.append(_table(table, scratch / f"activity{suffix}.csv"))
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
            "twists": diagrams.twists(pooled),
            "rasters": activity.rasters(pooled, colours),
            "observables": ensembles.observables(pooled),
            "lock-times": ensembles.lock_times(pooled, colours),
            "velocities": ensembles.velocities(pooled, colours),
        }
    section.pictures = [_picture(figure, scratch, name, suffix) for name, figure in drawn.items() if figure]
    if pooled.bins:
        _add_decay(section, colours, scratch, suffix)
    _add_scaling(section, scratch, suffix)


def _add_decay(section: _Section, colours: AxisColours, scratch: Path, suffix: str) -> None:
    try:
        section.in_time = found = pooled_in_time(section.pooled)
    except InputError as problem:  # too large or too short for a fit
        section.warnings.append(str(problem))
        return
    pictures = {
        name: _picture(figure, scratch, name, suffix) for name, figure in laws.figures(found, colours)
    }
    section.add(decay_passages(found), pictures)
    section.files.append(_json(found.as_dict(), scratch / f"decay{suffix}.json"))


def _add_scaling(section: _Section, scratch: Path, suffix: str) -> None:
    try:
        section.findings = found = analyse_pooled(section.pooled, FitOptions())
    except InputError as problem:  # too large for a fit
        section.warnings.append(str(problem))
        return
    section.warnings = list(dict.fromkeys([*section.warnings, *found.warnings]))
    section.add(
        fss_passages(found), {name: _picture(one, scratch, name, suffix) for name, one in fits.figures(found)}
    )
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


def _titles(pools: Sequence[PooledResults]) -> list[str]:
    """A title for each pool, from the keys in which it differs from the others. A lone pool has none."""
    if len(pools) == 1:
        return [""]

    def show(key: str, value: Any) -> str:
        shown = f"{value:g}" if isinstance(value, float) else str(value)[:20].replace("an axis", "varied")
        return f"{key.rpartition('.')[2]} {shown}"

    titles = []
    for number, pooled in enumerate(pools, 1):
        peers = [other.protocol for other in pools if other.is_threshold == pooled.is_threshold]
        words = ["thresholds"] if pooled.is_threshold else []
        words += [
            show(key, value)
            for key, value in pooled.protocol.items()
            if key != "grid.base_seed"
            and value not in (None, "none")
            and any(peer.get(key, value) != value for peer in peers)
        ]
        titles.append(f"{number}. {', '.join(words) or 'dynamics'}")
    return titles
