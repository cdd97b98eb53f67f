"""`kcor validate`."""

from pathlib import Path

import click

from kcorlib.base.settings import load_settings
from kcorlib.run.commands.options import out_option, params_option
from kcorlib.run.notebook_report import notebook_report
from kcorlib.validation.params import ValidationParams


@click.command("validate")
@params_option
@out_option
def command(params_file: str | None, out: Path | None) -> None:
    """Tabulate bias, coverage and warnings on simulated cohorts with a known truth."""
    params = load_settings(ValidationParams, params_file)
    title = "KCOR where the truth is known"
    click.echo(notebook_report("validation", title, params, None, params_file, out, simulated=True))
