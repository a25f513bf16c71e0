"""Make docs/api.md from the docstrings of the public names. Run it after changing one: make api"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import docstring_parser

import hpcring
from hpcring.analysis.agreement import Comparison
from hpcring.model.levels import LockedState
from hpcring.observe.clusters import Piece
from hpcring.observe.series.own import Ring
from hpcring.observe.simulation_result import Activity, Observed, Raster, Simulation, Trajectory
from hpcring.reporting.decay import TimeFindings
from hpcring.reporting.fss import Findings
from hpcring.scaling.estimate import Estimate
from hpcring.sweep.options import Outcome

PAGE = Path(__file__).parents[1] / "docs/api.md"
SECTIONS: dict[str, list[Any]] = {
    "One ring": [hpcring.simulate, Simulation, Trajectory, Activity, Raster],
    "Observables": [Observed, Ring],
    "Clusters": [hpcring.find_clusters, hpcring.cut_out, Piece],
    "Locked states": [hpcring.locked_states, LockedState, hpcring.critical_delta],
    "Running a sweep": [hpcring.run, Outcome, hpcring.merge, hpcring.validate, Comparison],
    "Reading results": [hpcring.load, hpcring.Results],
    "Fits and reports": [hpcring.fss, Findings, hpcring.decay, TimeFindings, Estimate, hpcring.report],
    "Errors": [hpcring.InputError],
}
_OPENING = """# The Python API

This page is made from the docstrings, which `help(hpcring.simulate)` also shows. [Using hpcring from Python](python.md) has examples.
"""  # noqa: E501


def parsed(item: Any) -> docstring_parser.Docstring:
    return docstring_parser.parse(inspect.getdoc(item) or "", docstring_parser.DocstringStyle.GOOGLE)


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _call(name: str, function: Any) -> str:
    """The call with its defaults. The types are left to the editor."""
    signature = inspect.signature(function)
    bare = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def _body(item: Any) -> Iterator[str]:
    """The paragraphs of a docstring in Markdown."""
    doc = parsed(item)
    yield from filter(None, [doc.short_description, doc.long_description])
    if doc.params:
        yield "\n".join(f"- `{each.arg_name}`: {_one_line(each.description)}" for each in doc.params)
    if doc.returns:
        words = ": ".join(filter(None, [doc.returns.type_name, doc.returns.description]))
        yield f"**Returns:** {_one_line(words)}"
    for each in doc.raises:
        yield f"**Raises** `{each.type_name}`: {_one_line(each.description)}"


def members(kind: type) -> dict[str, Any]:
    """The public methods and properties of one of our classes, in the order of their definition."""
    found: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("hpcring."):
            found |= {name: item for name, item in vars(base).items() if not name.startswith("_")}
    return {
        name: item for name, item in found.items() if inspect.isfunction(item) or hasattr(item, "__get__")
    }


def _entry(item: Any) -> Iterator[str]:
    yield f"### `{item.__name__}`"
    if inspect.isfunction(item):
        call = textwrap.fill(_call(f"hpcring.{item.__name__}", item), 100, subsequent_indent="    ")
        yield f"```python\n{call}\n```"
    yield from _body(item)
    described = {each.arg_name for each in parsed(item).params}
    for name, member in members(item).items() if inspect.isclass(item) else ():
        if name not in described:
            yield f"#### `{_call(name, member) if inspect.isfunction(member) else name}`"
            yield from _body(member)


def page() -> str:
    parts = [_OPENING.strip()]
    for title, items in SECTIONS.items():
        parts += [f"## {title}", *(paragraph for item in items for paragraph in _entry(item))]
    return re.sub(r" +\n", "\n", "\n\n".join(parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
