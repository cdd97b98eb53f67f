"""The `kcor` command."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

import click

from kcorlib.base.errors import InputError, RunError
from kcorlib.run.commands.options import out_option, params_option

# Commands that have a module of their own, each as its `command`.
_ELSEWHERE = {
    "competing-risks": "kcorlib.run.commands.competing_risks",
    "download": "kcorlib.run.commands.download",
    "simulate": "kcorlib.run.commands.simulate",
    "survival": "kcorlib.run.commands.survival",
    "validate": "kcorlib.run.commands.validate",
}


class _Commands(click.Group):
    """Imports a command's module only when that command is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted([*self.commands, *_ELSEWHERE])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _ELSEWHERE:
            return import_module(_ELSEWHERE[cmd_name]).command
        return super().get_command(ctx, cmd_name)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="kcorlib")
def kcor() -> None:
    """Compare mortality between fixed cohorts, and write the result as an HTML report."""


def _kcor_options(command: Callable[..., None]) -> Callable[..., None]:
    options = (
        click.option("--data", help="A count table or record file. Without it, data is simulated."),
        click.option("--quiet-window", metavar="FIRST:LAST", help="Such as 2022-24:2024-16."),
        click.option(
            "--round-counts", metavar="K", help="Round counts to multiples of K, for publication."
        ),
        params_option,
        out_option,
        click.option(
            "--jobs",
            type=click.IntRange(min=1),
            default=min(os.cpu_count() or 1, 8),
            help="Strata to work on at once. By default one per core, up to 8.",
        ),
        click.option("--fresh", is_flag=True, help="Reuse nothing from earlier runs."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def _run(pages: bool, **options: Any) -> None:
    from kcorlib.run.report import run

    click.echo(run(pages=pages, **options))


@kcor.command()
@_kcor_options
def report(**options: Any) -> None:
    """Run the notebooks into a page per stratum, with an index and tables."""
    _run(True, **options)


@kcor.command()
@_kcor_options
def tables(**options: Any) -> None:
    """Write the report's tables alone, with no notebooks."""
    _run(False, **options)


@kcor.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default=".")
@click.option(
    "--update", is_flag=True, help="Replace notebooks of an earlier release that you never edited."
)
def init(folder: Path, update: bool) -> None:
    """Copy the notebooks and example params into FOLDER. Reports run there use the copies."""
    from kcorlib.run.copies import copy_bundled

    for message in copy_bundled(folder, update):
        click.echo(message, err=True)
    click.echo(folder / "notebooks")


def _fail(message: object, status: int) -> NoReturn:
    click.echo(f"kcor: {message}", err=True)
    sys.exit(status)


def _hang_up(number: int, frame: object) -> None:
    """The terminal has closed. Stop as for `kill`, with nowhere to write and no second hang-up."""
    signal.signal(number, signal.SIG_IGN)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(nowhere, stream)
    signal.raise_signal(signal.SIGTERM)  # which a run ignores while it swaps its files in


def main(arguments: list[str] | None = None) -> None:
    """Exit with 2 for bad input, 1 for a run that failed, and 130 when interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, _hang_up)
    gc.set_threshold(100_000)  # importing the libraries makes many objects, and none is garbage
    atexit.register(gc.freeze)  # nor need they be searched for any as the program ends
    # JupyterLab installs this grammar, jsonschema then spends a second compiling it, and no
    # notebook's schema uses it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    try:
        kcor.main(arguments, "kcor", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except InputError as error:
        _fail(error, 2)
    except RunError as error:
        _fail(error, 1)
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        _fail(f"{error.strerror or error}{place}. Any earlier report is as it was.", 1)
    except click.Abort:
        _fail("interrupted. Any earlier report is as it was.", 130)
