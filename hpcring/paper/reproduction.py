"""The work of `hpcring paper`: it runs the sweeps, measures the paper's claims, and draws its figures.

Everything goes into one folder. The results of the sweeps stay there, so a second call resumes them, or only
draws if they are finished. docs/paper.md describes the output.
"""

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

_FULL_SWEEPS, _QUICK_SWEEPS = "sweeps", "sweeps-quick"  # the subfolders that hold the results files


def reproduce(directory: Path, *, quick: bool = False, threads: int | None = None) -> list[Claim]:
    """Run or resume the sweeps under `directory`, write the figures and tables there, and return the claims.

    `quick` chooses small ensembles and short times. `threads` sweeps run at a time, by default one on each
    core. This raises `InputError` if the folder cannot be used, and `Stopped` if a signal ends the sweeps.
    """
    sweeps = directory / (_QUICK_SWEEPS if quick else _FULL_SWEEPS)
    _check(directory, sweeps, quick)
    threads = threads or usable_cores()
    log.info("running the sweeps in %s, %d at a time", sweeps, threads)
    evidence = gather(QUICK if quick else FULL, sweeps, threads=threads)
    claims = table.measure_claims(evidence)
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


def _check(directory: Path, sweeps: Path, quick: bool) -> None:
    """Refuse, before any work, an MPI launcher, a file in the way, or a mix of quick and full runs."""
    if (ranks := launched().size) > 1:
        raise InputError(
            f"`paper` uses the cores of one machine, not {ranks} ranks. Start it without a launcher."
        )
    for folder in (directory, sweeps):
        if os.path.lexists(folder) and not os.path.isdir(folder):
            raise InputError(f"{folder} is not a folder. Move it away, or choose another folder.")
    # `publishing` also refuses to replace a user's files, but only after minutes of work. It lists those
    # that it wrote in .hpcring-paper.json, so without that list, any file of these names is the user's.
    if not any(directory.glob(".hpcring-paper*")):
        for name in (*table.FILES, *(f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf"))):
            if os.path.lexists(directory / name):
                raise InputError(
                    f"{directory / name} was not written by `hpcring paper`. "
                    "Move it away, or choose another folder."
                )
    other = directory / (_FULL_SWEEPS if quick else _QUICK_SWEEPS)
    if any(other.glob("*.h5")):
        if quick:
            raise InputError(
                f"{directory} holds a full run, whose figures --quick would replace. Choose another folder, "
                "or leave --quick out."
            )
        raise InputError(
            f"{directory} holds the data of a --quick run. Choose another folder, or delete {other}."
        )
