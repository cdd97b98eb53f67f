"""A program written against the release finds every name, argument, flag and key that it used."""

import inspect
import json
import re
from importlib import import_module
from types import ModuleType

import click
import pytest

from kcorlib.classical.params import SurvivalParams
from kcorlib.cli import kcor
from kcorlib.cohorts.params import Params
from kcorlib.competing.params import CompetingParams
from kcorlib.readers.params import Columns
from kcorlib.validation.params import ValidationParams
from tests.helpers import ROOT
from tests.release.stored import EXAMPLES, NOTEBOOKS, RELEASE, code_cells, names_used

INTERFACE = json.loads((RELEASE / "interface.json").read_text())

PUBLIC = {
    "kcorlib": "InputError kcor_sin load_study",
    "kcorlib.classical.cohorts": "classical_table cohort_curves",
    "kcorlib.classical.curves": "curve_table mean_and_median",
    "kcorlib.classical.diagnostics": "cumulative_paths diagnose",
    "kcorlib.classical.effects": (
        "change_in_estimate coefficients contrasts model_tests term_tests"
    ),
    "kcorlib.classical.extensions": (
        "ratios_over_time stratum_interaction time_effects varying_covariates"
    ),
    "kcorlib.classical.loading": "load_sample stanford_heart",
    "kcorlib.classical.logrank": "compare_groups",
    "kcorlib.classical.purposeful": "purposeful",
    "kcorlib.classical.rates": "default_horizon life_tables rates risks",
    "kcorlib.classical.sample": "EVERYONE",
    "kcorlib.classical.selection": "best_subsets chosen_methods stepwise",
    "kcorlib.competing.loading": "load_cohort",
    "kcorlib.competing.predict": "conditional_incidence hazard hazard_ratio incidence",
    "kcorlib.competing.results": (
        "coefficients conditional fits hazard_ratios hazards incidence incidence_by_group "
        "net_risk with_checks"
    ),
    "kcorlib.competing.saved": "load_model write_outputs",
    "kcorlib.methods.gamma": "METHOD normalize",
    "kcorlib.methods.none": "METHOD normalize",
    "kcorlib.methods.quantile": "METHOD normalize",
    "kcorlib.methods.sin": "METHOD normalize",
    "kcorlib.run.spreadsheets": "write_csv",
    "kcorlib.settings": "load_settings",
    "kcorlib.show.classical.assessment": (
        "fit_table hazards_table influence_plots influence_table martingale_plots most_in_doubt"
        " path_plots schoenfeld_plots"
    ),
    "kcorlib.show.classical.cohorts": "beside_kcor curves reading",
    "kcorlib.show.classical.curve_figures": "log_log_plots survival_curves",
    "kcorlib.show.classical.description": (
        "averages_table life_table rank_tests_table rates_table risks_table survival_table"
    ),
    "kcorlib.show.classical.models": (
        "change_table coefficient_table contrast_table forest numerical_table other_coding "
        "start_stop strata_table tests_table time_tables"
    ),
    "kcorlib.show.classical.opening": "summary write_tables",
    "kcorlib.show.classical.traces": "choices steps subsets_table trace_table",
    "kcorlib.show.cohort_figures": "before_and_after cumulative_fits hazard_fits weekly_hazards",
    "kcorlib.show.competing.figures": (
        "hazard_ratios hazards incidence incidence_by_group net_risk"
    ),
    "kcorlib.show.competing.sentences": (
        "agreement constant_effects failures limits opening overstatement varying_effects"
    ),
    "kcorlib.show.competing.tables": (
        "coefficients conditional fits hazard_ratios incidence outcomes"
    ),
    "kcorlib.show.input": "account cohorts opening weekly_deaths",
    "kcorlib.show.overview": "band_tables forest headline_tables headlines opening",
    "kcorlib.show.ratio_figures": "method_ratios methods_side_by_side placebo_bands",
    "kcorlib.show.sentences": "method_settings opening settings",
    "kcorlib.show.tables": "cohort_sizes fits placebo ratios_at_report_week",
    "kcorlib.show.trust": (
        "cause_controls findings neighbour_controls sensitivity_table specification_curves "
        "verdicts weights"
    ),
    "kcorlib.show.validation": "accuracy scenarios spread warning_rates",
    "kcorlib.validation.params": "ValidationParams",
    "kcorlib.validation.trials": "run_trials summarize",
}


def test_every_name_that_the_release_used_is_listed_and_is_there():
    programs = [*EXAMPLES, *("\n".join(c.source for c in code_cells(p)) for p in NOTEBOOKS)]
    used = set().union(*map(names_used, programs)) | {("kcorlib", "InputError")}
    assert used == {(module, name) for module, names in PUBLIC.items() for name in names.split()}
    assert [(m, name) for m, name in used if not hasattr(import_module(m), name)] == []


def test_every_module_path_imports():
    assert all(isinstance(import_module(name), ModuleType) for name in INTERFACE["modules"])


def test_functions_take_the_arguments_that_they_took():
    for path, recorded in INTERFACE["arguments"].items():
        module, name = path.rsplit(".", 1)
        signature = inspect.signature(getattr(import_module(module), name))
        arguments = recorded.split()  # one with a default ends in "="
        assert list(signature.parameters)[: len(arguments)] == [a.rstrip("=") for a in arguments]
        signature.bind(*[a for a in arguments if not a.endswith("=")])


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_commands_keep_their_flags(command):
    options = kcor.get_command(click.Context(kcor), command).params
    assert set(INTERFACE["flags"][command].split()) <= {f for o in options for f in o.opts}


def test_params_files_keep_their_keys():
    models = {
        "report": Params,
        "columns": Columns,
        "survival": SurvivalParams,
        "competing": CompetingParams,
        "validate": ValidationParams,
    }
    for name, keys in INTERFACE["keys"].items():
        assert set(keys.split()) <= set(models[name].model_fields)


def test_make_keeps_its_targets_and_variables():
    makefile = (ROOT / "Makefile").read_text()
    assert set(INTERFACE["make_targets"].split()) <= set(re.findall(r"^([\w-]+):", makefile, re.M))
    assert set(INTERFACE["make_variables"].split()) <= set(re.findall(r"flag,(\w+)", makefile))
