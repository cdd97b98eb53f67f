"""Reads a first screen as a person would, and checks each sentence against the raw counts.

Nothing here uses the library's estimates, but for KCOR's own ratio and its checks, which have
their own tests. A sentence that no pattern knows fails, so a new one cannot go unchecked.
"""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from kcorlib.base.weeks import monday
from kcorlib.show import overview, sentences
from kcorlib.show.common.links import report_title

_NUMBER = r"\d[\d,]*(?:\.\d+)?"
RATIO = rf"({_NUMBER} \({_NUMBER}–{_NUMBER}\))"
CHANGE = rf"({_NUMBER}% (?:higher|lower) \([^)]+\))"
CAUSAL = r"multipli|raised|lowered|reduced|increased|prevent|protect|harm|benefit|killed|saved"


def screen_of(study, stratum=None):
    if stratum is None:
        return overview.opening(study, overview.headlines(study))
    return sentences.opening(study, stratum, study.results(stratum))


def sentences_of(screen):
    answers = [text for answer in getattr(screen, "answers", ()) for text in answer.sentences]
    return [*screen.paragraphs, *answers, *screen.warnings]


def word_count(study, screen):
    questions = [answer.question for answer in screen.answers]
    return len(" ".join([report_title(study), *questions, *sentences_of(screen)]).split())


def ratio(text):
    """A ratio and its two ends, from either way of writing them."""
    values = [float(number.replace(",", "")) for number in re.findall(_NUMBER, text)]
    if "%" not in text:
        return values
    signs = [-1 if "lower" in text else 1] * 3
    if " to " in text:
        signs[1:] = [-1 if sign == "−" else 1 for sign in re.findall("[−+]", text)]
    value, *ends = 1 + np.multiply(signs, values) / 100
    return [value, *sorted(ends)]


class Counts:
    """A pair's figures, by plain loops over bands and weeks."""

    def __init__(self, stratum, pair):
        self.design, self.bands = stratum.design, stratum.bands or [stratum]
        self.rows = [stratum.all_doses.index(dose) for dose in pair]
        params, t = self.design.params, range(self.design.n_weeks)
        self.period = t[params.skip_weeks : params.report_after_weeks + 1]
        self.early = t[params.skip_weeks : params.skip_weeks + params.anchor_weeks]
        first, last = params.quiet_window.split(":")
        self.late = [u for u in t[self.period[-1] + 1 :] if first <= self.design.weeks[u] <= last]

    def deaths(self, band, cause):
        if cause != "other":
            return band.counts[f"{cause}_deaths" if cause else "deaths"][self.rows]
        return self.deaths(band, "") - sum(band.counts[c][self.rows] for c in band.causes)

    def rate_ratio(self, cause=""):
        above = below = 0
        for band in self.bands:
            (d1, d0), (n1, n0) = self.deaths(band, cause), band.counts["at_risk"][self.rows]
            for t in self.period:
                if n1[t] and n0[t]:
                    above += d1[t] * n0[t] / (n1[t] + n0[t])
                    below += d0[t] * n1[t] / (n1[t] + n0[t])
        return above / below

    def reading(self, baseline):
        above = below = 0
        for band in self.bands:
            deaths, at_risk = self.deaths(band, ""), band.counts["at_risk"][self.rows]
            both = at_risk.all(axis=0)
            rate = deaths * both / np.maximum(at_risk, 1)
            hazard = -np.log((1 - 1.5 * rate) / (1 - 0.5 * rate))
            (p1, p0), (w1, w0) = hazard[:, self.period].sum(1), hazard[:, baseline].sum(1)
            died = (deaths * both)[:, [*self.period, *baseline]].sum()
            weight = at_risk[:, 0].prod(dtype=float) / max(died, 1)
            above, below = above + weight * p1 * w0, below + weight * p0 * w1
        return above / below

    def assert_dates(self, text, weeks):
        first, last = (monday(self.design.enrollment + t) for t in (weeks[0], weeks[-1]))
        start, end = text.split("–")
        if end[0].isdecimal():
            assert datetime.strptime(end, "%d %B %Y").date() == last + timedelta(6)
            assert start.startswith(f"{first.day} {first:%B}")
        else:
            assert [start, end] == [f"{day + timedelta(3):%B %Y}" for day in (first, last)]


def assert_shown(text, expected):
    value, low, high = ratio(text)
    assert value == pytest.approx(expected, abs=0.0051, rel=0.0051), text
    assert low <= value <= high, text


