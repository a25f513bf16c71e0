"""The equation of a whole sweep as the user is shown it, with the values that its parameters take."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from hpcring.model.language.syntax import Text, parse
from hpcring.model.lattice import RING, Lattice
from hpcring.model.model import names_in
from hpcring.model.parameters import DEFAULTS, KEYS, POSSIBLE_AXES
from hpcring.model.ring import ring_among


@dataclass(frozen=True)
class Description:
    formula: str  # the right-hand side in plain text
    text: Text  # the same without noise, in the language of equations
    noisy: bool
    details: str  # the values of the parameters and the shape, such as "with K = 1, on an open chain"

    def __str__(self) -> str:
        return ", ".join(filter(None, [f"dθ_i/dt = {self.formula}", self.details]))


def describe(taken: Mapping[str, Collection[Any]]) -> Description:
    """`taken` has the sweep's values of each key of the model, and of each parameter in its text."""
    # A nonzero value of each key, where the sweep has one, switches on every term that occurs.
    fullest: dict[str, Any] = DEFAULTS | {name: max(values, key=bool) for name, values in taken.items()}
    lattice, noisy = Lattice(fullest["dimension"], fullest["boundary"] == "periodic"), bool(fullest["noise"])
    if fullest["equation"]:
        text, note = parse(fullest["equation"], lattice.dimension), ""
        symbols = {name: name for name in names_in(fullest)} | ({"noise": "D"} if noisy else {})
        formula = text.tidy
    else:
        ring = ring_among(fullest)
        text = parse(ring.spelt_out(lattice.dimension)[0], lattice.dimension)
        symbols = {name: KEYS[name].symbol for name in POSSIBLE_AXES if fullest[name]}
        formula = ring.formula if lattice == RING else text.tidy
        note = f"and the range r = {ring.range}" if "Σ" in formula else ""
    formula += " + √(2D) ξ_i" if noisy else ""
    values = ", ".join(
        filter(None, [*(_span(symbol, taken[name]) for name, symbol in symbols.items()), note])
    )
    details = [f"with {values}" if values else "", f"on {lattice.name}" if lattice != RING else ""]
    return Description(formula, text, noisy, ", ".join(filter(None, details)))


def _span(symbol: str, values: Collection[float]) -> str:
    low, high = min(values), max(values)
    return f"{symbol} = {low:g}" if low == high else f"{symbol} from {low:g} to {high:g}"
