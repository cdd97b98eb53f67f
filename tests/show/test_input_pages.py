"""The data page and the figure of current dose, on awkward inputs."""

import re

import numpy as np
import pandas as pd

from kcorlib import load_study
from kcorlib.project.notebooks import notebook_path, read_cells
from tests.helpers import STEADY, steady_counts
from tests.methods.notebooks import run_steps


def test_one_death_in_a_thin_band_draws_no_spike():
    # Among the old, 10 of each 5,000 die every week. Of 9,000 young people, 20 have the dose.
    days = pd.Timestamp("2021-06-16") + pd.to_timedelta(7 * (np.arange(5_000) // 10), "D")
    died = pd.Series(days).where(days < "2022-06-16")
    old = [pd.DataFrame({"born": 1935, "died": died, "d1": day}) for day in (None, "2021-03-01")]
    young = pd.DataFrame({"born": 2001, "d1": ["2021-03-01"] * 20 + [None] * 8_980})
    young["died"] = pd.Series([pd.Timestamp("2021-11-10")])
    columns = {"birth_year": "born", "death": "died", "doses": "d1"}
    params = {"columns": columns, "enrollments": "2021-24", "quiet_window": "2022-01:2022-20"}
    study = load_study(pd.concat([*old, young]), STEADY | params | {"current_dose": True})
    (axes,) = run_steps("current_dose", study, study.stratum())[1].figures[0].axes
    lines = {line.get_label(): line.get_ydata() for line in axes.lines}
    np.testing.assert_allclose(lines["Dose 1"], lines["Dose 0"])
    assert np.isfinite(lines["Dose 1"]).sum() >= 12
    assert axes.get_ylim()[1] < 2 * np.nanmin(lines["Dose 0"])


def test_the_data_page_of_another_exposure_has_no_word_of_vaccines():
    table = steady_counts([(1940, cohort, 10**6, 500) for cohort in ("non-user", "user")])
    study = load_study(table, STEADY | {"reference_dose": "non-user"})
    prose = [c["source"] for c in read_cells(notebook_path("input")) if c["cell_type"] != "code"]
    shown = run_steps("input", study, study.stratum())
    legend = [line.get_label() for line in shown[3].figures[0].axes[0].lines]
    assert not re.findall("dose|vaccin", " ".join([*prose, *map(repr, shown), *legend]), re.I)
