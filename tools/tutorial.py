"""Follow docs/tutorial.md: save its files and run its commands. The tests do so too.

    python -m tools.tutorial [--update]

The last step needs SLURM, for which tools/local-slurm.sh can stand in.
"""

import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import click

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/tutorial.md"
# Each picture of the page, and the file that one of its commands draws.
PICTURES = {
    "tutorial-ring.png": "ring.png",
    "tutorial-sweep.png": "sweep/transition.png",
    "tutorial-onset.png": "onset/search.png",
    "tutorial-kuramoto.png": "kuramoto/search.png",
}


def save_files(folder: Path) -> None:
    for text, name in re.findall(r"```\w+\n(# (\S+)\n.*?)```", PAGE.read_text(), re.DOTALL):
        (folder / name).write_text(text)


def commands() -> dict[str, list[str]]:
    """Each command of the page, in order, with the lines of output that the page shows for it."""
    found = re.findall(r"^\$ (.+)\n((?:(?!\$ |```).*\n)*)", PAGE.read_text(), re.MULTILINE)
    return {command: shown.splitlines() for command, shown in found}


def run(command: str, folder: Path) -> str:
    """Run a command with this Python, and return all that it prints. A job is waited for."""
    program, *arguments = shlex.split(command)
    line = [sys.executable, *(["-m", program] if program != "python" else []), *arguments]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=300)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    deadline, queue = time.monotonic() + 300, ["squeue", "--noheader", "--jobs", done.stdout.strip()]
    while arguments[0] == "submit" and subprocess.check_output(queue, timeout=60):
        if time.monotonic() > deadline:
            raise TimeoutError(f"the job of {command} has not ended")
        time.sleep(0.5)
    return done.stderr + done.stdout


@click.command()
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), default="results/tutorial", show_default=True
)
@click.option("--update", is_flag=True, help="Replace the pictures in docs/figures.")
def main(output: Path, update: bool) -> None:
    """Follow the tutorial in the folder OUTPUT, and print what its commands print."""
    output.mkdir(parents=True, exist_ok=True)
    save_files(output)
    for command in commands():
        click.echo(f"$ {command}\n{run(command, output)}")
    for name, drawn in PICTURES.items() if update else ():
        shutil.copyfile(output / drawn, ROOT / "docs/figures" / name)


if __name__ == "__main__":
    main()
