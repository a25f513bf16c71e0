"""The models, one in each file of this folder, and the choice among them.

A user names no model, but sets parameters. The model is then the first that has every parameter which is not
at its default. So a new parameter must, at its default, switch its term off. The keys `equation`,
`boundary` and `dimension` choose a typed equation.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from hpcring.discovery import import_all
from hpcring.model.base import Model
from hpcring.model.equations.general import GeneralRing
from hpcring.model.equations.three_body import ThreeBodyRing
from hpcring.model.equations.typed import TypedEquation
from hpcring.model.language.syntax import identifier, parse, require_distinct
from hpcring.model.parameters import Parameter, SettingError, Value
from hpcring.model.slips import WINDING

DEFAULT_MODEL = ThreeBodyRing
_TYPED_KEYS = ("equation", "boundary", "dimension")


@cache
def models() -> list[type[Model]]:
    """Every model. The built-in rings come first, so that a new one never takes over an old config."""
    import_all(__name__)
    others = sorted(Model.__subclasses__(), key=lambda kind: kind.name)
    return list(dict.fromkeys([DEFAULT_MODEL, GeneralRing, *others]))


@cache
def declared_keys() -> dict[str, Parameter]:
    """The parameters of all models, which are keys of a config. The first declaration of each counts."""
    found: dict[str, Parameter] = {}
    for kind in models():
        found |= {name: each for name, each in kind.parameters().items() if name not in found}
    return found


def defaults() -> dict[str, Value]:
    """The default of each parameter, by name."""
    return {name: each.default for name, each in declared_keys().items()}


def possible_axes() -> list[str]:
    """The names of the parameters that a grid may vary."""
    return [name for name, each in declared_keys().items() if each.may_be_axis]


def make_model(
    size: int = 3, parameters: Mapping[str, Any] | None = None, slip_angle: str = "", **keys: Any
) -> Model:
    """The model with these values of its keys, and the defaults of all others.

    `parameters` has the values of the names in a typed equation, which may also depend on the `size` N.
    `slip_angle` is a name of `model/slips.py`.
    """
    model = _model_with(size, parameters or {}, slip_angle, keys)
    if isinstance(model, ThreeBodyRing) and slip_angle not in ("", "curvature", WINDING):
        return GeneralRing(coupling=model.coupling, slips=slip_angle)  # the paper's kernel counts only x_i
    return model if model.slips == slip_angle else replace(model, slips=slip_angle)


def _model_with(size: int, parameters: Mapping[str, Any], slips: str, keys: dict[str, Any]) -> Model:
    declared = declared_keys()
    values = defaults() | {name: declared[name].checked(name, value) for name, value in keys.items()}
    changed = [name for name, value in values.items() if value != declared[name].default]
    if parameters and not values["equation"]:
        raise SettingError(
            "parameters belong to a typed equation. Give an `equation`, or remove them", "parameters"
        )
    if set(changed) & set(_TYPED_KEYS):
        return _typed_model(values | {"slips": slips}, changed, size, parameters)
    for kind in models():
        if all(name in kind.parameters() for name in changed):
            return kind(**{name: values[name] for name in kind.parameters()}, slips=slips)
    raise SettingError(
        f"no model has all of {', '.join(changed)}. Leave one of them at its default", *reversed(changed)
    )


def _typed_model(values: dict[str, Any], changed: list[str], size: int, given: Mapping[str, Any]) -> Model:
    """A typed equation, or the general ring's on another shape. If it is a solved ring, it is that model."""
    own = {name: values[name] for name in TypedEquation.parameters()}
    allowed = own.keys() if values["equation"] else own.keys() | GeneralRing.parameters().keys()
    if others := [name for name in changed if name not in allowed]:
        problem = "an equation that is typed" if values["equation"] else "an open chain or a lattice"
        raise SettingError(f"{others[0]} is no part of {problem}. Write its term in `equation`", others[0])
    if not values["equation"]:
        ring = GeneralRing(**{name: values[name] for name in GeneralRing.parameters()})
        own["equation"], given = ring.spelt_out(values["dimension"])
    require_distinct(given, "parameters")
    numbers = {identifier(name): float(Parameter(0.0).checked(name, value)) for name, value in given.items()}
    model = TypedEquation(**own, values=tuple(numbers.items()), size=size, slips=values["slips"])
    return model.solved_ring() or model


def names_in(values: Mapping[str, Any], given: Iterable[str] = ()) -> list[str]:
    """The sorted names of the parameters in the typed equation among these values of keys, if any.

    A name keeps the spelling that it has among the `given` names or the keys, such as ϵ for ε.
    """
    if not (text := values.get("equation")):
        return []
    dimension = declared_keys()["dimension"].checked("dimension", values.get("dimension", 1))
    typed = parse(declared_keys()["equation"].checked("equation", text), dimension).parameters
    spelt = {identifier(name): name for name in (*values, *given)}
    return sorted(spelt.get(identifier(name), name) for name in typed)


def unused_parameters(values: Mapping[str, Any], given: Collection[str]) -> list[str]:
    """A warning for each of the `given` names that the typed equation among these values of keys lacks."""
    unused = [name for name in given if name not in names_in(values, given)]
    return [f"parameters: {name} is not in the equation, so it has no effect. Remove it." for name in unused]


def model_of(values: Mapping[str, Any], size: int) -> Model:
    """Like `make_model`, from keys and parameters side by side, as a results file has them.

    A parameter of a typed equation hides a key of the same name.
    """
    names = names_in(values)
    keys = {name: value for name, value in values.items() if name not in names and name in declared_keys()}
    return make_model(size, {name: values[name] for name in names if name in values}, **keys)
