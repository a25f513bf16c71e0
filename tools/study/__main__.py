"""The command line of the study in docs/study.md: `python -m tools.study collect` and `draw`."""

from pathlib import Path

import click

from hpcring.cli import main
from hpcring.reporting.folder import publishing
from tools.study import figures, findings
from tools.study.tables import Tables

PROGRAM = "python -m tools.study"
FOLDER = click.Path(file_okay=False, path_type=Path)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
def study() -> None:
    """Where and how a large ring starts to burst: the study of docs/study.md."""


@study.command()
@click.argument("results", type=FOLDER, default="results/study")
def collect(results: Path) -> None:
    """Write the tables of the finished sweeps in RESULTS (results/study), and build a cluster."""
    tables = Tables.collect(results)
    with publishing(results / "data", "collect", PROGRAM) as scratch:
        tables.write(scratch)


@study.command()
@click.argument("data", type=FOLDER, default="docs/data")
@click.option("-o", "--output", type=FOLDER, default="results/study-figures", show_default=True)
def draw(data: Path, output: Path) -> None:
    """Draw the figures and print the tables of docs/study.md, from the CSV files in DATA (docs/data)."""
    tables = Tables.read(data)
    with publishing(output, "draw", PROGRAM) as scratch:
        figures.draw(tables, scratch)
    click.echo("\n\n".join(map(findings.markdown, findings.cells(tables).values())))
    click.echo(f"The figures are in {output}.", err=True)


if __name__ == "__main__":
    main(study, PROGRAM)
