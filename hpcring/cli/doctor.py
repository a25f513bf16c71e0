import logging

import click


@click.command(short_help="Test MPI, HDF5 and the kernel on this machine.")
@click.option(
    "--in", "folder", default=".", metavar="DIR", help="Try the writing here: use your results folder."
)
def doctor(folder: str) -> None:
    """Test the MPI library, its launcher, HDF5, a collective write, the kernel and a tiny sweep.

    Alone, it starts two ranks itself. Under mpiexec or srun, it tests the ranks that it is given.
    """
    from pathlib import Path

    from hpcring.sweep.doctor import diagnose

    logging.getLogger("hpcring").setLevel(logging.ERROR)  # the findings say it all
    sound = True
    for topic, finding, good in diagnose(Path(folder)):
        click.echo(f"{topic + ':':18}{finding if good else 'FAILED: ' + finding}")
        sound &= good
    raise SystemExit(0 if sound else 1)
