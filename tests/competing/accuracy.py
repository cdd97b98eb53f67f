"""The accuracy figures that the docs give: python -m tests.competing.accuracy"""

import json

import numpy as np
import pandas as pd

from kcorlib.competing import censoring, predict, results
from kcorlib.competing.loading import load_cohort
from kcorlib.competing.model import CENSORING_CELLS, fit_model
from tests.competing.samples import KINDS, R_FITS, sample_of
from tests.competing.simulations import fine_gray_people
from tests.helpers import ROOT


def against_r(mgus, expected):
    for kind in KINDS:
        model = fit_model(sample_of(mgus, ["age", "male"]), kind)
        for cause in "12":
            r, ours = expected[R_FITS[kind] + cause], predict.coefficients(model, cause)
            se = pd.Series(r["se"]).to_numpy()
            cif = predict.incidence(model, cause, [60, 120, 240], mgus).cif
            yield {
                "model": kind,
                "cause": cause,
                "coef gap, in se": ((ours.coef - list(r["coef"].values())) / se).abs().max(),
                "se gap, %": 100 * (ours.se / se - 1).abs().max(),
                "cif gap": (cif - expected[f"aalen_johansen_cause_{cause}"][:3]).abs().max(),
            }


def grid_error(people, names):
    """The default grid against exact weights: rows of cause 1, and the largest differences."""
    sample, times = sample_of(people, names), people.time.quantile([0.25, 0.5, 0.9])
    rows, tables, risks = [], [], []
    for cells in (CENSORING_CELLS, 10_000):
        seen = censoring.observations(sample, cells)
        rows.append(len(censoring.subdistribution_rows(sample, 1, slice(None), seen).person))
        model = fit_model(sample, "subdistribution", censoring_cells=cells)
        tables.append(pd.concat([predict.coefficients(model, cause) for cause in "12"]))
        risks.append([predict.incidence(model, cause, times, people).cif for cause in "12"])
    coarse, exact = tables
    return {
        "people": len(people),
        "rows": rows[0],
        "exact rows": rows[1],
        "coef gap, in se": ((coarse.coef - exact.coef) / exact.se).abs().max(),
        "se gap, %": 100 * (coarse.se / exact.se - 1).abs().max(),
        "cif gap": np.abs(np.subtract(*risks)).max(),
    }


def in_years(mgus, covariates):
    """With times rounded up to years, the largest gap from Aalen–Johansen up to some years."""
    params = {"time": "time", "cause": "cause", "covariates": covariates, "at": list(range(1, 37))}
    cohort = load_cohort(mgus.assign(time=np.ceil(mgus.time / 12)), params)
    table = results.incidence(cohort, [cohort.fit(kind) for kind in KINDS])
    wide = table.pivot(index=["time", "cause"], columns="model", values="cif")
    gaps = wide.sub(wide.aalen_johansen, axis=0).abs().max(axis=1)
    return {years: gaps.loc[:years].max() for years in (20, 30, 36)}


if __name__ == "__main__":
    folder = ROOT.parent / "shared" / "reference" / "survival"
    mgus = pd.read_csv(folder / "mgus2.csv").rename(columns={"months": "time"})
    expected = json.loads((folder / "expected.json").read_text())["mgus2"]
    print(pd.DataFrame(against_r(mgus, expected)).round(4))
    gaps = [in_years(mgus, None), in_years(mgus, "age,male")]
    print(pd.DataFrame(gaps, ["no covariates", "age and sex"]).round(3))
    delayed = fine_gray_people(np.random.default_rng(2), 1500, delayed=True)
    errors = [grid_error(mgus, ["age", "male"]), grid_error(delayed, ["group", "score"])]
    print(pd.DataFrame(errors, ["mgus2", "simulated, delayed entry"]).round(5).to_string())
