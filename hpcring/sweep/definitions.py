"""Makes a sweep keep to the definitions of the runs that it already has (see `config/definitions.py`)."""

from pathlib import Path

import numpy as np

from hpcring.config.schema import Config
from hpcring.engine.method import BASE_STEP
from hpcring.engine.protocol import Protocol
from hpcring.engine.speeds import angle_speeds
from hpcring.engine.stepping import FASTEST_RESOLVED
from hpcring.errors import HpcringError, InputError
from hpcring.model.parameters import SettingError
from hpcring.model.phases import second_difference
from hpcring.storage import checkpoints
from hpcring.storage.layout import open_results


def as_begun(config: Config, output: Path, origin: Path | None) -> Config:
    """The config with the definitions of its output, or else of the shorter sweep that it goes on from.

    A file that cannot be read is passed over here. The checks of the output say what is wrong with it.
    """
    newest_first = (each.path for each in reversed(checkpoints.listing(output)))
    for path in filter(None, (output, *newest_first, origin)):
        try:
            reader, header = open_results(path)
        except (HpcringError, OSError):
            continue
        reader.close()
        try:
            return config.keeping(header.definitions, header.protocol)
        except SettingError as error:
            raise InputError(f"{path}: its runs have a model.slip_angle, and {error}.") from None
    return config


def format_3_stepped_alike(protocol: Protocol, omega: np.ndarray) -> bool:
    """Whether formats 1 to 3 gave these runs today's steps, so that a state which they saved can go on.

    They took at most 64 substeps, chosen by the frequencies alone. They averaged every site of the paper's
    ring beyond a fixed speed, and could average all-to-all sites where more than 8 substeps were needed.
    """
    method, model = protocol.method, protocol.model
    if method.settings.get("step"):
        return True
    stepping = method.stepping(omega)
    if model.is_papers_ring:
        was_resolved = np.abs(second_difference(omega)) <= FASTEST_RESOLVED * model.strength
        return np.array_equal(stepping.resolved, was_resolved)
    fastest = angle_speeds(model, omega, stepping.drive).max(axis=1)
    substeps = np.ceil(fastest * (BASE_STEP / method.base_rate)).clip(1)
    most = 8 if model.bulk.form.is_all_to_all else 64
    return np.array_equal(stepping.substeps, substeps) and substeps.max() <= most
