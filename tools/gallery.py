"""Make the gallery of docs/gallery.md, by running the commands that stand on that page: make gallery

The results go into results/gallery, and after a stop the same command resumes.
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
PAGE = ROOT / "docs/gallery.md"
# Each picture of the page, and the file that one of its commands draws.
PICTURES = {
    "gallery-basins.png": "basins/twists.png",
    "gallery-chimeras.png": "chimeras/lifetimes.png",
    "gallery-explosive.png": "explosive/transition.png",
    "gallery-kuramoto.png": "kuramoto/fss-collapse.png",
    "gallery-kuramoto-regular.png": "kuramoto-regular/fss-collapse.png",
    "gallery-noise.png": "noise/decay-curves.png",
    "gallery-disorder.png": "disorder/decay-curves.png",
    "gallery-xy.png": "xy/fss-collapse.png",
}


def entries() -> dict[str, list[list[str]]]:
    """The arguments of each command `hpcring` on the page, by the heading that it stands under."""
    sections = re.findall(r"^## (.+)\n((?:(?!^## ).*\n)*)", PAGE.read_text(), re.MULTILINE)
    lines = {title: re.findall(r"^hpcring (.+)", text, re.MULTILINE) for title, text in sections}
    return {title: [shlex.split(each, comments=True) for each in own] for title, own in lines.items() if own}


@click.command()
@click.option("-o", "--output", type=click.Path(path_type=Path), default="results/gallery", show_default=True)
@click.option("--update", is_flag=True, help="Replace the pictures in docs/figures.")
def main(output: Path, update: bool) -> None:
    """Run every command of the gallery in the folder OUTPUT, and say how long each entry took."""
    shutil.copytree(ROOT / "configs/gallery", output, dirs_exist_ok=True)
    for title, commands in entries().items():
        began = time.monotonic()
        for arguments in commands:
            click.echo(f"\n$ hpcring {shlex.join(arguments)}")
            if status := subprocess.run([sys.executable, "-m", "hpcring", *arguments], cwd=output).returncode:
                raise SystemExit(status)
        click.echo(f"\n{title}: {time.monotonic() - began:.0f} s")
    for name, drawn in PICTURES.items():
        shutil.copyfile(output / drawn, (ROOT / "docs/figures" if update else output) / name)


if __name__ == "__main__":
    main()