def assert_true(study, stratum, pair, screen):
    """Check the four answers about `pair` of `stratum`, and the length of every sentence."""
    counts, results = Counts(stratum, pair), study.results(stratum)

    def of_pair(table):
        own = table[(table.dose == pair[0]) & (table.reference_dose == pair[1])]
        return own[own.method == study.params.primary_method] if "method" in own else own

    checks = of_pair(results.checks).set_index("check").verdict
    failed = (checks.drop(["few_deaths", "placebo"]) == "warn").sum()
    kcor = of_pair(results.kcor).set_index("t").loc[counts.period[-1]]
    seen = {"changes": [], "causes": []}

    def compared(month, text):
        assert (
            month == f"{monday(stratum.design.enrollment + counts.period[-1]) + timedelta(3):%B %Y}"
        )
        assert_shown(text, counts.rate_ratio())

    def few(*numbers):
        bands = [b for b in counts.bands if b.counts["at_risk"][counts.rows, 0].all()]
        deaths = sum(counts.deaths(band, "")[:, counts.period].sum(1) for band in bands)
        people = sum(band.counts["at_risk"][counts.rows, 0] for band in bands)
        expected = [deaths[0], people[0], deaths[1], people[1]]
        assert [int(n.replace(",", "")) for n in numbers] == expected
        assert deaths.min() < 10

    def average(change, baseline, days):
        weeks = getattr(counts, baseline)
        assert_shown(change, counts.reading(weeks))
        counts.assert_dates(days, weeks)
        seen["changes"].append(ratio(change))

    def sides(higher, lower):
        for band in stratum.bands:
            own = Counts(band, pair)
            readings = own.reading(own.early), own.reading(own.late)
            assert band.birth_years not in higher or min(readings) > 1
            assert band.birth_years not in lower or max(readings) < 1

    def levels(early, early_dates, late, late_dates):
        for text, days, weeks in (
            (early, early_dates, counts.early),
            (late, late_dates, counts.late),
        ):
            assert_shown(text, counts.rate_ratio() / counts.reading(weeks))
            counts.assert_dates(days, weeks)

    def changes(early, late):
        assert_shown(early, counts.reading(counts.early))
        assert_shown(late, counts.reading(counts.late))
        seen["changes"] = [ratio(early), ratio(late)]

    def readings_apart():
        ratios = [counts.reading(weeks) for weeks in (counts.early, counts.late)]
        return max(ratios) > 1.05 * min(ratios)

    def too_few(deaths, baseline):
        weeks = getattr(counts, baseline)
        died = sum(counts.deaths(band, "")[:, weeks].sum(1) for band in counts.bands)
        assert int(deaths) == died.min() < 30

    def opposite():
        bands = [Counts(band, pair) for band in stratum.bands]
        readings = [[band.reading(band.early), band.reading(band.late)] for band in bands]
        return max(map(min, readings)) > 1 > min(map(max, readings))

    def by_cause(text):
        for shown, cause in re.findall(rf"{RATIO} for (?:deaths marked )?‘?(\w+)", text):
            assert_shown(
                shown, counts.rate_ratio("other" if cause in ("others", "unmarked") else cause)
            )
            seen["causes"].append(ratio(shown))
        assert len(seen["causes"]) > 1

    def causes_apart():
        values = [value for value, _, _ in seen["causes"]]
        return any(not low <= value <= high for value in values for _, low, high in seen["causes"])

    def causes_overlap():
        _, lows, highs = zip(*seen["causes"], strict=True)
        return max(lows) <= min(highs) * 1.01

    claims = {
        rf"In the year to (\w+ \d+), people .+ died at {RATIO} times the rate of .+\.": compared,
        r"In the year to \w+ \d+, (\S+) of (\S+) people .+ died, and (\S+) of (\S+) .+\.": few,
        rf"(?:On average, the \w+’s ratio|It) is {CHANGE} than (\w+) \((.+)\)\.": average,
        r"Against both early and late weeks, .+ was higher for (.+), and lower for (.+)\.": sides,
        r"That gives no reliable ratio\.": lambda: np.isnan(
            of_pair(results.rate_ratios).low.iloc[0]
        ),
        r"That need not be (?:the doses’|an) effect: such groups can differ in health\.": lambda: (
            True
        ),
        rf"The ratio was {RATIO} early \((.+?)\), and {RATIO} late \((.+?)\)\.": levels,
        rf"So the \w+’s ratio is {CHANGE} than early, {CHANGE} than late\.": changes,
        r"Both could be chance\.": lambda: all(
            low <= 1 <= high for _, low, high in seen["changes"]
        ),
        r"It depends on the weeks compared\.": readings_apart,
        r"It changed in opposite directions in different age groups\.": opposite,
        r"Too few died to tell: .+ had (\d+) deaths? in the (early|late) weeks, and 30 .+": too_few,
        rf"{RATIO} for the \w+, .+; 1 is no change from early\.": lambda text: assert_shown(
            text, kcor.anchored
        ),
        r"It has no value here \(.+\)\.": lambda: not kcor.anchored > 0,
        r"Too few died, or its fit is too unsteady, .+": lambda: np.isnan(kcor.anchored_low),
        r"That is not adjusted for age\.": lambda: stratum.name == "all",
        r"It rests on few deaths\.": lambda: checks["few_deaths"] == "warn",
        r"It fails (\d) of \d checks?, which bias or a real effect can cause\.": lambda n: (
            int(n) == failed
        ),
        r"No check fails, but a constant effect would not show\.": lambda: failed == 0,
        r"The data gives no cause of death\.": lambda: not stratum.causes,
        r"One cohort or both have too few deaths by cause to tell\.": lambda: (
            of_pair(results.rate_ratios).low.iloc[3:].count() < 2
        ),
        r"The ratio was (.+ for deaths marked .+)\.": by_cause,
        r"An effect could do that; so could unequal frailty or testing\.": causes_apart,
        r"The difference could be chance\.": causes_overlap,
    }
    assert len(screen.answers) == 4
    for answer in screen.answers:
        said = " ".join(answer.sentences)
        if re.search(r"\d\.\d", said):
            assert ("simulated" in said) == study.provenance.simulated, said
        for sentence in answer.sentences:
            plain = sentence.replace("simulated ", "")
            matches = [(m, check) for p, check in claims.items() if (m := re.fullmatch(p, plain))]
            assert len(matches) == 1, sentence
            ((match, check),) = matches
            assert check(*match.groups()) in (None, True), sentence
    for sentence in sentences_of(screen):
        assert len(sentence.split()) <= 30, sentence
        assert not re.search(CAUSAL, sentence), sentence
    assert len(screen.warnings) <= 3
    assert word_count(study, screen) <= 220
