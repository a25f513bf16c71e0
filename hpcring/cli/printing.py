"""Printing text that has Greek letters, on a terminal that may lack them."""

import sys

import click


def echo(text: str) -> None:
    """Print a line. A character that standard output cannot encode becomes a backslash escape."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))
