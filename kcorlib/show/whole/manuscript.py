"""A methods paragraph for a manuscript, written from a run's own settings, and its references."""

from importlib.metadata import version

from kcorlib.base.weeks import week_label
from kcorlib.base.words import counted, listing
from kcorlib.cohorts.params import METHOD_NAMES
from kcorlib.methods import METHODS
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.common.words import day, window_text
from kcorlib.study import Study

_WORKS = {
    "kcor": "Kirsch ST. KCOR: a depletion-neutralized framework for retrospective cohort "
    "comparison under latent frailty. Preprint, in the repository github.com/skirsch/KCOR.",
    "frailty": "Vaupel JW, Manton KG, Stallard E. The impact of heterogeneity in individual "
    "frailty on the dynamics of mortality. Demography 1979;16(3):439–454.",
    "quantiles": "Koenker R, Bassett G. Regression quantiles. Econometrica 1978;46(1):33–50.",
    "pooling": "Mantel N, Haenszel W. Statistical aspects of the analysis of data from "
    "retrospective studies of disease. Journal of the National Cancer Institute "
    "1959;22(4):719–748.",
    "season": "Serfling RE. Methods for current statistical analysis of excess pneumonia-influenza "
    "deaths. Public Health Reports 1963;78(6):494–506.",
    "risks": "Kaplan EL, Meier P. Nonparametric estimation from incomplete observations. Journal "
    "of the American Statistical Association 1958;53(282):457–481.",
    "rates": "Greenland S, Robins JM. Estimation of a common effect parameter from sparse "
    "follow-up data. Biometrics 1985;41(1):55–68.",
    "cox": "Cox DR. Regression models and life-tables. Journal of the Royal Statistical Society, "
    "Series B 1972;34(2):187–220.",
    "controls": "Lipsitch M, Tchetgen Tchetgen E, Cohen T. Negative controls: a tool for detecting "
    "confounding and bias in observational studies. Epidemiology 2010;21(3):383–388.",
    "bootstrap": "Efron B. Bootstrap methods: another look at the jackknife. Annals of Statistics "
    "1979;7(1):1–26.",
}

_NORMALIZATIONS = {
    "gamma": ("inversion of a gamma-frailty model fitted to the quiet window", "frailty"),
    "gamma7": ("KCOR 7's gamma-frailty fit to its own windows", "frailty"),
    "quantile": ("removal of a quantile-regression trend in the quiet window", "quantiles"),
    "sin": ("slope-from-integral normalization (SIN) in its own window", None),
    "none": ("no normalization", None),
}


