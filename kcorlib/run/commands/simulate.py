"""`kcor simulate`."""

from pathlib import Path

import click

from kcorlib.base.errors import InputError

_NAMES = {
    "YearOfBirth": "born",
    "DeathDate": "died",
    "V1Date": "first_dose",
    "V2Date": "second_dose",
    "V3Date": "booster",
}


@click.command("simulate")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def command(file: Path) -> None:
    """Write to FILE a registry of simulated people, whose doses do nothing, to practise on."""
    from kcorlib.cohorts.draws import stream
    from kcorlib.cohorts.simulated.records import simulated_records
    from kcorlib.readers.source import SIMULATED_ID

    if file.exists():
        raise InputError(f"{file} exists already. Move it, or choose another name.")
    people = simulated_records(60_000, stream(1, "registry"), deferral_weeks=3)
    people.rename(columns=_NAMES).to_csv(file, index_label=SIMULATED_ID)
    click.echo(file)
