"""A paper's methods, under the headings that journals use, written from what a run did.

Whatever setting moves a result must move this text, and nothing is named that gave no number.
"""

from collections.abc import Iterator
from importlib.metadata import version

from kcorlib.base.settings import as_yaml
from kcorlib.base.weeks import week_label
from kcorlib.base.words import counted, listing
from kcorlib.cohorts.draws import departures
from kcorlib.readers.layouts import LINKED
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.common.words import causes, day
from kcorlib.show.manuscript.analysis import Analysis
from kcorlib.show.manuscript.references import References
from kcorlib.study import Study

_IN_WORDS = {
    *("enrollments", "birth_years", "band_years", "by_sex", "where", "mrna_only", "mrna_products"),
    *("cohorts_by", "reference_dose", "current_dose", "since_dose", "censor_at_next_dose"),
    "adjust_for",
}
"""The readers' keys that have a sentence. Any other is quoted if it departs from its default."""


def _design(study: Study) -> Iterator[str]:
    source = study.provenance
    if source.simulated:
        scenario = f" under the scenario ‘{study.params.scenario}’" if study.params.scenario else ""
        seed = f" (seed {study.params.seed})" if source.layout.startswith("simulated") else ""
        yield f"The data were simulated{scenario}{seed}, and describe no real person."
    else:
        yield f"This was a retrospective cohort study of {source.name} ({source.layout})."
    designs = {stratum.design.enrollment: stratum.design for stratum in study.strata}
    starts = listing([f"{day(design, 0)} ({week_label(week)})" for week, design in designs.items()])
    each = ", each analysed as an enrollment of its own" if len(designs) > 1 else ""
    yield f"Time zero was {starts}{each}."


def _participants(study: Study) -> Iterator[str]:
    params, strata = study.params, study.all_strata
    spans = [stratum.birth_years.split("–") for stratum in strata if stratum.bands]
    born = ""
    if years := sorted({int(year) for span in spans for year in span}):
        # Rounding leaves small bands out, so those that remain do not show who was eligible.
        first, last = params.birth_years if params.round_counts else (years[0], years[-1])
        span = f"{first}–{last}" if last > first else first
        born = f" with a known birth year in {span}"
    yield f"People{born} were eligible if alive at time zero."
    for column, values in (params.where or {}).items():
        yield f"Only rows whose {column} was {' or '.join(map(repr, values))} were used."
    if params.mrna_only and study.provenance.of_records:
        yield (
            "People were excluded if any of their first four doses, even after time zero, was of a "
            f"product other than {listing(params.mrna_products)}."
        )
    within = [f"{params.band_years}-year bands of birth years"] if years else []
    if not years and strata[0].name != ALL_AGES:
        within.append("the data's own strata")
    if strata[0].sex:
        within.append("sex")
    if within:
        yield f"They were stratified by {listing(within)}."
    else:
        yield "Nothing was adjusted for age."
    if params.adjust_for:
        cells = max(len(stratum.cells) for stratum in strata)
        yield (
            f"Rate ratios, their changes, odds ratios and risks were adjusted for "
            f"{listing(params.adjust_for)}, by comparing within up to {counted(cells, 'cell')} and "
            "pooling. An empty value was a level of its own. KCOR was fitted to the summed cells."
        )
    if params.strata:
        reported = dict.fromkeys(f"‘{stratum.group}’" for stratum in study.strata)
        yield f"Results were reported for {listing(list(reported))}."


def _exposure(study: Study) -> Iterator[str]:
    params, stratum = study.params, study.strata[0]
    if params.exposure:
        yield f"The exposure was {params.exposure}."
    noun = "doses" if stratum.counts_doses else "exposures"
    if study.provenance.of_records:
        product = ", and the product of the last" if params.cohorts_by == "product" else ""
        yield f"Cohorts were fixed by the number of {noun} dated before time zero{product}."
        if study.provenance.layout == LINKED and params.same_dose_days:
            span = counted(params.same_dose_days, "day")
            yield f"A person's {noun} that were dated within {span} of each other counted as one."
        yield f"Later {noun} did not change them."
    elif stratum.counts_doses:
        yield "The data gave each cohort's counts, by its dose at time zero."
    else:
        yield "The data gave each cohort's counts, under its label at time zero."
    against: dict[str, list[str]] = {}
    for dose, reference in dict.fromkeys(pair for s in study.strata for pair in s.pairs):
        against.setdefault(stratum.cohort(reference), []).append(stratum.cohort(dose))
    comparisons = [f"{listing(doses)} with {reference}" for reference, doses in against.items()]
    yield f"The comparisons were of {'; '.join(comparisons)}."


def _follow_up(study: Study) -> Iterator[str]:
    strata = study.strata
    last = max((s.design for s in strata), key=lambda design: design.enrollment + design.n_weeks)
    leaving = [departures(*one) for s in strata for one in zip(s.deaths, s.at_risk, strict=True)]
    censored = ", until they left the data," if any((n > 0).any() for n in leaving) else ""
    yield (
        f"The outcome was death from any cause. People were followed weekly until they "
        f"died{censored} or until {day(last, last.n_weeks - 1, 6)} at the latest."
    )
    if any((n < 0).any() for n in leaving):
        yield "Some people joined a cohort after time zero."
    if strata[0].causes:
        yield f"Deaths marked {causes(strata[0])} were also told apart from the others."


def _disclosure_control(study: Study) -> Iterator[str]:
    if not (step := study.params.round_counts):
        if any(stratum.design.params.round_counts for stratum in study.strata):
            yield "Some or all of the sites had rounded their counts before they were pooled."
        return
    yield (
        f"All counts were rounded before any analysis. Groups were left out while they had fewer "
        f"than {step} people, and head counts went to the nearest multiple of {step}. Running "
        f"totals of deaths and of censoring were rounded to multiples of {step} from a random "
        "start. Where few deaths were expected, estimates or their intervals were withheld."
    )


def _software(study: Study) -> Iterator[str]:
    yield f"The analysis used kcorlib {version('kcorlib')}, an independent implementation of KCOR."
    keys = ReaderParams.model_fields.keys() - _IN_WORDS
    if reading := study.params.model_dump(mode="json", include=keys, exclude_defaults=True):
        yield f"It read the data with the settings {as_yaml(reading)}."


def manuscript(study: Study) -> tuple[dict[str, str], list[str]]:
    """The text under each heading, and the works that it cites."""
    references = References()
    analysis = Analysis(study, references)
    sentences = {
        "Study design and data": _design(study),
        "Participants": _participants(study),
        "Exposure": _exposure(study),
        "Outcome and follow-up": _follow_up(study),
        "Disclosure control": _disclosure_control(study),
        "Statistical analysis": analysis.observed(),
        "KCOR": analysis.kcor(),
        "Further analyses": analysis.further(),
        "Sensitivity analyses": analysis.sensitivity(),
        "Uncertainty": analysis.uncertainty(),
        "Software": _software(study),
    }
    sections = {heading: " ".join(part) for heading, part in sentences.items()}
    return {heading: text for heading, text in sections.items() if text}, references.lines()