class Manuscript:
    """The paragraph's sentences. Works are numbered in the order in which they are first cited."""

    def __init__(self, study: Study) -> None:
        self._study, self._params = study, study.params
        self._cited: list[str] = []
        parts = (
            self._data,
            self._follow_up,
            self._kcor,
            self._readings,
            self._of_records,
            self._intervals,
        )
        self.paragraph = " ".join(sentence for part in parts for sentence in part())
        self.references = [f"[{n}] {_WORKS[work]}" for n, work in enumerate(self._cited, 1)]

    def _cite(self, work: str | None) -> str:
        if work and work not in self._cited:
            self._cited.append(work)
        return f" [{self._cited.index(work) + 1}]" if work else ""

    def _data(self) -> list[str]:
        params, source, strata = self._params, self._study.provenance, self._study.all_strata
        data = f"The data were {source.name} ({source.layout})."
        if source.simulated:
            data = "The data were simulated, and describe no real person."
        designs = {stratum.design.enrollment: stratum.design for stratum in strata}
        starts = listing([f"{day(design, 0)} ({week_label(w)})" for w, design in designs.items()])
        years = next((s.birth_years for s in strata if s.bands), "")
        born = f" with a known birth year in {years}" if years else ""
        each = ", each analysed as an enrollment of its own" if len(designs) > 1 else ""
        found = [
            data,
            f"People{born} were eligible if alive at time zero, which was {starts}{each}.",
        ]
        for column, values in (params.where or {}).items():
            found.append(
                f"Only rows whose {column} was {' or '.join(map(repr, values))} were used."
            )
        if params.mrna_only:
            found.append(
                "People who had a product other than those chosen among their first four doses, "
                "even after time zero, were excluded."
            )
        if params.round_counts:
            found.append(
                "Before any analysis, each cohort's size and its running totals of deaths and of "
                f"censoring were rounded to the nearest multiple of {params.round_counts}."
            )
        return found

    def _follow_up(self) -> list[str]:
        params, strata = self._params, self._study.strata
        by = "the number and product" if params.cohorts_by == "product" else "the number"
        within = [f"{params.band_years}-year bands of birth years"] if strata[0].birth_years else []
        if not within and strata[0].name != ALL_AGES:
            within.append("the data's own strata")
        within += ["each sex"] if strata[0].sex else []
        compared = f" Cohorts were compared within {listing(within)}." if within else ""
        last = max((s.design for s in strata), key=lambda d: d.enrollment + d.n_weeks)
        return [
            f"Cohorts were fixed by {by} of the doses received before time zero, and later doses "
            f"did not change them.{compared} People were followed weekly until death from any "
            f"cause, censoring, or {day(last, last.n_weeks - 1, 6)} at the latest."
        ]

    def _normalization(self, name: str) -> str:
        if name not in METHOD_NAMES:
            return f"the authors' own method ({METHODS[name].title})"
        words, work = _NORMALIZATIONS[name]
        if (key := METHODS[name].window_key) not in (None, "quiet_window"):
            words += f", {window_text(getattr(self._params, str(key)))}"
        return words + self._cite(work)

    def _kcor(self) -> list[str]:
        params, strata = self._params, self._study.strata
        weeks = listing([str(t) for t in sorted({s.design.report for s in strata})])
        found = [
            f"The quantity estimated was KCOR{self._cite('kcor')}, the ratio of two cohorts' "
            f"normalized cumulative mortality {weeks} weeks after time zero, leaving out the first "
            f"{counted(params.skip_weeks, 'week')}. It was given both plain and anchored, that is, "
            f"divided by its value over the next {counted(params.anchor_weeks, 'week')}.",
            f"The quiet window was {window_text(params.quiet_window)}, and the primary "
            f"normalization was {self._normalization(params.primary_method)}.",
        ]
        if others := [self._normalization(name) for name in params.methods[1:]]:
            found.append(f"It was compared with {'; and with '.join(others)}.")
        if any(stratum.standardized for stratum in strata):
            found.append("Curves were standardized to the birth years of everybody enrolled.")
        return found

    def _readings(self) -> list[str]:
        strata = self._study.strata
        found = [
            "With no normalization, the ratio of hazards over the same weeks was divided by its "
            "value in an early baseline, the anchor weeks, and in a late one, the later quiet "
            "weeks. The span of the two results' intervals was reported as the range."
        ]
        if any(stratum.bands for stratum in strata):
            found.append(
                f"Bands were pooled by Mantel and Haenszel's method{self._cite('pooling')}."
            )
        if strata[0].causes:
            found.append(
                "Marked and other deaths were compared by a Mantel–Haenszel odds "
                f"ratio{self._cite('pooling')}, stratified by week."
            )
        if self._study.table("population").observed.notna().any():
            found.append(
                "The whole population's deaths in the anchor weeks were compared with a Poisson "
                f"regression on trend and season{self._cite('season')}."
            )
        found.append(f"Risks of death were Kaplan–Meier estimates{self._cite('risks')}.")
        if len(self._study.table("classical")):
            found.append(f"Cox regression{self._cite('cox')} served as a cross-check.")
        if len(self._study.table("controls")):
            found.append(f"Negative controls{self._cite('controls')} were used to look for bias.")
        return found

    def _of_records(self) -> list[str]:
        compared = {
            "current_dose": "by current dose were compared within band, sex and calendar week",
            "products": "by product were compared within band, sex, calendar week and month of the "
            "last dose",
        }
        return [
            f"Death rates {how}, by Mantel–Haenszel rate ratios{self._cite('rates')}."
            for table, how in compared.items()
            if table in self._study.table_names
        ]

    def _intervals(self) -> list[str]:
        params = self._params
        intervals = "No intervals were computed for KCOR."
        if params.replicates:
            noise = "sampling noise and rounding" if params.round_counts else "sampling noise"
            intervals = (
                f"The 95% intervals of ratios and risks are percentiles of {params.replicates:,} "
                f"bootstrap resamples of people{self._cite('bootstrap')} (seed {params.seed}). "
                f"They cover {noise} only, and are not adjusted for the number of comparisons."
            )
        return [
            intervals,
            f"The analysis used kcorlib {version('kcorlib')}, an independent implementation of "
            "KCOR.",
        ]
