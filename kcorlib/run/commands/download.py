"""`kcor download`."""

from pathlib import Path

import click

from kcorlib.readers.opening.download import CZECH_URL, download


@click.command("download")
@click.option("--url", default=CZECH_URL, help="By default, the published Czech national file.")
@click.option(
    "--to",
    type=click.Path(dir_okay=False, path_type=Path),
    default="data/czech.csv",
    show_default=True,
    help="Where to save it.",
)
def command(url: str, to: Path) -> None:
    """Download a data file, resuming a broken transfer."""
    to = to.expanduser()
    if to.is_file() and to.stat().st_size:
        click.echo(f"{to} is already here. Delete it to download it again.", err=True)
    else:
        for warning in download(url, to):
            click.echo(f"Warning: {warning}", err=True)
    click.echo(to)
