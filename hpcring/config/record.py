"""The `record:` section of a config, which follows from the recorders in ring/recorders."""

from functools import partial
from typing import Annotated, Any

from pydantic import PlainValidator, create_model

from hpcring.config import axes
from hpcring.config.fields import Count, Positive, Section
from hpcring.observe.recorders import known
from hpcring.observe.recorders.base import Recorder, Seeds, Sites


def _seeds(given: Any) -> int | list[int] | None:
    seeds = None if str(given).strip().lower() == "all" else axes.seeds(given)
    if isinstance(seeds, dict):
        raise ValueError("give one count or one list of seeds, for all sizes")
    return seeds


_TYPES: dict[Any, Any] = {
    int: Count,
    float: Positive,
    Sites: Annotated[Any, PlainValidator(axes.sites)],
    Seeds: Annotated[Any, PlainValidator(_seeds)],
}


def _section(kind: type[Recorder]) -> type[Section]:
    settings: dict[str, Any] = {each.name: (_TYPES[each.type], each.default) for each in kind.settings()}
    return create_model(kind.__name__, __base__=Section, **settings)


def _settings(kind: type[Recorder], given: Any) -> dict[str, Any] | None:
    word = str(given).strip().lower()
    if word in ("false", "no", "off"):
        return None
    return _section(kind).model_validate({} if word in ("true", "yes", "on") else given).model_dump()


def _field(kind: type[Recorder]) -> tuple[Any, Any]:
    """A switch, or for a recorder with settings, those or None."""
    if not kind.settings():
        return bool, False
    return Annotated[Any, PlainValidator(partial(_settings, kind))], None


_FIELDS: dict[str, Any] = {key: _field(kind) for key, kind in known().items()}
Record: Any = create_model("Record", __base__=Section, __module__=__name__, **_FIELDS)


def chosen(record: Section) -> list[tuple[type[Recorder], dict[str, Any]]]:
    return [(known()[key], {} if given is True else given) for key, given in record if given]
