"""`kcor survival`."""

from pathlib import Path
from typing import Any

import click

from kcorlib.run.commands.options import out_option, params_option


@click.command("survival")
@click.option(
    "--data", metavar="FILE", help="A table with a row per person. By default, a lung cancer trial."
)
@click.option("--time", metavar="COLUMN", help="The time of the event or of censoring.")
@click.option("--event", metavar="COLUMN", help="1 for an event, 0 for censoring.")
@click.option("--covariates", metavar="A,B", help="The columns of the Cox model.")
@click.option("--entry", metavar="COLUMN", help="The time at which a row comes under observation.")
@click.option("--strata", metavar="A,B", help="Columns whose levels each get their own baseline.")
@click.option("--group", metavar="COLUMN", help="The column whose levels' curves are compared.")
@click.option("--ties", type=click.Choice(["efron", "breslow"]), help="By default, efron.")
@params_option
@out_option
def command(data: str | None, params_file: str | None, out: Path | None, **flags: Any) -> None:
    """Kaplan-Meier curves, life tables and Cox regression for a table of people."""
    from kcorlib.base.settings import read_params_file
    from kcorlib.classical.params import survival_params
    from kcorlib.run.single import notebook_report

    recorded = (read_params_file(Path(params_file))[1] if params_file else None) or {}
    params = survival_params(params_file, data is None and not recorded.get("location"), **flags)
    click.echo(notebook_report("survival", "Survival analysis", params, data, params_file, out))
