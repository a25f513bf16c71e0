"""The command line of the study in docs/study.md: `python -m tools.study run` and `draw`.

`run` does all the computing, which takes hours, and then draws. `draw` needs only the CSV tables that `run`
writes, of which docs/data holds a copy.
"""

from pathlib import Path

import click

from hpcring.cli import main
from hpcring.reporting.folder import publishing

PROGRAM = "python -m tools.study"
FOLDER = click.Path(file_okay=False, path_type=Path)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
def study() -> None:
    """Where and how a large ring starts to burst: the study of docs/study.md."""


@study.command()
@click.option("-o", "--output", type=FOLDER, default="results/study", show_default=True)
@click.option("--ranks", type=click.IntRange(min=1), default=2, show_default=True)
def run(output: Path, ranks: int) -> None:
    """Run the study, write its tables and draw its figures. After a stop, the same command resumes."""
    from tools.study.measuring import measure
    from tools.study.sweeps import CONFIGS

    tables = measure(CONFIGS, output, ranks)
    with publishing(output / "data", "run", PROGRAM) as scratch:
        tables.write(scratch)
    _draw(output / "data", output / "figures")


@study.command()
@click.argument("data", type=FOLDER, default="docs/data")
@click.option("-o", "--output", type=FOLDER, default="results/study-figures", show_default=True)
def draw(data: Path, output: Path) -> None:
    """Draw the figures and print the tables of docs/study.md, from the CSV files in DATA (docs/data)."""
    _draw(data, output)


def _draw(data: Path, output: Path) -> None:
    from tools.study import figures, findings
    from tools.study.tables import Tables

    tables = Tables.read(data)
    with publishing(output, "draw", PROGRAM) as scratch:
        figures.draw(tables, scratch)
    click.echo("\n\n".join(findings.markdown(tables)))
    click.echo(f"The figures are in {output}.", err=True)


if __name__ == "__main__":
    main(study, PROGRAM)
