"""Works out the definitions of a file of format 1, 2 or 3, which does not list them."""

import math
from dataclasses import replace
from typing import Any

from hpcring.config import axes
from hpcring.config.definitions import Definitions, slip_angle_for, telling_points
from hpcring.errors import InputError
from hpcring.model.model import Model, model_of
from hpcring.model.slips import WINDING


def old_definitions(config: dict[str, Any], varied: list[str]) -> Definitions:
    """Those of a file with this config and these axes. They are today's wherever that comes to the same."""
    if config["mode"] != "dynamics":
        return Definitions()
    model, time, size = config["model"], config["time"], max(config["grid"]["N"])
    values = {name: axes.values_at(axes.reals(config["grid"][name]), size) for name in varied}
    definitions = Definitions(_slip_angle(model | model.get("parameters", {}), values, size))
    if time["step"] is None and any(values.get("noise", [model.get("noise")])):
        definitions = replace(definitions, noise_substeps=1)
    if time.get("stop_when") or not all(map(_has_a_time_mean, config.get("observe", {}).values())):
        definitions = replace(definitions, time_means=False)
    return definitions


def _slip_angle(keys: dict[str, Any], values: dict[str, list[float]], size: int) -> str:
    """These formats counted the slips of whichever angle gives an equation's winding."""
    try:
        models = [model_of(keys | point, size) for point in telling_points(values)]
    except InputError:  # the file is of a model that this installation lacks
        return WINDING
    name = slip_angle_for(models)
    return name if all(_is_winding_angle(replace(each, slips=name)) for each in models) else WINDING


def _is_winding_angle(model: Model) -> bool:
    slips, winding = model.slip_angle, model.winding_angle
    same_constant = abs(math.remainder(slips.offset - winding.offset, math.tau)) < 1e-9
    return same_constant and replace(slips, offset=winding.offset) == winding


def _has_a_time_mean(observable: dict[str, Any]) -> bool:
    """Whether the plain mean of an observable's series was its mean over time, but for the two ends."""
    if observable["of"] == "clusters":
        return "per_decade" not in observable
    return "every" in observable or observable["of"] == "lyapunov"
