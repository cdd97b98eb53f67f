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
        (counts(1000 - MOVED, 1000 + MOVED), "1.00", "200% above", "holds 1, and misses 0.67"),
        (counts(np.where(T < 8, 1000, 1400)), "0.83", "40% above", "misses 1, and holds 0.83"),
        (counts(np.where(T < 8, 1000, 600)), "1.25", "40% below", "misses 1, and holds 1.25"),
        (counts(700), "1.00", "0% ", "holds 1. The two predictions are too close"),
        (counts(1000 + MOVED, 1000 + MOVED), "1.50", "0% ", "misses 1. The two predictions"),
    ],
)
def test_the_change_that_is_tested_and_what_the_population_holds(table, observed, tested, verdict):
    text = repr(section(table))
    assert f"(28 June–25 July 2021), all cohorts together had {observed} (" in text
    assert f"lies {tested}" in text
    assert f"The interval {verdict}" in text


@pytest.mark.parametrize(
    ("ends", "if_effect", "words"),
    [
        ((0.81, 1.02), 0.80, "holds 1, and only just misses 0.80"),
        ((0.81, 1.02), 0.75, "holds 1, and misses 0.75"),
        ((0.81, 1.02), 0.90, "holds both predictions"),
        ((0.83, 0.99), 0.90, "only just misses 1, and holds 0.90"),
    ],
)
def test_a_prediction_just_outside_the_interval_is_not_said_to_be_ruled_out(ends, if_effect, words):
    study = load_study(counts(700), PARAMS)
    stratum = study.stratum()
    results = study.results(stratum)
    row = results.population.assign(observed=0.91, low=ends[0], high=ends[1], if_effect=if_effect)
    assert words in population_words(study, stratum, replace(results, population=row))[2]
