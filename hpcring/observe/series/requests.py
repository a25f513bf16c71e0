"""Reads and checks `observe:` and `stop_when`, which a config and `simulate` take in the same form.

A `Request` is one checked entry of `observe:`. It holds for all sizes and protocols, and `observables` makes
the recorders for one of each. A message begins with the key at fault.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcring.engine.protocol import Protocol
from hpcring.errors import InputError
from hpcring.observe.series.base import MOMENTS, Observable
from hpcring.observe.series.built_in import BUILT_IN, Lyapunov
from hpcring.observe.series.conditions import Condition
from hpcring.observe.series.functions import UserFunction
from hpcring.observe.series.own import OwnObservable

MOST_OBSERVABLES = 100
# What the averages over seeds add to the name of a column.
AVERAGES = ("_susceptibility", "_binder", "_std", "_seeds")
# The columns of the results and of their averages, whose names an observable therefore cannot have.
TAKEN_NAMES = """
    N delta seed seeds direction noise source row time t_start t_end F F_first F_second F_drift ipr variance
    variance_ipr velocity winding start_winding order gradient_order twist twisted in_phase locked lock_time
    duration slips slip_free slip_rate step unresolved unsteady susceptibility binder
    critical_delta stop_time stopped median_lock_time median_stop_time
""".split()  # noqa: SIM905

ToNumber = Callable[[Any], float]  # reads a number, or raises ValueError with advice


@dataclass(frozen=True)
class Request:
    name: str
    of: str | UserFunction  # a built-in observable, or a user's function
    settings: dict[str, Any]  # its times, and the settings of its kind with their defaults filled in
    same_as: str | None = None  # the digest of an earlier version of the function, which gave the same values

    @property
    def kind(self) -> type[Observable]:
        return BUILT_IN[self.of] if isinstance(self.of, str) else OwnObservable

    def as_typed(self) -> dict[str, Any]:
        """The entry as plain values, which read back unless its function was passed from Python."""
        if isinstance(self.of, str):
            return {"of": self.of} | self.settings
        where = {"folder": self.of.folders[0]} if self.of.file else {}
        return (
            {"of": self.of.name} | self.settings | where | ({"same_as": self.same_as} if self.same_as else {})
        )

    def stored(self) -> dict[str, Any]:
        """What decides its values, as keys of a stored protocol."""
        keys = {key: value for key, value in self.as_typed().items() if key not in ("folder", "same_as")}
        if isinstance(self.of, UserFunction):
            keys["source"] = self.same_as or self.of.digest
        return {f"observe.{self.name}.{key}": value for key, value in keys.items()}


def _finite(given: Any) -> float:
    try:
        number = math.nan if isinstance(given, str | bool) else float(given)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{given!r:.60} is not a finite number. Give one")
    return number


def _entries(given: Any, place: str, example: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{place}: expected keys here, not {given!r:.60}. Write it like {example}")
    return {str(key).strip(): value for key, value in given.items()}


def _keys(given: Any, place: str, example: str, known: Sequence[str] = ()) -> dict[str, Any]:
    """The keys that have values, in lower case. With `known`, any other is refused."""
    entries = _entries(given, place, example)
    keys = {re.sub(r"[-\s]+", "_", key.lower()): value for key, value in entries.items()}
    if len(keys) < len(entries):
        raise InputError(f"{place}: a key is given twice. Keep one")
    for key in keys:
        if ":" in key:
            raise InputError(f"{place}: {key[:60]!r} is read as one key. Put a space after its colon")
        if known and key not in known:
            raise InputError(f"{place}: unknown key {key[:60]!r}. The keys here are: {', '.join(known)}")
    return {key: value for key, value in keys.items() if value is not None}


def _at(place: str, read: Callable[..., Any], *given: Any) -> Any:
    try:
        return read(*given)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def read_requests(given: Any, folder: Path, number: ToNumber = _finite) -> tuple[Request, ...]:
    """The entries of `observe:`. The modules of functions are looked for in `folder` first."""
    entries = _entries(given, "observe", "{r: {of: order, every: 1}}")
    if len(entries) > MOST_OBSERVABLES:
        raise InputError(f"observe: it has {len(entries):,} entries. Give at most {MOST_OBSERVABLES}")
    requests = tuple(_request(name, entry, folder, number) for name, entry in entries.items())
    if len(several := [each.name for each in requests if each.kind is Lyapunov]) > 1:
        raise InputError(f"observe.{several[1]}: a run has one set of Lyapunov exponents. Keep one entry")
    return requests


def _request(name: str, entry: Any, folder: Path, number: ToNumber) -> Request:
    place, example = f"observe.{name[:60]}", "{of: order, every: 1}"
    if not re.fullmatch(r"[^\W\d_]\w{0,39}", name):
        raise InputError(
            f"{place}: a name has up to 40 letters, digits and _, and begins with a letter. Rename it"
        )
    if name.lower() in ("of", "every", "per_decade"):
        raise InputError(f"{place}: each observable needs a name of your choice. Write {{r: {example}}}")
    entry = {"of": entry} if isinstance(entry, str) or callable(entry) else {} if entry is None else entry
    keys = _keys(entry, place, example)
    of = _at(f"{place}.of", _what, keys.get("of"), folder / Path(str(keys.get("folder", ""))).expanduser())
    kind = BUILT_IN[of] if isinstance(of, str) else OwnObservable
    further = kind.own_settings() if isinstance(of, str) else ["same_as", "folder"]
    _keys(entry, place, example, ["of", "every", "per_decade", *further])
    if "every" in keys and "per_decade" in keys:
        raise InputError(f"{place}: `every` and `per_decade` both give its times. Keep one")
    settings: dict[str, Any] = {key: getattr(kind, key) for key in kind.own_settings()}
    for key in sorted(keys.keys() & {"every", "per_decade", *settings}):
        value, whole = _at(f"{place}.{key}", number, keys[key]), key != "every"
        if value <= 0 or (whole and (value % 1 or value >= 2**63)):
            wanted = "a whole number of at least 1" if whole else "a time above 0"
            raise InputError(f"{place}.{key}: {value:g} will not do. Give {wanted}")
        settings[key] = int(value) if whole else value
    same_as = str(keys["same_as"]).strip() if "same_as" in keys else None
    if same_as is not None and not re.fullmatch("sha256:[0-9a-f]{16}", same_as):
        raise InputError(f"{place}.same_as: {same_as[:60]!r} is no digest. Copy one, with its `sha256:`")
    return Request(name, of, settings, same_as)


def _what(of: Any, folder: Path) -> str | UserFunction:
    if isinstance(of, UserFunction):
        return of
    if callable(of):
        return UserFunction.passed(of)
    if isinstance(of, str) and ":" in of:
        return UserFunction.named(of, folder.absolute())
    if (word := str(of).strip().lower()) not in BUILT_IN:
        problem = "missing" if of is None else f"{str(of)[:60]!r} is unknown"
        choices = f'{", ".join(BUILT_IN)}, or "mine:f" for your function f in mine.py'
        raise ValueError(f"{problem}. Choose from: {choices}")
    return word


def read_conditions(given: Any, place: str, number: ToNumber = _finite) -> dict[str, dict[str, float]]:
    """The limits `above` and `below` for each column in `stop_when`, whose key is `place`."""
    conditions = {}
    for column, entry in _entries(given, place, "{r: {above: 0.999}}").items():
        own = f"{place}.{column[:60]}"
        keys = _keys(entry or {}, own, "{above: 0.999}", ["above", "below"])
        conditions[column] = limits = {key: _at(f"{own}.{key}", number, keys[key]) for key in sorted(keys)}
        if not limits:
            raise InputError(f"{own}: it has no limit. Give `above` or `below`")
        if limits.get("below", -math.inf) >= limits.get("above", math.inf):
            problem = "a run stops if either holds, so it would stop at once"
            raise InputError(f"{own}: {problem}. Make `below` the smaller number, or keep one of the two")
    return conditions


def observables(
    requests: Iterable[Request],
    stop_when: Mapping[str, Mapping[str, float]],
    protocol: Protocol,
    sites: int,
    parameters: Mapping[str, Any],
    *,
    time_means: bool = True,
) -> list[Observable]:
    """The recorders for these requests. `parameters` are those that a user's function is told of."""
    requests, made = list(requests), []
    owners = {column: _owner(column, requests) for column in stop_when}
    for each in requests:
        conditions = tuple(Condition(c, **limits) for c, limits in stop_when.items() if owners[c] is each)
        settings: dict[str, Any] = each.settings | {"name": each.name, "conditions": conditions}
        if isinstance(each.of, UserFunction):
            settings |= {"function": each.of, "parameters": dict(parameters)}
        made.append(each.kind(protocol, sites, time_means=time_means, **settings))
    return made


