"""The two methods of integration, and the choice between them. `engine/method.py` has what they share."""

from hpcring.engine.method import NOISE_SUBSTEPS, Method
from hpcring.engine.methods.fast import FastMethod
from hpcring.engine.methods.rk4 import Rk4
from hpcring.model.model import Model
from hpcring.model.parameters import SettingError

METHODS: dict[str, type[Method]] = {"rk4": Rk4, "fast": FastMethod}
DEFAULT_METHOD = "rk4"
# The key under `time:` that holds each method's setting, with the name of that method.
SETTINGS = {kind.setting: name for name, kind in METHODS.items()}


def make_method(
    name: str, model: Model, noise_substeps: int = NOISE_SUBSTEPS, **settings: float | None
) -> Method:
    """The method of this name for the model, with these settings. None counts as not given.

    Raises SettingError if the name is unknown, the method refuses the model, or a setting is not its own.
    """
    if not isinstance(name, str) or name not in METHODS:
        choices = ", ".join(METHODS)
        raise SettingError(f"the method {str(name)[:60]!r} is unknown. Choose from: {choices}", "method")
    kind = METHODS[name]
    if reason := kind.why_not(model):
        raise SettingError(f"{reason}. Use {DEFAULT_METHOD}", "method")
    given = {key: value for key, value in settings.items() if value is not None}
    for key in given:
        if key != kind.setting:
            cure = f"Leave the {key} out, or set the method to {SETTINGS[key]}"
            raise SettingError(f"{name} has no {key}, but a {kind.setting}. {cure}", key)
    return kind(model=model, noise_substeps=noise_substeps, **given)
