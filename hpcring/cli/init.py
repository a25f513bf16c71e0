"""`hpcring init`: hands out a copy of `config/starter.yaml`. It never overwrites a file."""

from pathlib import Path

import click

from hpcring.errors import InputError


@click.command(short_help="Write a starter config.")
@click.argument("config", required=False)
def init(config: str | None) -> None:
    """Write a commented starter config to the file CONFIG, or print it."""
    text = (Path(__file__).parents[1] / "config" / "starter.yaml").read_text(encoding="utf-8")
    if config in (None, "-"):
        click.echo(text, nl=False)
        return
    try:
        with open(str(config), "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{config}: not written ({error.strerror}). Choose another name.") from None
    click.echo(f"Wrote {config}. Next: hpcring run {config} -o results.h5", err=True)