def _owner(column: str, requests: Sequence[Request]) -> Request | None:
    """The request that a column belongs to, which is that of the longest name with which it begins."""
    fitting = (each for each in requests if f"{column}_".startswith(f"{each.name}_"))
    return max(fitting, key=lambda each: len(each.name), default=None)


def check_names(
    made: Sequence[Observable], stop_when: Collection[str], place: str, taken: Collection[str]
) -> None:
    """Raise InputError if a column's name is `taken` or occurs twice, or `stop_when` at `place` names none.

    The columns of a user's function are known only once it has been tried out.
    """
    names: Counter[str] = Counter(set(taken))
    for each in made:
        own = [column + ending for column in each.columns for ending in ("", *MOMENTS, *AVERAGES)]
        own += [f"{name}_error" for name in own]
        names.update(own)
        if clashing := [name for name in own if names[name] > 1]:
            raise InputError(
                f"{each.place}: the name {clashing[0]} is in use for something else. Choose another"
            )
    untried = [each for each in made if isinstance(each, OwnObservable) and each.function.keys is None]
    known = [column for each in made for column in each.columns]
    known += [condition.column for each in untried for condition in each.conditions]
    for column in stop_when:
        if column not in known:
            cure = f"Choose from: {', '.join(known[:20])}" if known else "Add it under `observe`"
            raise InputError(f"{place}.{column[:60]}: nothing of that name is observed. {cure}")
