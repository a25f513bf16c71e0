"""The methods of integration, one in each file of this folder, and the choice among them.

A file here is found without being registered. `engine/method.py` has the interface that it must follow.
"""

from functools import cache

from hpcring.discovery import import_all
from hpcring.engine.method import NOISE_SUBSTEPS, Method
from hpcring.model.base import Model
from hpcring.model.parameters import SettingError

DEFAULT_METHOD = "rk4"


@cache
def methods() -> dict[str, list[type[Method]]]:
    """The classes of each method, by its name. The default comes first."""
    import_all(__name__)
    found: dict[str, list[type[Method]]] = {DEFAULT_METHOD: []}
    for kind in Method.defined:
        found.setdefault(kind.name, []).append(kind)
    return found


def setting_names(*names: str) -> list[str]:
    """The names of the settings of these methods, or of all methods."""
    kinds = (kind for name in names or methods() for kind in methods()[name])
    return list(dict.fromkeys(setting for kind in kinds for setting in kind.setting_names()))


def why_not(name: str, model: Model) -> str:
    """Why the method of this name does not take the model. Empty if it does."""
    reasons = [kind.why_not(model) for kind in methods()[name]]
    return reasons[-1] if all(reasons) else ""


def make_method(
    name: str, model: Model, noise_substeps: int = NOISE_SUBSTEPS, **settings: float | None
) -> Method:
    """The first class of this name that takes the model, with these settings. None counts as not given.

    Raises SettingError if the name is unknown, the method refuses the model, or a setting is not its own.
    """
    if not isinstance(name, str) or name not in methods():
        choices = ", ".join(methods())
        raise SettingError(f"the method {str(name)[:60]!r} is unknown. Choose from: {choices}", "method")
    if reason := why_not(name, model):
        usable = [other for other in methods() if not why_not(other, model)]
        raise SettingError(f"{reason}. Use {usable[0] if usable else 'another model'}", "method")
    kind = next(kind for kind in methods()[name] if not kind.why_not(model))
    given = {key: value for key, value in settings.items() if value is not None}
    for key in given:
        if key not in kind.setting_names():
            own = " and ".join(f"a {setting}" for setting in kind.setting_names()) or "no setting at all"
            owner = next(other for other in methods() if key in setting_names(other))
            raise SettingError(
                f"{name} has no {key}, but {own}. Leave the {key} out, or set the method to {owner}", key
            )
    return kind(model=model, noise_substeps=noise_substeps, **given)
