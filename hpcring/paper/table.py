"""Collects all the claims of the paper into one table, and writes it as text, Markdown, CSV and JSON.

A row is a `Claim` (`claim.py`), with its measurement and its verdict. The argument `quick` says that the data
come from `hpcring paper --quick`. The text and the Markdown then end with a warning, the JSON has a flag, and
the CSV has no mark. `RULE` is the sentence that tells the reader how verdicts are reached.
"""

import json
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcring import __version__
from hpcring.analysis.fit_result import plain
from hpcring.paper import bursting, locking
from hpcring.paper.claim import RULE, Claim
from hpcring.paper.evidence import Evidence
from hpcring.tables.csv import write_csv

FILES = ("claims.md", "claims.csv", "claims.json")
QUICK_WARNING = "This is a quick run, with small ensembles and short times. Do not quote its verdicts."

_GROUPS = (
    locking.level_claims,
    locking.pattern_claims,
    locking.basin_claims,
    locking.band_claims,
    bursting.burst_claims,
    bursting.threshold_claims,
    bursting.transition_claims,
    bursting.lorentzian_claims,
)


def measure_claims(evidence: Evidence) -> list[Claim]:
    """Measure every claim from the results of the sweeps, and return them in the order of the table."""
    return [claim for group in _GROUPS for claim in group(evidence)]


def as_text(claims: Sequence[Claim], *, quick: bool) -> str:
    """Return the table for a terminal: each verdict and statement, with the measurement below it."""
    lines = []
    for claim in claims:
        lines.append(f"{claim.verdict:<10}{claim.statement}")
        for detail in (f"{claim.measured} (claimed {claim.claimed}): {claim.quantity}", claim.note):
            lines += textwrap.wrap(detail, 110, initial_indent=" " * 12, subsequent_indent=" " * 12)
    return "\n".join([*lines, "", *textwrap.wrap(_summary(claims, quick), 110)])


def as_markdown(claims: Sequence[Claim], *, quick: bool) -> str:
    rows = [("Claim", "Quantity", "Claimed", "Measured", "Verdict", "Note"), ("---",) * 6]
    rows += [(c.statement, c.quantity, c.claimed, c.measured, f"**{c.verdict}**", c.note) for c in claims]
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join([*lines, "", _summary(claims, quick), ""])


def write_tables(claims: Sequence[Claim], folder: Path, *, quick: bool) -> None:
    """Write the three `FILES` into `folder`."""
    markdown_file, csv_file, json_file = (folder / name for name in FILES)
    markdown_file.write_text(as_markdown(claims, quick=quick), encoding="utf-8")
    records = [_record(claim) for claim in claims]
    # Without the byte order mark of utf-8-sig, spreadsheets assume a local code page and garble the Greek.
    with csv_file.open("w", encoding="utf-8-sig", newline="") as stream:
        write_csv({name: np.array([record[name] for record in records]) for name in records[0]}, stream)
    document = {"version": __version__, "quick": quick, "rule": RULE, "claims": plain(records)}
    json_file.write_text(json.dumps(document, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def _record(claim: Claim) -> dict[str, Any]:
    """Return a claim's row of the CSV and JSON tables, with its numbers as Python floats."""
    fields = {name: v if isinstance(v, str | bool) else float(v) for name, v in asdict(claim).items()}
    return {"name": claim.name, "verdict": claim.verdict} | fields


def _summary(claims: Sequence[Claim], quick: bool) -> str:
    """Return the closing paragraph: how many claims have each verdict, and by what rule."""
    counts = sorted(Counter(claim.verdict for claim in claims).items())
    tally = ", ".join(f"{verdict} {count}" for verdict, count in counts)
    return f"Of {len(claims)} claims: {tally}. {RULE}" + (f" {QUICK_WARNING}" if quick else "")
