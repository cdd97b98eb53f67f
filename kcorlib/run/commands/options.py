"""Command-line options that several commands share."""

from pathlib import Path

import click

params_option = click.option(
    "--params",
    "params_file",
    metavar="FILE",
    callback=lambda _context, _option, text: text and str(Path(text).expanduser()),
    help="A YAML params file, or the run.json of a run to repeat.",
)
out_option = click.option(
    "--out",
    metavar="FOLDER",
    callback=lambda _context, _option, text: Path(text).expanduser() if text else None,
    help="Where to write. By default, a folder under reports/.",
)
