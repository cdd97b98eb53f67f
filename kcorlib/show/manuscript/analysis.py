"""The statistical part of a paper's methods. It names only what gave a number in this run."""

from collections.abc import Iterator

import pandas as pd

from kcorlib.base.words import counted, listing
from kcorlib.methods import METHODS
from kcorlib.methods.base import Wording
from kcorlib.show.common.words import window_text
from kcorlib.show.manuscript import references
from kcorlib.study import Study
from kcorlib.trust.controls import NEIGHBOUR, OTHER_CAUSES
from kcorlib.trust.rate_ratios import ALL_CAUSES

_HAZARDS = {"kcor": "−log((1 − 1.5m)/(1 − 0.5m))", "exact": "−log(1 − m)"}
_CONTROLS = {
    OTHER_CAUSES: "unmarked deaths",
    NEIGHBOUR: "the same cohort in neighbouring bands of birth years",
}


def _weeks(first: int, last: int) -> str:
    """The weeks from t = `first` to t = `last`. That of time zero is week 1."""
    return f"week {first + 1}" if first == last else f"weeks {first + 1} to {last + 1}"


class Analysis:
    """Each method yields the sentences under one heading."""

    def __init__(self, study: Study, works: references.References) -> None:
        self._study, self._params, self._cite = study, study.params, works.cite
        self._tables: dict[str, pd.DataFrame] = {}
        self._banded = any(stratum.bands for stratum in study.strata)
        self._pooled_over = "cell" if self._params.adjust_for else "band" if self._banded else ""
        self._week_and = f"week and {self._pooled_over}" if self._pooled_over else "week"
        self._ends = sorted({stratum.design.report for stratum in study.strata})
        gave_ratios = set(self._given("kcor", "kcor").method)
        self._methods = [name for name in self._params.methods if name in gave_ratios]

    def _given(self, table: str, *columns: str) -> pd.DataFrame:
        """The rows of a table that have a number in any of these columns."""
        if table not in self._study.table_names:
            return pd.DataFrame()
        if table not in self._tables:
            self._tables[table] = self._study.table(table)
        return self._tables[table].dropna(subset=list(columns), how="all")

    def _gave(self, table: str, *columns: str) -> bool:
        return not self._given(table, *columns).empty

    def _wording(self, name: str) -> Wording:
        method = METHODS[name]
        return method.wording(self._params) if method.wording else Wording(f"‘{method.title}’")

    def observed(self) -> Iterator[str]:
        params, cite = self._params, self._cite
        skip, last = params.skip_weeks, self._ends[-1]
        if last < skip:
            yield f"Follow-up ended within the {counted(skip, 'week')} that were to be skipped."
        else:
            skipped = f", so skipping {counted(skip, 'week')}" if skip else ""
            sooner = " It ended sooner where follow-up did." if len(self._ends) > 1 else ""
            yield f"The main period was {_weeks(skip, last)} of follow-up{skipped}.{sooner}"
        yield (
            f"The anchor was {_weeks(skip, params.anchor)}, and the quiet window, taken to be free "
            f"of epidemics, was {window_text(params.quiet_window)}. With m a week's deaths over "
            f"those at risk, the hazard was {_HAZARDS[params.hazard_transform]} unless stated."
        )
        if len(rates := self._given("rate_ratios", "ratio")):
            by_cause = ", overall and by cause" if (rates.cause != ALL_CAUSES).any() else ""
            yield (
                "Death rates in the main period were compared by Mantel–Haenszel rate "
                f"ratios{cite(references.MANTEL_HAENSZEL)} within {self._week_and}{by_cause}."
            )
        yield from self._readings()
        if self._gave("risks", "risk", "reference_risk"):
            yield (
                f"Risks of death over {_weeks(0, last)} were Kaplan–Meier "
                f"estimates{cite(references.KAPLAN_MEIER)}."
            )
            if params.adjust_for:
                yield "They weighted each cell with both cohorts by its people."
        if any(stratum.standardized for stratum in self._study.strata):
            yield "Standardized figures weighted each band by its share of everybody enrolled."

    def _readings(self) -> Iterator[str]:
        given = set(self._given("readings", "ratio").reading)
        names = {"anchor_weeks": "the anchor weeks", "quiet_weeks": "the later quiet weeks"}
        if baselines := [words for name, words in names.items() if name in given]:
            pooled = f", and pooled over {self._pooled_over}s with Mantel–Haenszel weights"
            yield (
                "To see whether the gap between cohorts changed, their ratio of summed hazards in "
                f"the main period was divided by that in {' and by that in '.join(baselines)}"
                f"{pooled if self._pooled_over else ''}."
            )
            if any(stratum.cells.are_tiny for stratum in self._study.strata):
                yield "Where the cells' cohorts were very small, the hazard there was m itself."
        if self._gave("findings", "range_low"):
            yield "The span of these two results' intervals was reported as the range."
        if "other_causes" in given:
            yield (
                "Marked and unmarked deaths were compared by a Mantel–Haenszel odds "
                f"ratio{self._cite(references.MANTEL_HAENSZEL)}, stratified by {self._week_and}."
            )

    def kcor(self) -> Iterator[str]:
        params, cite = self._params, self._cite
        if not self._methods:
            yield "KCOR gave no estimate."
            return
        yield (
            f"KCOR{cite(references.KCOR)} was the ratio of two cohorts' normalized cumulative "
            "mortality over the main period."
        )
        if self._gave("kcor", "anchored"):
            yield "It was also given anchored, that is, divided by its value over the anchor weeks."
        if params.primary_method not in self._methods:
            yield "The primary normalization gave no estimate."
        for name in self._methods:
            wording = self._wording(name)
            which = "The primary normalization" if name == params.primary_method else "Another"
            yield f"{which} was {wording.name}{cite(*wording.works)}. {wording.settings}".strip()
        if lacking := len(set(params.methods[1:]) - set(self._methods)):
            yield f"Of the further normalizations that were tried, {lacking} gave no estimate."

    def further(self) -> Iterator[str]:
        params, cite, stratum = self._params, self._cite, self._study.strata[0]
        if self._gave("population", "observed"):
            deaths = "unmarked deaths" if stratum.causes else "deaths"
            yield (
                f"All cohorts' {deaths} in the anchor weeks were compared with those expected from "
                f"a Poisson regression on trend and season{cite(references.SERFLING)} in the later "
                "quiet weeks."
            )
        if self._gave("classical", "hazard_ratio"):
            yield f"Cox regression{cite(references.COX)} on the cohort alone was a cross-check."
        dose = "dose" if stratum.counts_doses else "exposure"
        within = listing(["any recorded band", "sex", *params.cell_columns])
        if self._gave("products", "ratio"):
            yield (
                f"Products were compared by Mantel–Haenszel rate ratios within {within}, calendar "
                f"week and month of the last {dose}."
            )
        if self._gave("current_dose", "deaths"):
            yield (
                f"With people moving to a new group at each {dose}, death rates were standardized "
                f"by month, and compared by Mantel–Haenszel rate ratios within {within} and "
                "calendar week."
            )
        if self._gave("since_dose", "deaths"):
            until = f", up to the next {dose}," if params.censor_at_next_dose else ""
            yield (
                f"Deaths in each week since each {dose}{until} were compared with those expected "
                "at the rate of everybody in the same stratum and calendar week."
            )

    def sensitivity(self) -> Iterator[str]:
        params, cite = self._params, self._cite
        if self._varied_settings():
            varied = ["the skipped weeks", "the anchor weeks"]
            if METHODS[params.primary_method].window_key:
                varied.insert(0, "its window")
            own = self._wording(params.primary_method).varied
            yield (
                "The primary normalization was repeated with one setting changed at a time: "
                f"{listing(varied)}{f', and also {own}' if own else ''}."
            )
        if self._gave("findings", "range_low"):
            yield "The range was checked under other skipped and anchor weeks."
        kinds = set(self._given("controls", "kcor").control)
        if controls := [words for kind, words in _CONTROLS.items() if kind in kinds]:
            yield f"Negative controls{cite(references.NEGATIVE_CONTROLS)} used {listing(controls)}."
        if params.placebo_splits and self._methods:
            yield (
                "To show the noise, each cohort was split into random halves "
                f"{counted(params.placebo_splits, 'time')} (seed {params.seed})."
            )

    def _varied_settings(self) -> bool:
        settings = self._given("sensitivity", "kcor").setting
        return any(not setting.startswith("methods:") for setting in settings)

    def uncertainty(self) -> Iterator[str]:
        params = self._params
        rounded = any(stratum.design.params.round_counts for stratum in self._study.strata)
        resampled = {
            "the cohorts' rate ratios": self._gave("rate_ratios", "low"),
            "the changes in the gap": any(self._given("readings", "low").reading != OTHER_CAUSES),
            "odds ratios": self._gave("readings", "odds_ratio_low"),
            "risks": self._gave("risks", "risk_low", "reference_risk_low"),
            "KCOR": self._gave("kcor", "kcor_low"),
        }
        figures, sentences = [words for words, given in resampled.items() if given], []
        if params.adjust_for and (adjusted := [words for words in figures if words != "KCOR"]):
            figures = figures[len(adjusted) :]
            sentences.append(
                f"The 95% intervals of {listing(adjusted)} were percentiles of "
                f"{params.replicates:,} lognormal draws (seed {params.seed}) from the covariance "
                "of the sums over cells, in a form that holds for sparse "
                f"cells{self._cite(references.GREENLAND_ROBINS)}."
            )
        if figures:
            again = ", each rounded again" if rounded else ""
            sentences.append(
                f"The 95% intervals of {listing(figures)} were percentiles of "
                f"{params.replicates:,} bootstrap resamples of "
                f"people{self._cite(references.BOOTSTRAP)}{again} (seed {params.seed})."
            )
            for name in self._methods:
                if METHODS[name].smooth_bootstrap:
                    sentences.append(
                        f"For {self._wording(name).name}, the quiet weeks were resampled from a "
                        "smoothed hazard."
                    )
        sentences += self._other_intervals()
        if not sentences:
            yield "No intervals were computed."
            return
        yield from sentences
        noise = "sampling noise and rounding" if rounded else "sampling noise"
        yield f"Intervals cover {noise} only, and are not adjusted for the number of comparisons."

    def _other_intervals(self) -> Iterator[str]:
        if self._gave("classical", "hazard_ratio_low"):
            yield "Cox's ratios had 95% Wald intervals."
        if self._gave("population", "low"):
            yield (
                "The ratio of all cohorts' deaths to those expected had a 95% t interval that "
                "allowed for overdispersion and for differences between winters."
            )
        dose = "dose" if self._study.strata[0].counts_doses else "exposure"
        of_records = {
            "product": self._gave("products", "low"),
            f"current {dose}": self._gave("current_dose", "deaths"),
        }
        if kinds := [kind for kind, given in of_records.items() if given]:
            yield (
                f"Rate ratios by {' and by '.join(kinds)} had the 95% intervals of Greenland and "
                f"Robins{self._cite(references.GREENLAND_ROBINS)}."
            )
        poisson = {
            "monthly rates": self._gave("current_dose", "deaths"),
            f"deaths by time since each {dose}": self._gave("since_dose", "deaths"),
        }
        if kinds := [kind for kind, given in poisson.items() if given]:
            yield f"Those of {listing(kinds)} rested on the Poisson distribution."
