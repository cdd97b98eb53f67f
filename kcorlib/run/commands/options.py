"""Command-line options that several commands share."""

from collections.abc import Callable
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

_OF_PEOPLE = {
    "--time": ("COLUMN", "The time, or the date, of the event or of censoring."),
    "--entry": ("COLUMN", "The time, or the date, at which a row comes under observation."),
    "--closing-date": ("DATE", "The day on which follow-up ends for those with no date."),
    "--time-unit": ("UNIT", "A word for labels. With dates: days, weeks, months or years."),
    "--event-value": ("A,B", "The values that mark an event. By default, all but the censored."),
    "--censored": ("A,B", "What marks censoring: by default 0 or FALSE; NA for an empty cell."),
    "--covariates": ("A,B", "The columns whose effects are estimated."),
    "--group": ("COLUMN", "The column whose levels' curves are compared."),
    "--id": ("COLUMN", "Who a row is of, if a person has several."),
    "--cluster": ("COLUMN", "Rows that share a value are not independent; variances are robust."),
    "--start": ("TIME", "Use only the follow-up after this time."),
    "--weight": ("COLUMN", "Frequency or sampling weights."),
}


def people_options(command: Callable) -> Callable:
    """The options of both commands that read a table of people."""
    # Taken only so that the params can refuse it with their reason.
    command = click.option("--round-counts", hidden=True)(command)
    command = click.option(
        "--weight-type",
        type=click.Choice(["frequency", "sampling"]),
        help="By default, frequency if every weight is a whole number.",
    )(command)
    for flag, (metavar, text) in reversed(_OF_PEOPLE.items()):
        command = click.option(flag, metavar=metavar, help=text)(command)
    return command
