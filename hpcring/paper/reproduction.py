"""From an empty folder to the figures and the table."""

import logging
import os
from pathlib import Path

from hpcring.errors import InputError
from hpcring.paper import table
from hpcring.paper.claim import Claim
from hpcring.paper.evidence import gather
from hpcring.paper.figures import FIGURES
from hpcring.paper.plan import FULL, QUICK
from hpcring.parallel.machine import usable_cores
from hpcring.reporting.folder import publishing
from hpcring.reporting.style import save, styled
from hpcring.sweep.launch import launched

log = logging.getLogger(__name__)

_DATA = {False: "sweeps", True: "sweeps-quick"}


def reproduce(directory: Path, *, quick: bool = False, threads: int | None = None) -> list[Claim]:
    """Run or resume the sweeps under `directory`, then write the figures and the tables there."""
    _check(directory, quick)
    threads = threads or usable_cores()
    log.info("running the sweeps in %s, %d at a time", directory / _DATA[quick], threads)
    evidence = gather(QUICK if quick else FULL, directory / _DATA[quick], threads=threads)
    claims = table.judge(evidence)
    with publishing(directory, "paper") as scratch:
        table.write_tables(claims, scratch, quick=quick)
        with styled():
            for name, draw in FIGURES.items():
                figure = draw(evidence)
                if quick:
                    figure.suptitle("quick run: small ensembles and short times", fontsize=8)
                save(figure, scratch, name)
    log.info("figures and tables: %s", directory)
    return claims


def _check(directory: Path, quick: bool) -> None:
    if (ranks := launched()[1]) > 1:
        raise InputError(
            f"`paper` uses the cores of one machine, not {ranks} ranks. Start it without a launcher."
        )
    for folder in (directory, directory / _DATA[quick]):
        if os.path.lexists(folder) and not os.path.isdir(folder):
            raise InputError(f"{folder} is not a folder. Move it away, or choose another folder.")
    # `publishing` has the last word, but only after minutes of work. Before it has run, no file is ours.
    if not any(directory.glob(".hpcring-paper*")):
        for name in (*table.FILES, *(f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf"))):
            if os.path.lexists(directory / name):
                raise InputError(
                    f"{directory / name} was not written by `hpcring paper`. "
                    "Move it away, or choose another folder."
                )
    if any((other := directory / _DATA[not quick]).glob("*.h5")):
        raise InputError(
            f"{directory} holds a full run, whose figures --quick would replace. Choose another folder, or "
            "leave --quick out."
            if quick
            else f"{directory} holds the data of a --quick run. Choose another folder, or delete {other}."
        )
