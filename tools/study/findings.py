"""Formats the tables of docs/study.md as Markdown, from the study's data (`tables.py`).

Each function that returns `Rows` makes one table of the page: it yields the heading, and then the rows. A
test checks that the page holds exactly these tables, so a change here must be copied to the page.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tools.study import rotor
from tools.study.tables import LATE, Tables

Rows = Iterator[Sequence[object]]

_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Estimate:
    """A cell of a table that holds a measured value and its standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        """Write it as in 1.870(10), with one or two digits of its error."""
        if not self.error:
            return f"{self.value:g}"
        digits = max(-int(np.floor(np.log10(self.error / 2.95))), 0)
        return f"{self.value:z.{digits}f}({self.error * 10**digits:.0f})".replace("-", "−")


def cells(tables: Tables) -> dict[str, Rows]:
    """Return the rows of each table, under its subject and in the order of the page."""
    return {
        "the onset": _onsets(tables),
        "the density of clusters": _densities(tables),
        "the local exponents": _decay(tables),
        "the longest runs": _late(tables),
        "the rise across Δ = 2": _rise(tables),
        "the two starts": _starts(tables),
        "the built cluster": _rotors(tables),
    }


def markdown(rows: Rows) -> str:
    """Return the text of a table."""
    heading, *body = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    return "\n".join([heading, "|---" * (heading.count(" | ") + 1) + "|", *body])


def _estimates(rows: pd.DataFrame, column: str, scale: float | pd.Series = 1.0) -> Iterator[Estimate]:
    """Each value of a column that has its errors beside it, times `scale`."""
    errors = rows["error" if column == "value" else f"{column}_error"]
    return map(Estimate, rows[column] * scale, errors * scale)


def _power(number: float, base: int) -> str:
    """Write a power as in 2¹⁶."""
    return str(base) + str(round(np.log(number) / np.log(base))).translate(_SUPERSCRIPTS)


def _deltas(rows: pd.DataFrame) -> Iterator[str]:
    return (f"{delta:.2f}" for delta in rows.delta)


def _at(rows: pd.DataFrame, column: str, time: float) -> pd.DataFrame:
    """The last row whose time in this column lies in the bin that ends at `time`, if there is one."""
    return rows[rows[column].between(0.8 * time, 1.001 * time)].tail(1)


def _exponent(rows: pd.DataFrame, time: float) -> Estimate | str:
    """The exponent whose window ends at `time`, or an empty cell."""
    return next(_estimates(_at(rows, "t_end", time), "value"), "")


def _onsets(tables: Tables) -> Rows:
    """Tabulate, for each N, the onset Δ* at which half of the rings still burst."""
    yield "N", *(_power(size, 2) for size in tables.onsets.N)
    yield "Δ\\*", *_estimates(tables.onsets, "value")
    yield "runs", *tables.onsets.runs


def _densities(tables: Tables) -> Rows:
    """Tabulate, for each Δ, how many clusters still burst at the end."""
    rows = tables.averages.query("sweep == 'density'")
    yield "Δ", *_deltas(rows)
    yield "rings", *rows.seeds
    yield "clusters", *(rows.clusters * rows.seeds).round().astype(int)
    yield "in a million sites", *_estimates(rows, "clusters", 1e6 / rows.N)


def _decay(tables: Tables) -> Rows:
    """Tabulate, for each Δ, the local exponent with which the slip rate falls."""
    times = 10.0 ** np.arange(3, 7)
    yield "Δ", "N", *(f"t = {_power(time, 10)}" for time in times)
    for (delta, size), own in tables.curves(tables.exponents.query("kind == 'local'")).groupby(
        ["delta", "N"]
    ):
        yield f"{delta:.2f}", _power(size, 2), *(_exponent(own, time) for time in times)


def _late(tables: Tables) -> Rows:
    """Tabulate the clusters, the slip rate and its exponent in the longest runs."""
    yield "rings", "t", "clusters", "slip rate × 10⁶", "local exponent", "exponent in the last decade"
    for sweep, powers in zip(LATE, ((5, 6, 7), (7, 8)), strict=True):
        counts, rates, exponents = (
            each[each.sweep == sweep] for each in (tables.clusters, tables.decay, tables.exponents)
        )
        for time in 10.0 ** np.array(powers):
            (count,) = _at(counts, "t", time).itertuples()
            yield (
                count.seeds,
                _power(time, 10),
                round(count.value * count.seeds),
                *_estimates(_at(rates, "t_end", time), "slip_rate", 1e6),
                *(_exponent(exponents[exponents.kind == kind], time) for kind in ("local", "last decade")),
            )


def _rise(tables: Tables) -> Rows:
    """Tabulate how the observables change across Δ = 2, at both sizes."""
    rows = tables.averages.query("sweep == 'rise' and delta >= 1.96 and delta != 1.99")
    yield "× 10³", "N", *(f"Δ = {delta:.2f}" for delta in rows.delta.unique())
    for name, column in {"slip rate": "slip_rate", "F": "F", "variance": "variance", "IPR": "ipr"}.items():
        for size, own in rows.groupby("N"):
            yield name, _power(size, 2), *_estimates(own, column, 1e3)


def _starts(tables: Tables) -> Rows:
    """Tabulate the slip rate of the same samples, started from random phases and from a locked state."""
    level = tables.averages.query("sweep == 'level'")
    random = tables.averages.query("sweep == 'rise'").merge(level[["N", "delta"]])
    yield "slip rate × 10⁶, at Δ =", *_deltas(level)
    yield "from random phases", *_estimates(random, "slip_rate", 1e6)
    yield "from a level", *_estimates(level, "slip_rate", 1e6)


def _rotors(tables: Tables) -> Rows:
    """Tabulate, for each Δ, how often the built cluster of `rotor.py` starts to burst, and lasts."""
    built = tables.rotor
    yield "Δ", *_deltas(built)
    yield f"bursts from so many of {built.tries.max():,} random starts", *built.lit
    lasts = ("" if np.isnan(each) else int(each) for each in built.lasts)
    yield f"lasts in so many of {rotor.RINGS} random rings", *lasts
