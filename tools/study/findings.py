"""Formats the tables of docs/study.md as Markdown, from the study's data (`tables.py`).

Each function that returns `Rows` makes one table of the page: it yields the heading, and then the rows. The
statistics are in `estimates.py`. A test checks that the page holds exactly these tables, so a change here
must be copied to the page. `tools/study/__init__.py` defines the study's words.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from hpcring.scaling.estimate import Estimate
from tools.study import estimates, rotor
from tools.study.rings import LATE
from tools.study.tables import EARLY, END, LARGE, LOWEST_RISE, Tables

# Motion is chaotic above this Lyapunov exponent. That of regular motion scatters around 0 by about 0.0005.
CHAOTIC = 0.002

Rows = Iterator[Sequence[object]]


def markdown(tables: Tables) -> list[str]:
    """Return the text of each table, in the order of the page."""
    parts = (
        _onsets,
        _densities,
        _decay,
        _fates,
        _trials,
        _rotors,
        _rise,
        _starts,
        _locking,
        _sizes,
        _methods,
    )
    return [_table(part(tables)) for part in parts]


def _table(rows: Rows) -> str:
    heading, *body = ("| " + " | ".join(map(_cell, row)) + " |" for row in rows)
    return "\n".join([heading, "|---" * (heading.count(" | ") + 1) + "|", *body])


def _cell(value: object) -> str:
    """Format a cell. An estimate reads as in 1.870(10), with one or two digits of the error."""
    if not isinstance(value, Estimate):
        return str(value)
    if not np.isfinite(value.value + value.error):
        return ""
    if not value.error:
        return f"{value.value:g}"
    digits = max(-int(np.floor(np.log10(value.error / 2.95))), 0)
    return f"{value.value:z.{digits}f}({value.error * 10**digits:.0f})".replace("-", "−")


def _mean(values: pd.Series) -> Estimate:
    return Estimate.of(values.mean(), values.sem())


def _count(truths: pd.Series) -> str:
    return f"{int(truths.sum())} of {len(truths)}"


def _size(size: int) -> str:
    """Write a power of two as in 2¹⁶."""
    return "2" + str(int(np.log2(size))).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _onsets(tables: Tables) -> Rows:
    """Tabulate, for each N, the onset Δ* at which half of the rings still burst."""
    early, late = (dict(iter(tables.at(each).groupby("N"))) for each in (EARLY, END))
    yield "N", *map(_size, early)
    yield "rings at each Δ", *(rings.groupby("delta").size().min() for rings in early.values())
    yield "Δ\\* at t = 10⁵", *map(estimates.onset, early.values())
    yield "Δ\\* at t = 10⁶", *(estimates.onset(late[size]) if size >= LARGE // 4 else "" for size in early)


def _densities(tables: Tables) -> Rows:
    """Tabulate, for each Δ below 2, how many clusters still burst at the end."""
    rings = tables.at(END).dropna(subset="clusters").query("delta < 2").groupby("delta")
    yield "Δ", *(f"{delta:.2f}" for delta, _ in rings)
    yield "million sites", *(f"{each:.1f}" for each in rings.N.sum() / 1e6)
    yield "clusters at t = 10⁶", *rings.clusters.sum().astype(int)
    yield "of those, in place since 10⁵", *rings.stayed.sum().astype(int)
    yield "in a million sites", *(estimates.density(each.assign(N=each.N / 1e6)) for _, each in rings)


def _decay(tables: Tables) -> Rows:
    """Tabulate, for each Δ, the exponent with which the slip rate falls in each decade of time."""
    yield "Δ", "N", "exponent, in the decade to 10³", "10⁴", "10⁵", "10⁶", "last slip rate × 10⁶"
    for delta, rings in tables.curves().items():
        last = np.log10(rings.duration.max())
        exponents = (estimates.exponent(rings, each) if each <= last else "" for each in (3, 4, 5, 6))
        yield f"{delta:.2f}", _size(rings.N.max()), *exponents, _mean(1e6 * estimates.rates(rings, last))


def _stays(pieces: pd.DataFrame) -> pd.Series:
    """Mark the clusters that still burst at the end in their large ring."""
    return pieces.in_ring > (1 - LATE) * END


def _fates(tables: Tables) -> Rows:
    """Tabulate whether the clusters that were cut out last alone, in their large ring, or in both."""
    pieces = tables.pieces.assign(lasts=tables.pieces.slip_rate.notna(), stays=_stays(tables.pieces))
    kinds = {
        "all": pieces,
        "Δ ≤ 1.92": pieces[pieces.delta <= 1.92],
        "Δ ≥ 1.94": pieces[pieces.delta >= 1.94],
        "regular when cut": pieces[pieces.lyapunov_cut < CHAOTIC],
        "chaotic when cut": pieces[pieces.lyapunov_cut >= CHAOTIC],
    }
    yield "clusters", "cut out", "last in both", "only alone", "only in the ring", "in neither"
    for name, own in kinds.items():
        fates = ((True, True), (True, False), (False, True), (False, False))
        yield name, len(own), *(((own.lasts == alone) & (own.stays == ring)).sum() for alone, ring in fates)


def _trials(tables: Tables) -> Rows:
    """Tabulate the trials of `pieces.examine`, for the clusters that last alone."""
    lasting = tables.pieces.dropna(subset="slip_rate")
    yield "of the clusters that last alone", ""
    yield "also last alone with the fast method", _count(lasting.lasts_fast == 1)
    yield "the same, of those that end in their ring", _count(lasting.lasts_fast[~_stays(lasting)] == 1)
    yield "move regularly at the end", _count(lasting.lyapunov < CHAOTIC)
    yield "have a site with \\|W\\| > 2.7", _count(lasting.largest_W > 2.7)
    yield "last among identical oscillators at rest", _count(lasting["lasts_at_0"] == 1)
    yield "need only their slipping sites and those between", _count(lasting.margin == 0)
    yield "last after a kick of 0.1 rad to every phase", _count(lasting.kicked == 1)
    yield "end at Ω = 0.05 or at −0.05", _count(lasting["lasts_at_0.05"] * lasting["lasts_at_-0.05"] == 0)
    yield "share of new random phases that light one again", _mean(lasting.restarted)
    yield (
        "sites wide: least, median, most",
        ", ".join(f"{each:g}" for each in lasting.width.quantile([0, 0.5, 1])),
    )
    yield "slips a unit of time, mean", _mean(lasting.slip_rate)
    yield "lowest Δ to which one can be scaled down", f"{lasting.lowest_delta.min():.2f}"


def _rotors(tables: Tables) -> Rows:
    """Tabulate, for each Δ, how often the built cluster of `rotor.py` starts to burst, and lasts."""
    built = tables.rotor
    yield "Δ", *(f"{each:.2f}" for each in built.delta)
    yield f"lit by so many of {built.tries.max():,} random starts", *built.lit
    yield (
        f"lasts in so many of {rotor.RINGS} random rings",
        *(f"{each:.0f}".strip("na") for each in built.lasts),
    )


def _rise(tables: Tables) -> Rows:
    """Tabulate how the observables change across Δ = 2, and the exponent β of their rise above it."""
    rings = tables.at(EARLY).query(f"delta >= {LOWEST_RISE} and delta != 1.99")
    rings = rings.assign(rate=estimates.rates(rings, 5))
    large, small = (rings[size == rings.N] for size in (LARGE, LARGE // 4))
    yield "× 10³, at Δ =", *(f"{each:.2f}" for each in large.delta.unique()), "β", "β at N/4"
    for name, column in {"slip rate": "rate", "F": "F", "variance": "variance", "IPR": "ipr"}.items():
        means = (_mean(1e3 * own[column]) for _, own in large.groupby("delta"))
        rises = ("" if column == "ipr" else estimates.rise(each, column) for each in (large, small))
        yield name, *means, *rises


def _starts(tables: Tables) -> Rows:
    """Tabulate the slip rate of the same samples, started from random phases and from a locked state."""
    level = tables.at(EARLY, "level").query(f"N == {LARGE // 4}")
    random = tables.at(EARLY).merge(level[["N", "delta", "seed"]])
    yield "slip rate × 10⁶, at Δ =", *(f"{each:.2f}" for each in level.delta.unique())
    for name, rings in {"from random phases": random, "from a level": level}.items():
        yield name, *(_mean(1e6 * estimates.rates(own, 5)) for _, own in rings.groupby("delta"))


def _locking(tables: Tables) -> Rows:
    """Tabulate fits of the median time to lock, as a power of N and as a power of ln N."""
    yield "Δ", "sizes at which over half lock", "a in N^a", "χ²", "b in (ln N)^b", "χ²"
    for delta, times in estimates.lock_times(tables).groupby("delta"):
        if len(times) > 3:
            logs, size = (np.log(times.time), times.error / times.time), np.log(times.N)
            fits = [estimates.slope(x, *logs) for x in (size, np.log(size))]
            cells = (cell for slope, chi2 in fits for cell in (slope, f"{chi2:.1f}"))
            yield f"{delta:.2f}", f"{_size(times.N.min())} to {_size(times.N.max())}", *cells


def _sizes(tables: Tables) -> Rows:
    """Tabulate the comparisons of large rings with rings of a quarter their size."""
    found = estimates.quarter_sizes(tables)
    yield "start", "N against N/4", "Δ", "comparisons", "beyond 2 errors", "largest, in errors", "allowed"
    for (start, size), own in found.groupby(["start", "N"], sort=False):
        worst, deltas = own.loc[own.t.abs().idxmax()], f"{own.delta.min():.2f} to {own.delta.max():.2f}"
        largest = f"{abs(worst.t):.1f} at Δ = {worst.delta:.2f}"
        yield start, _size(size), deltas, len(own), (own.t.abs() > 2).sum(), largest, f"{worst.limit:.1f}"


def _methods(tables: Tables) -> Rows:
    """Tabulate the comparisons of the fast method with rk4."""
    yield "N", "Δ", "until", "rings", "agree", "fast − rk4 in %: last decade's slip rate", "F"
    for (delta, size), own in tables.methods.groupby(["delta", "N"]):
        rate, power = (
            own[own.observable.str.startswith("slip rate")].iloc[-1],
            own[own.observable == "F"].iloc[0],
        )
        biases = (Estimate.of(100 * each.bias, 100 * each.error) for each in (rate, power))
        until = f"{float(rate.observable.split()[-1]):,.0f}"
        yield _size(size), f"{delta:.2f}", until, rate.seeds, _count(own.verdict == "agree"), *biases
