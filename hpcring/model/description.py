"""The equation of a whole sweep as the user is shown it, with the values that its parameters take."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from hpcring.model.equations import GeneralRing, declared_keys, defaults, make_model, names_in, possible_axes
from hpcring.model.language.syntax import Text, parse
from hpcring.model.lattice import RING, Lattice


@dataclass(frozen=True)
class Description:
    formula: str  # the right-hand side in plain text
    text: Text | None  # the same without noise, if it can be written in the language of equations
    noisy: bool
    details: str  # the values of the parameters and the shape, such as "with K = 1, on an open chain"

    def __str__(self) -> str:
        return ", ".join(filter(None, [f"dθ_i/dt = {self.formula}", self.details]))


def describe(taken: Mapping[str, Collection[Any]]) -> Description:
    """`taken` has the sweep's values of each key of the model, and of each parameter in its text."""
    # A nonzero value of each key, where the sweep has one, switches on every term that occurs.
    fullest: dict[str, Any] = defaults() | {name: max(values, key=bool) for name, values in taken.items()}
    lattice, noisy = Lattice(fullest["dimension"], fullest["boundary"] == "periodic"), bool(fullest["noise"])
    typed, note = fullest["equation"], ""
    if typed:
        symbols = {name: name for name in names_in(fullest)} | ({"noise": "D"} if noisy else {})
    else:
        symbols = {name: declared_keys()[name].symbol or name for name in possible_axes() if fullest[name]}
        ring: Any = make_model(
            **{name: fullest[name] for name in defaults() if name not in ("boundary", "dimension")}
        )
        if ring.changed.keys() <= GeneralRing.parameters().keys():
            typed = GeneralRing(**ring.changed).spelt_out(lattice.dimension)[0]
    text = parse(typed, lattice.dimension) if typed else None
    if text and (fullest["equation"] or lattice != RING):
        formula = text.tidy + (" + √(2D) ξ_i" if noisy else "")
    else:
        formula, note = ring.formula, ring.formula_note
    values = ", ".join(
        filter(None, [*(_span(symbol, taken[name]) for name, symbol in symbols.items()), note])
    )
    details = [f"with {values}" if values else "", f"on {lattice.name}" if lattice != RING else ""]
    return Description(formula, text, noisy, ", ".join(filter(None, details)))


def _span(symbol: str, values: Collection[float]) -> str:
    low, high = min(values), max(values)
    return f"{symbol} = {low:g}" if low == high else f"{symbol} from {low:g} to {high:g}"
