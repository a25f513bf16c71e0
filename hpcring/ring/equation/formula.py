"""The equation of a sweep, written out for its user."""

from collections.abc import Sequence

from hpcring.ring.equation import Equation


def formula(equations: Sequence[Equation]) -> str:
    """One line with each term that any of these equations has. They must share their range and kernel."""
    first = equations[0]
    values = {
        "K": {each.coupling for each in equations},
        "J": {each.pairwise for each in equations},
        "α": {each.lag for each in equations},
        "D": {each.noise for each in equations},
    }
    present = {symbol: taken for symbol, taken in values.items() if any(taken)}
    lag, terms = " + α" if "α" in present else "", ["ω_i"]
    if "J" in present:
        terms.append(f"{'J' if first.range == 1 else '(J/r)'} Σ_j sin(θ_j − θ_i{lag})")
    if "K" in present and (first.range, first.kernel) == (1, "symmetric"):
        terms.append(f"K sin(θ_{{i+1}} − 2θ_i + θ_{{i−1}}{lag})")
    elif "K" in present:
        angle = "θ_j + θ_k − 2θ_i" if first.kernel == "symmetric" else "2θ_j − θ_k − θ_i"
        terms.append(f"K/(2r(2r − 1)) Σ_{{j≠k}} sin({angle}{lag})")
    if "D" in present:
        terms.append("√(2D) ξ_i")
    settings = [
        f"{symbol} = {min(taken):g}" if len(taken) == 1 else f"{symbol} from {min(taken):g} to {max(taken):g}"
        for symbol, taken in present.items()
    ]
    if any("Σ" in term for term in terms):
        settings.append(f"and the range r = {first.range}")
    return f"dθ_i/dt = {' + '.join(terms)}, with {', '.join(settings)}"
