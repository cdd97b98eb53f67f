"""A program written against a release finds every name, argument, flag and key that it used."""

import inspect
import re
from importlib import import_module
from types import ModuleType

import click

from kcorlib.aliases import MOVED
from kcorlib.classical.params import SurvivalParams
from kcorlib.cli import kcor
from kcorlib.cohorts.params import Params
from kcorlib.competing.params import CompetingParams
from kcorlib.readers.params import Columns
from kcorlib.validation.params import ValidationParams
from tests.helpers import ROOT
from tests.release.stored import RELEASES, each_release, interface, released_names


def test_every_name_that_a_release_used_is_listed_and_is_there():
    used = set().union(*map(released_names, RELEASES))
    listed = interface(RELEASES[-1])["names"]  # a release lists those of the earlier ones too
    assert used == {(module, name) for module, names in listed.items() for name in names.split()}
    assert [(m, name) for m, name in used if not hasattr(import_module(m), name)] == []


@each_release
def test_every_public_module_imports(release):
    paths = {module for module, _ in released_names(release)}
    assert all(isinstance(import_module(path), ModuleType) for path in paths)


def test_every_alias_leads_to_the_module_that_took_its_place():
    for old, new in MOVED.items():
        assert import_module(f"kcorlib.{old}") is import_module(f"kcorlib.{new}")


@each_release
def test_functions_take_the_arguments_that_they_took(release):
    for path, recorded in interface(release)["arguments"].items():
        module, name = path.rsplit(".", 1)
        signature = inspect.signature(getattr(import_module(module), name))
        arguments = recorded.split()  # one with a default ends in "="
        assert list(signature.parameters)[: len(arguments)] == [a.rstrip("=") for a in arguments]
        signature.bind(*[a for a in arguments if not a.endswith("=")])


@each_release
def test_commands_keep_their_flags(release):
    for command, flags in interface(release)["flags"].items():
        options = kcor.get_command(click.Context(kcor), command).params
        assert set(flags.split()) <= {flag for option in options for flag in option.opts}


@each_release
def test_params_files_keep_their_keys(release):
    models = {
        "report": Params,
        "columns": Columns,
        "survival": SurvivalParams,
        "competing": CompetingParams,
        "validate": ValidationParams,
    }
    for name, keys in interface(release)["keys"].items():
        assert set(keys.split()) <= set(models[name].model_fields)


@each_release
def test_make_keeps_its_targets_and_variables(release):
    makefile = (ROOT / "Makefile").read_text()
    assert set(interface(release)["make_targets"].split()) <= set(
        re.findall(r"^([\w-]+):", makefile, re.M)
    )
    passed_on = re.findall(r"(?:flag,|\$\(if \$\()(\w+)", makefile)
    assert set(interface(release)["make_variables"].split()) <= set(passed_on)
