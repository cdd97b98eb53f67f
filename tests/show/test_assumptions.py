"""What stands under the first screen: the range and the whole population, with their conditions."""

import re
from dataclasses import replace

import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.show import overview, sentences
from kcorlib.show.opening.assumptions import population_words
from tests.show.test_answers import MIDDLE, PARAMS, T, counts

MOVED = np.where(T < 8, 500, 0)


def section(table, label=None):
    study = load_study(table, PARAMS)
    return sentences.assumptions(study, study.stratum(label=label))


def test_the_range_has_every_condition_on_the_index_and_on_a_stratum_s_page():
    study = load_study(counts(np.where(MIDDLE, 1500, 1000)), PARAMS)
    index = repr(overview.assumptions(study, overview.headlines(study)))
    band = repr(sentences.assumptions(study, study.stratum()))
    for text in (index, band):
        low, high = map(float, re.search(r"span (\S+) to (\S+),", text).groups())
        assert 1.2 < low < 1.28 < high < 1.36
        assert "The finding is ‘higher’." in text
        for condition in ("one way only", "nothing in either baseline", "in proportion"):
            assert condition in text
        assert "predicts fewer deaths" in text
    assert ("alike at all ages" in index, "alike at all ages" in band) == (True, False)


def test_the_figure_puts_each_mark_at_its_own_reading():
    axes = section(counts(np.where(T < 6, 500, 1000))).parts[1].figures[0].axes[0]
    marks = {line.get_label(): line for line in axes.lines}
    early, late = marks["Early baseline"], marks["Late baseline"]
    assert [early.get_xdata()[0], late.get_xdata()[0]] == pytest.approx([1.92, 0.96], abs=0.005)


@pytest.mark.parametrize(
    ("table", "observed", "tested", "verdict"),
    [
        (
            counts(1000 - MOVED, 1000 + MOVED),
            "1.00",
            "200% above",
            "0.67 .* fit selection alone, and not",
        ),
        (
            counts(np.where(T < 8, 1000, 1400)),
            "0.83",
            "40% above",
            "0.83 .* fit an effect of that size, and",
        ),
        (
            counts(np.where(T < 8, 1000, 600)),
            "1.25",
            "40% below",
            "1.25 .* fit an effect of that size, and",
        ),
        (counts(700), "1.00", "within 1% of", "1.00 .* deaths fit selection alone. The two"),
        (
            counts(1000 + MOVED, 1000 + MOVED),
            "1.50",
            "within 1% of",
            "1.00 .* do not fit selection alone. The two",
        ),
    ],
)
def test_the_change_that_is_tested_and_what_the_population_holds(table, observed, tested, verdict):
    text = repr(section(table))
    assert f"(28 June–25 July 2021), all cohorts together had {observed} (" in text
    assert f"lies {tested}" in text
    assert re.search(f"would be {verdict}", text)


@pytest.mark.parametrize(
    ("observed", "if_effect", "words"),
    [
        # The two half-widths, 0.12 and 0.05 on a log scale, allow a difference of 0.13.
        (-0.1, -0.225, "fit both predictions"),
        (-0.1, -0.235, "fit selection alone, and not an effect"),
        (-0.125, -0.2, "fit an effect of that size, and not selection alone"),
        (-0.125, -0.3, "fit neither"),
    ],
)
def test_a_prediction_is_ruled_out_only_beyond_the_noise_of_both(observed, if_effect, words):
    study = load_study(counts(700), PARAMS)
    stratum = study.stratum()
    results = study.results(stratum)
    logs = {"observed": observed, "low": observed - 0.12, "high": observed + 0.12}
    logs |= {"if_effect": if_effect, "if_effect_high": if_effect + 0.05}
    row = results.population.assign(**{name: np.exp(value) for name, value in logs.items()})
    assert words in population_words(study, stratum, replace(results, population=row))[2]
