"""`kcor competing-risks`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from kcorlib.run.commands.options import out_option, params_option, people_options


def _after_fitting(tables: Path) -> Iterator[str]:
    """The fits that failed and the incidences that stray, from the tables that a run wrote."""
    from kcorlib.base.spreadsheets import read_written
    from kcorlib.show.competing.sentences import strays

    written = {path.stem: read_written(path) for path in tables.glob("*.csv")}
    if "fits" in written:
        for fit in written["fits"].dropna(subset="note").itertuples():
            yield f"no {fit.model} fit for cause '{fit.cause}': {fit.note}"
    for name in ("cif", "cif_by_group"):
        if name in written:
            yield from strays(written[name], "cause '{}'".format)


@click.command("competing-risks")
@click.option(
    "--data",
    metavar="FILE",
    help="A table with a row per person, or a count table with deaths by cause. By default, mgus2.",
)
@click.option("--cause", metavar="COLUMN", help="0 for censoring; 1, 2, … for the causes.")
@people_options
@click.option("--time-varying", metavar="A,B", help="Covariates whose effect may change with time.")
@click.option(
    "--censoring-group", metavar="A,B", help="Columns whose levels get their own Fine-Gray weights."
)
@click.option("--at", metavar="60,120", help="The times at which incidence is tabulated.")
@click.option("--enrollment", metavar="WEEK", help="Of a count table, such as 2021-24.")
@click.option("--stratum", metavar="LABEL", help="Of a count table, such as 1940 or all.")
@params_option
@out_option
def command(data: str | None, params_file: str | None, out: Path | None, **flags: Any) -> None:
    """Cause-specific and Fine-Gray models of competing events, against Aalen-Johansen."""
    from kcorlib.base.settings import load_settings
    from kcorlib.competing.loading import load_cohort
    from kcorlib.competing.params import CompetingParams
    from kcorlib.project.files import data_named_in
    from kcorlib.run.notebook_report import notebook_report
    from kcorlib.run.record import say

    params = load_settings(CompetingParams, params_file, **flags)
    data = data or data_named_in(params_file)
    # Loaded here too, to refuse bad input at once and to learn whether the data are simulated.
    cohort = load_cohort(data, params)
    for warning in cohort.warnings:
        say(f"Warning: {warning}")
    params, simulated = cohort.params, cohort.simulated
    del cohort
    index = notebook_report(
        "competing_risks", "Competing risks", params, data, params_file, out, simulated
    )
    for warning in _after_fitting(index.parent / "tables"):
        say(f"Warning: {warning}")
    click.echo(index)
