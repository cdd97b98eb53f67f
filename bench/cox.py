"""A Cox fit with its diagnostics on a million rows, against the library calls beneath it."""

import numpy as np
import pandas as pd
from survival import regression

from bench.measure import seconds, show
from kcorlib.classical import diagnostics, effects
from kcorlib.classical.loading import load_sample

ROWS = 1_000_000
COVARIATES = ["age", "bmi", "pressure", "pulse", "smoker", "male"]


def people(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x = np.column_stack([rng.normal(size=(rows, 4)), rng.integers(0, 2, (rows, 2))])
    death, censoring = (
        rng.exponential(2000 * np.exp(-0.2 * x.sum(axis=1))),
        rng.uniform(0, 2000, rows),
    )
    days = np.ceil(np.minimum(death, censoring))
    return pd.DataFrame(x, columns=COVARIATES).assign(days=days, died=1.0 * (death < censoring))


def bare(table: pd.DataFrame) -> list[float]:
    """The package's array interface, which is its fastest, with results left as it gives them."""
    x = np.ascontiguousarray(table[COVARIATES])
    fit = regression.coxph_fit(table.days.to_numpy(), table.died.to_numpy(np.int32), x)
    fit.martingale_residuals()
    fit.score_residuals()
    _ = fit.schoenfeld_residuals().residuals
    regression.cox_zph(fit, "rank")
    return fit.coefficients


def ours(table: pd.DataFrame) -> np.ndarray:
    """The same, with the checks of the input and all that is derived from the residuals."""
    sample = load_sample(table, {"time": "days", "event": "died", "covariates": COVARIATES})
    cox = sample.model()
    effects.coefficients(sample, cox)
    effects.model_tests(cox)
    effects.variance_inflation(sample)
    found = diagnostics.diagnose(sample, cox)
    diagnostics.goodness_of_fit(sample, cox, found)
    diagnostics.cumulative_paths(sample, cox, found)
    return cox.coef


def main() -> None:
    table = people(ROWS)
    np.testing.assert_allclose(ours(table), bare(table), rtol=1e-6)
    library, product = (seconds(lambda f=f: f(table), 2) for f in (bare, ours))
    show("The library's fit, residuals and test, on a million rows (s)", library)
    show("Checks, fit and diagnostics (s)", product)
    show("Their ratio", product / library, at_most=2)
