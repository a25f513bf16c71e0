"""Run the study of docs/study.md again at a tenth of the fast method's tolerance, and compare the results.

python -m tools.study_check FOLDER [--ranks 2]

The runs are kept in FOLDER, and the same command resumes. Their tables go into FOLDER/data. Each value that
the page gives with an error is then compared with its new value. The built cluster is left out, since rk4
integrates it.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import yaml

import hpcring
from hpcring.engine.methods.fast import TOLERANCE
from tools.study import findings
from tools.study.findings import Estimate, Rows
from tools.study.tables import CONFIGS, Tables

DATA = Path(__file__).parents[1] / "docs/data"


def pairs(old: Rows, new: Rows) -> Iterator[tuple[Estimate, Estimate]]:
    """Yield the values with errors that stand in the same cell of two tables."""
    for rows in zip(old, new, strict=True):
        for before, after in zip(*rows, strict=True):
            if isinstance(before, Estimate) and isinstance(after, Estimate) and (before.error or after.error):
                yield before, after


def change(before: Estimate, after: Estimate) -> float:
    """The change in units of its own standard error, which is taken as that of two independent values."""
    return (after.value - before.value) / np.hypot(before.error, after.error)


def comparison(old: Tables, new: Tables) -> Rows:
    """Tabulate, for each table of the page, how far its values have moved."""
    yield "table", "values", "changes above 1, 2 and 3 errors", "rms change, in errors", "the largest change"
    new_cells = findings.cells(new)
    for subject, rows in findings.cells(old).items():
        if found := list(pairs(rows, new_cells[subject])):
            sizes = np.abs([change(*pair) for pair in found])
            beyond = ", ".join(str(np.sum(sizes > errors)) for errors in (1, 2, 3))
            before, after = found[sizes.argmax()]
            yield subject, len(found), beyond, f"{np.sqrt(np.mean(sizes**2)):.2f}", f"{before} to {after}"


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--ranks", type=int)
def main(folder: Path, ranks: int | None) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    for path in sorted(CONFIGS.glob("*.yaml")):
        config = yaml.safe_load(path.read_text())
        config["time"]["tolerance"] = TOLERANCE / 10
        if not hpcring.run(config, folder / f"{path.stem}.h5", ranks=ranks).finished:
            raise SystemExit("The check has stopped. The same command resumes it.")
    old = Tables.read(DATA)
    new = Tables.collect(folder, old.rotor)
    (folder / "data").mkdir(exist_ok=True)
    new.write(folder / "data")
    print(*map(findings.markdown, [*findings.cells(new).values(), comparison(old, new)]), sep="\n\n")


if __name__ == "__main__":
    main()
