"""The options of both commands that read a table of people."""

from collections.abc import Callable

import click

_OPTIONS = {
    "--time": ("COLUMN", "The time, or the date, of the event or of censoring."),
    "--entry": ("COLUMN", "The time, or the date, at which a row comes under observation."),
    "--time-unit": ("UNIT", "A word for labels. With dates: days, weeks, months or years."),
    "--event-value": ("A,B", "The values that mark an event. By default, all but the censored."),
    "--censored": ("A,B", "The values that mark censoring. By default, 0 or FALSE."),
    "--covariates": ("A,B", "The columns whose effects are estimated."),
    "--group": ("COLUMN", "The column whose levels' curves are compared."),
    "--cluster": ("COLUMN", "Rows that share a value are not independent; variances are robust."),
    "--start": ("TIME", "Use only the follow-up after this time."),
    "--weight": ("COLUMN", "Frequency or sampling weights."),
}


def people_options(command: Callable) -> Callable:
    command = click.option(
        "--weight-type",
        type=click.Choice(["frequency", "sampling"]),
        help="By default, frequency if every weight is a whole number.",
    )(command)
    for flag, (metavar, text) in reversed(_OPTIONS.items()):
        command = click.option(flag, metavar=metavar, help=text)(command)
    return command
