"""The models, one in each file of this folder, and the choice among them.

A user names no model, but sets parameters. The model is then the first that has every parameter which is not
at its default. So a new parameter must, at its default, switch its term off.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from hpcring.discovery import import_all
from hpcring.model.base import Model
from hpcring.model.equations.general import GeneralRing
from hpcring.model.equations.three_body import ThreeBodyRing
from hpcring.model.parameters import Parameter, SettingError, Value

DEFAULT_MODEL = ThreeBodyRing


@cache
def models() -> list[type[Model]]:
    """Every model. The released ones come first, so that a new one never takes over an old config."""
    import_all(__name__)
    others = sorted(Model.__subclasses__(), key=lambda kind: kind.name)
    return list(dict.fromkeys([DEFAULT_MODEL, GeneralRing, *others]))


@cache
def parameters() -> dict[str, Parameter]:
    """The parameters of all models, by name. Where several declare one, the first declaration counts."""
    found: dict[str, Parameter] = {}
    for kind in models():
        found |= {name: each for name, each in kind.parameters().items() if name not in found}
    return found


def defaults() -> dict[str, Value]:
    """The default of each parameter, by name."""
    return {name: each.default for name, each in parameters().items()}


def possible_axes() -> list[str]:
    """The names of the parameters that a grid may vary."""
    return [name for name, each in parameters().items() if each.may_be_axis]


def make_model(**given: Any) -> Model:
    """The model with these values of parameters, and the defaults of all others."""
    declared, values = parameters(), defaults()
    values |= {name: declared[name].checked(name, value) for name, value in given.items()}
    changed = [name for name, value in values.items() if value != declared[name].default]
    for kind in models():
        if all(name in kind.parameters() for name in changed):
            return kind(**{name: values[name] for name in kind.parameters()})
    raise SettingError(
        f"no model has all of {', '.join(changed)}. Leave one of them at its default", *reversed(changed)
    )


def value_in(model: Model, name: str) -> Any:
    """The value of any model's parameter in this model. That is the default, if this one lacks it."""
    return model.changed.get(name, parameters()[name].default)


def formula(swept: Sequence[Model]) -> str:
    """The equation of a sweep in one line, with each term that any of its models has, and their values."""
    taken = {name: {value_in(each, name) for each in swept} for name in parameters()}
    # A nonzero value of each parameter, where the sweep has one, switches on every term that occurs.
    fullest = make_model(**{name: max(values, key=bool) for name, values in taken.items()})
    shown = [_span(name, taken[name]) for name in possible_axes() if any(taken[name])]
    return f"dθ_i/dt = {fullest.formula}, with {', '.join(filter(None, [*shown, fullest.formula_note]))}"


def _span(name: str, values: set[float]) -> str:
    symbol, low, high = parameters()[name].symbol or name, min(values), max(values)
    return f"{symbol} = {low:g}" if low == high else f"{symbol} from {low:g} to {high:g}"


def mixed_slips(swept: Iterable[Model]) -> list[str]:
    """A warning in a list if these models do not all count the slips of one angle, and else an empty list."""
    angles = (each.slip_angle for each in swept)
    if len({None if angle.on_curvature else angle.offset for angle in angles}) <= 1:
        return []
    return [
        "Slips and the winding are those of x_i where pairwise is 0, of θ_{i+1} − θ_i where it attracts, and "
        "of that less π where it repels. They do not compare between these parts of the grid."
    ]
