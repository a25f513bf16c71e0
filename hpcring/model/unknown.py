"""A stand-in for the model of a results file, where this installation does not have that model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcring.errors import InputError
from hpcring.model.base import Model, in_words
from hpcring.model.equations import declared_keys, make_model, model_of, names_in
from hpcring.model.slip_angle import SlipAngle


@dataclass(frozen=True, kw_only=True)
class UnknownModel(Model):
    """It offers nothing, so that an analysis of its runs assumes nothing. No config can choose it."""

    values: str  # of its unknown parameters, in words
    nearest: Model  # the model that has its other parameters, which gives a rough size of its rates

    name = "unknown"

    def velocities(self, phases: np.ndarray, omega: np.ndarray) -> np.ndarray:
        raise InputError(f"this installation has no model with {self.values}")

    @property
    def formula(self) -> str:
        return "unknown"

    @property
    def strength(self) -> float:
        return self.nearest.strength

    @property
    def winding_angle(self) -> SlipAngle:
        return self.nearest.winding_angle

    @property
    def why_no_certificate(self) -> str:
        return f"the model with {self.values} is unknown to this installation"


def stored_model(values: dict[str, Any], defaults: dict[str, Any], size: int) -> Model:
    """The model of stored runs. `values` has its parameters, and `defaults` their defaults in that file."""
    known = {*declared_keys(), *names_in(values)}
    unknown = {name: values[name] for name in values if name not in known and values[name] != defaults[name]}
    if not unknown:
        return model_of(values, size)
    try:
        nearest = model_of(values, size)
    except InputError:  # the unknown term may be all that couples the sites
        nearest = make_model()
    return UnknownModel(values=in_words(unknown), nearest=nearest)
