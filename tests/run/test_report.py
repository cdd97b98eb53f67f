import pytest

from kcorlib.cli import main
from tests.helpers import QUICK, contents, count_table, page_text, write_inputs

PARAMS = {"replicates": 50, "placebo_splits": 50}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    table = count_table({1940: 1e-3, 1990: 0}, "birth_year")
    arguments = [str(argument) for argument in write_inputs(folder, table, **PARAMS)]
    main(["report", *arguments, "--jobs", "2"])
    return folder


def test_tables_and_report_write_the_same_bytes_whatever_the_jobs(kcor, report):
    inputs = ["--data", report / "data.csv", "--params", report / "params.yml"]
    status, out, _ = kcor("tables", *inputs, "--out", report / "again", "--jobs", 1)
    assert (status, out) == (0, f"{report / 'again' / 'tables'}\n")
    again = contents(report / "again" / "tables")
    assert {"counts.csv", "fits.csv", "kcor.csv", "placebo.csv"} <= set(again)
    assert again == contents(report / "out" / "tables")


def test_a_stratum_with_no_deaths_has_a_page_that_says_why(report):
    assert "Nobody died, so there is no mortality to compare" in page_text(
        report / "out/strata/2021-W24_1990.html"
    )


def test_pages_say_what_the_numbers_cannot_show(report):
    text = page_text(report / "out/strata/2021-W24_all.html")
    for phrase in (
        "not adjusted for age",
        "cancels out",
        "cannot reveal bias between cohorts",
        "about 81% of a true slope",
        "What it assumes",
    ):
        assert phrase in text
    assert "imulated" not in text


def test_with_no_data_every_page_says_simulated(kcor, tmp_path):
    params = write_inputs(tmp_path, count_table({}), strata=[1940], methods=["gamma"], **QUICK)[2:]
    status, out, _ = kcor("report", *params)
    assert (status, out) == (0, f"{tmp_path / 'out' / 'index.html'}\n")
    pages = [page_text(path) for path in (tmp_path / "out").rglob("*.html")]
    assert len(pages) >= 2
    assert all("Simulated data" in text for text in pages)
    assert any("the truth that was simulated" in text for text in pages)
