import re

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from kcorlib.base.settings import load_settings
from kcorlib.competing import predict, results
from kcorlib.competing.loading import load_cohort
from kcorlib.competing.params import CompetingParams
from kcorlib.competing.saved import load_model, write_outputs
from kcorlib.run.commands.competing_risks import _after_fitting
from kcorlib.show.competing.sentences import summary
from tests.competing.samples import KINDS
from tests.competing.simulations import fine_gray_people
from tests.helpers import ROOT, contents, count_table, page_text


def test_a_report_with_awkward_names_is_repeated_from_its_record(kcor, tmp_path):
    people = fine_gray_people(np.random.default_rng(6), 500, delayed=True)
    people = people.rename(columns={"group": "<script>", "score": "=1+1", "time": "$x^$"})
    people.assign(w=1.5).to_csv(tmp_path / "p.csv", index=False)
    flags = "--time $x^$ --cause cause --entry entry --weight w --covariates <script>,=1+1 "
    flags += "--time-varying <script> --at 1,2"
    out = tmp_path / "a"
    status, printed, said = kcor(
        "competing-risks", "--data", tmp_path / "p.csv", *flags.split(), "--out", out
    )
    assert (status, printed.strip()) == (0, str(out / "index.html"))
    assert "taken as sampling weights" in said
    assert "warns" not in said
    assert "&lt;script&gt; 1 against 0" in (out / "index.html").read_text("utf-8")
    assert "is not an incidence" in page_text(out / "index.html")
    assert ",'=1+1," in (out / "tables" / "coefficients.csv").read_text()

    cif = pd.read_csv(out / "tables" / "cif.csv")
    assert list(cif)[:6] == ["model", "cause", "time", "cif", "low", "high"]
    assert set(cif.model) == {"cause_specific", "subdistribution", "aalen_johansen"}
    assert ((cif.low < cif.cif) & (cif.cif < cif.high)).all()
    saved = predict.incidence(load_model(out / "model_subdistribution.json"), "2", [1, 2], people)
    assert_allclose(saved.cif, cif.query("model == 'subdistribution' and cause == 2").cif)

    again = load_cohort(None, out / "run.json")
    assert_allclose(results.incidence(again, [again.fit(kind) for kind in KINDS]).cif, cif.cif)

    before = contents(out)
    status, _, said = kcor("competing-risks", "--params", out / "run.json", "--at", 9, "--out", out)
    assert (status, contents(out)) == (2, before)
    assert "time 9 is outside the fitted range" in said


def test_simulated_counts_are_labelled_and_a_dose_with_no_deaths_loses_only_its_own(kcor, tmp_path):
    table = count_table({"a": 0.002, "b": 0.001}, n_weeks=30).assign(simulated=True)
    table["covid_deaths"] = table.deaths // 4 * (table.dose == 0)
    table.to_csv(tmp_path / "counts.csv", index=False)
    out = tmp_path / "out"
    status, _, said = kcor(
        "competing-risks", "--data", tmp_path / "counts.csv", "--stratum", "b", "--out", out
    )
    assert status == 0
    assert "For COVID deaths, there are no events with dose=" in said
    text = page_text(out / "index.html")
    assert "Simulated data" in text
    assert text.index("Share who have had each event") < text.index("How follow-up ended")
    assert pd.read_csv(out / "tables" / "cif.csv").cif.notna().all()
    ratios = pd.read_csv(out / "tables" / "hazard_ratios.csv")
    assert list(ratios.hazard_ratio.isna()) == list(ratios.cause == "covid")


def test_a_failed_fit_is_told_and_shows_no_numbers(tmp_path):
    cohort = load_cohort(None, {"max_iterations": 1, "covariates": "sex"})
    models = [cohort.fit("cause_specific")]
    incidence = results.incidence(cohort, models)
    assert list(incidence.cif.isna()) == list(incidence.model == "cause_specific")
    assert "no estimates, as it did not converge" in repr(summary(cohort, models, incidence))
    write_outputs(tmp_path, [], {"fits": results.fits(models)})
    assert "no cause_specific fit for cause '1'" in next(_after_fitting(tmp_path / "tables"))


def test_every_key_is_in_the_example_params():
    example = ROOT / "params" / "competing-risks.yml"
    assert load_settings(CompetingParams, example).time == "months"
    keys = set(CompetingParams.model_fields)
    assert set(re.findall(r"^#? ?(\w+): ", example.read_text("utf-8"), re.M)) == keys
