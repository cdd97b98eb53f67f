"""`kcor survival`."""

from pathlib import Path
from typing import Any

import click

from kcorlib.run.commands.options import out_option, params_option, people_options


@click.command("survival")
@click.option(
    "--data", metavar="FILE", help="A table with a row per person. By default, a lung cancer trial."
)
@click.option("--event", metavar="COLUMN", help="1 or TRUE for an event, 0 or FALSE for censoring.")
@people_options
@click.option("--strata", metavar="A,B", help="Columns whose levels each get their own baseline.")
@click.option("--ties", type=click.Choice(["efron", "breslow"]), help="By default, efron.")
@params_option
@out_option
def command(data: str | None, params_file: str | None, out: Path | None, **flags: Any) -> None:
    """Kaplan-Meier curves, life tables and Cox regression for a table of people."""
    from kcorlib.classical.loading import load_sample
    from kcorlib.classical.params import survival_params
    from kcorlib.project.files import data_named_in
    from kcorlib.run.notebook_report import notebook_report
    from kcorlib.run.record import say

    data = data or data_named_in(params_file)
    params = survival_params(params_file, data is None, **flags)
    # Loaded here too, to refuse bad input at once and to pass its warnings on.
    for warning in load_sample(data, params).warnings:
        say(f"Warning: {warning}")
    click.echo(notebook_report("survival", "Survival analysis", params, data, params_file, out))
