"""The `record:` section of a config, which is built from the recorders in `observe/recorders/`.

Each recorder gets a key. One without settings is a switch, as in `profiles: true`. One with settings takes a
switch or the settings, as in `raster: {times: 100}`, and its checked value is a dict of them all, or None if
it is off. `Record` is the class of the section, and `chosen` lists what a section asks for.
"""

from functools import partial
from typing import Annotated, Any

from pydantic import PlainValidator, create_model

from hpcring.config import axes
from hpcring.config.fields import Count, Positive, Section
from hpcring.observe.recorders import known
from hpcring.observe.recorders.base import Recorder, Seeds, Sites


def _read_seeds(given: Any) -> int | list[int] | None:
    seeds = None if str(given).strip().lower() == "all" else axes.seeds(given)
    if isinstance(seeds, dict):
        raise ValueError("give one count or one list of seeds, for all sizes")
    return seeds


# How a config reads a setting, by the type that the recorder declares for it.
_SETTING_TYPES: dict[Any, Any] = {
    int: Count,
    float: Positive,
    Sites: Annotated[Any, PlainValidator(axes.sites)],
    Seeds: Annotated[Any, PlainValidator(_read_seeds)],
}


def _settings_section(kind: type[Recorder]) -> type[Section]:
    """A section with a key for each setting of this recorder."""
    keys: dict[str, Any] = {each.name: (_SETTING_TYPES[each.type], each.default) for each in kind.settings()}
    return create_model(kind.__name__, __base__=Section, **keys)


def _read_settings(kind: type[Recorder], given: Any) -> dict[str, Any] | None:
    word = str(given).strip().lower()
    if word in ("false", "no", "off"):
        return None
    settings = {} if word in ("true", "yes", "on") else given
    return _settings_section(kind).model_validate(settings).model_dump()


def _field(kind: type[Recorder]) -> tuple[Any, Any]:
    """The type and the default of this recorder's key."""
    if not kind.settings():
        return bool, False
    return Annotated[Any, PlainValidator(partial(_read_settings, kind))], None


_FIELDS: dict[str, Any] = {key: _field(kind) for key, kind in known().items()}
Record: Any = create_model("Record", __base__=Section, __module__=__name__, **_FIELDS)


def chosen(record: Section) -> list[tuple[type[Recorder], dict[str, Any]]]:
    """The class and the settings of each recorder that is switched on in this `record:` section."""
    return [(known()[key], {} if given is True else given) for key, given in record if given]
