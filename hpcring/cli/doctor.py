"""`hpcring doctor`: prints a line for each check of `sweep/doctor.py`, and exits with 1 if any has failed."""

import logging

import click


@click.command(short_help="Test MPI, HDF5 and the kernel on this machine.")
@click.option("--in", "folder", default=".", metavar="DIR", help="Test writing here, where results will go.")
def doctor(folder: str) -> None:
    """Test the MPI library, its launcher, HDF5, a collective write, the kernel and a tiny sweep.

    Alone, it starts two ranks itself. Under mpiexec or srun, it tests the ranks that it is given.
    """
    from pathlib import Path

    from hpcring.sweep.doctor import diagnose

    logging.getLogger("hpcring").setLevel(logging.ERROR)  # the tiny sweep's own log would only distract
    all_passed = True
    for topic, text, passed in diagnose(Path(folder)):
        click.echo(f"{topic + ':':18}{text if passed else 'FAILED: ' + text}")
        all_passed &= passed
    raise SystemExit(0 if all_passed else 1)
