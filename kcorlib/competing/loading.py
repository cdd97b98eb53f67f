"""From a table of people, a count table or the example to a `Cohort`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.settings import ParamsSource, load_settings
from kcorlib.base.words import listing
from kcorlib.cohorts.strata import choose_stratum
from kcorlib.competing.cautions import off_step, uneven_follow_up, without_events
from kcorlib.competing.coarse import with_intervals
from kcorlib.competing.cohort import Cohort
from kcorlib.competing.counts import OTHER_CAUSE, deaths_by_cause, spells
from kcorlib.competing.model import KNOTS
from kcorlib.competing.params import COUNT_KEYS, PEOPLE_KEYS, CompetingParams
from kcorlib.competing.reading import in_own_keys, read_strata
from kcorlib.competing.sample import Histories
from kcorlib.competing.split import join_rows
from kcorlib.competing.time_steps import find_recording
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.cautions import few_clusters, late_entry, odd_references
from kcorlib.lifetimes.covariates import MAX_LEVELS, check_spelling, code_covariates
from kcorlib.lifetimes.followup import ORIGIN, FollowUp
from kcorlib.lifetimes.loading import People, load_people, source_name, time_at_risk
from kcorlib.lifetimes.outcome_checks import check_causes
from kcorlib.lifetimes.params import WeightType
from kcorlib.lifetimes.persons import unnamed_people
from kcorlib.lifetimes.refusals import refuse_rows
from kcorlib.project.files import data_named_in
from kcorlib.readers.opening.formats import Data
from kcorlib.readers.people import header_of

MAX_CAUSES = 10
_POOLED = "rarer causes"

_EXAMPLE = (
    "This is mgus2, real data from R's survival package (Terry Therneau and contributors): "
    "patients with monoclonal gammopathy, followed from diagnosis until it progressed to a "
    "plasma-cell malignancy, or until they died without that."
)


def _example(params: CompetingParams) -> tuple[pd.DataFrame, CompetingParams]:
    table = rsurvival.dataset("mgus2")
    table["months"] = table.ptime.where(table.pstat == 1, table.futime)
    table["cause"] = np.where(table.pstat == 1, 1, 2 * table.death)
    defaults: dict[str, object] = {"time": "months", "cause": "cause", "time_unit": "months"}
    if params.covariates is None:
        defaults |= {"covariates": ["age", "sex"], "check_varying": ["age", "sex"]}
    if params.cause in (None, "cause"):
        defaults["cause_names"] = {"1": "progression", "2": "death"}
    if params.start is None and params.time in (None, "months"):
        defaults["at"] = [60, 120, 240, 360]
    return table, params.with_defaults(**defaults)


def _rarest_pooled(people: People, params: CompetingParams) -> People:
    """With too many named causes, the rarest become one. That moves no other cause's incidence."""
    causes = people.event_labels
    numeric = pd.api.types.is_numeric_dtype(people.table[params.cause])
    if (
        numeric
        or not MAX_CAUSES < len(causes) <= MAX_LEVELS
        or _POOLED in people.outcome.categories
    ):
        return people
    events = pd.Series(people.follow.heads).groupby(people.outcome, observed=False).sum()
    ranked = sorted(causes, key=lambda cause: (cause not in params.cause_names, -events[cause]))
    rare = [cause for cause in causes if cause in ranked[MAX_CAUSES - 1 :]]
    people.warnings.append(
        f"A report has room for {MAX_CAUSES} causes, so the {len(rare)} rarest are taken together "
        f"as '{_POOLED}': {listing(rare)}. To keep one apart, name it in `cause_names`."
    )
    outcome = people.outcome.add_categories(_POOLED)
    outcome[outcome.isin(rare)] = _POOLED
    kept = [cause for cause in causes if cause not in rare]
    return replace(people, outcome=outcome.remove_categories(rare), event_labels=[*kept, _POOLED])


def _causes(people: People, params: CompetingParams, source: str) -> Array:
    """Each row's code: 0 if it is censored, and otherwise 1 + the place of its cause."""
    column, labels, causes = people.table[params.cause], people.outcome, people.event_labels
    place, warnings = f"{source}, column '{params.cause}'", people.warnings
    if len(causes) > MAX_CAUSES:
        raise InputError(
            f"{place}: it has {len(causes):,} different values, and there may be {MAX_CAUSES} "
            "causes. Check that this is the column of causes, or merge the rare ones."
        )
    if not causes:
        raise InputError(
            f"{place}: there are no events, as every row is censored. Check that this is the "
            "column of causes, with 0 for censoring and 1, 2, … for events."
        )
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float)
        odd = ((values < 0) | (values != np.round(values))) & people.follow.event
        problem = "this is not the code of a cause. Use 0 for censoring and 1, 2, … for events."
        refuse_rows(odd, column, source, problem)
        if (top := np.nanmax(values)) <= MAX_CAUSES:
            for code in sorted({str(n) for n in range(1, int(top))} - {*labels.categories}):
                warnings.append(f"Cause {code} has no events, so it is not modelled.")
    if len(causes) == 1:
        warnings.append(
            f"Only cause {causes[0]} has events. Nothing competes with it, so the two models "
            "are the same but for their variances."
        )
    return pd.Index(causes).get_indexer(labels.categories)[labels.codes] + 1


def _censoring_groups(table: pd.DataFrame, names: tuple[str, ...], source: str) -> Array | None:
    if not names:
        return None
    for name in names:
        check_spelling(table[name], source)
    codes = table.groupby(list(dict.fromkeys(names))).ngroup().to_numpy()
    if codes.max() >= MAX_LEVELS:
        raise InputError(
            f"{source}: censoring_group makes {codes.max() + 1:,} groups, and there may be "
            f"{MAX_LEVELS}. Cut the column into a few levels."
        )
    return codes


def _resolution(
    sample: Histories, given: float | dict[str, float] | None, warnings: list[str]
) -> list[float]:
    """Each cause's step: as `resolution` gives it for all or for some, or else from the data."""
    if isinstance(given, float | int):
        return [given] * len(sample.causes)
    given = given or {}
    for cause in sorted(set(given) - set(sample.causes)):
        raise InputError(
            f"resolution: there is no cause '{cause}'. {suggest(cause, sample.causes)}"
        )
    recordings = dict(zip(sample.causes, find_recording(sample), strict=True))
    warnings += off_step({c: own for c, own in recordings.items() if c not in given}, given)
    return [given.get(cause, recording.step) for cause, recording in recordings.items()]


def _histories(
    follow: FollowUp,
    cause: Array,
    causes: tuple[str, ...],
    table: pd.DataFrame,
    covariates: list[str],
    params: CompetingParams,
    source: str,
) -> Histories:
    present = {causes[code - 1] for code in np.unique(cause) if code}
    for label in sorted({*causes, *params.cause_names} - present):
        raise InputError(
            f"{source}: cause '{label}' has no events among the rows that are used, so its hazard "
            "cannot be estimated. Choose rows or a stratum with some, or remove the cause from "
            "the data and from `cause_names`."
        )
    coding, x = code_covariates(table, covariates, source, params)
    entry = follow.entry
    if entry is None:
        entry = np.full(len(follow), 0 if follow.time.all() else ORIGIN, float)
    kind: WeightType = "sampling" if follow.sampled else "frequency"
    cluster, weight = follow.cluster if params.cluster else None, follow.weights.astype(float)
    sample = Histories(entry, follow.time, cause, causes, x, weight, coding, kind, cluster)
    return replace(sample, censoring_group=_censoring_groups(table, params.censoring_group, source))


def _from_people(data: Data, params: CompetingParams, source: str, about: str) -> Cohort:
    if not (params.time and params.cause):
        raise InputError(
            f"{source}: name the column of times with --time and the column of causes with "
            "--cause. Only a count table with deaths by cause, such as covid_deaths, needs neither."
        )
    _refuse_keys(params, COUNT_KEYS, "a count table, which takes no --time or --cause")
    names = list(params.covariates or ())
    if params.group and params.group not in names:  # its levels need curves of their own
        names.append(params.group)
        more = {"covariates": names, "categorical": [*params.categorical, params.group]}
        params = load_settings(CompetingParams, params.model_dump() | more)
    others = [*names, *params.censoring_group]
    people = load_people(data, params, source, str(params.cause), others, check_causes)
    for label in sorted(people.lost_events):
        raise InputError(
            f"{source}: cause '{label}' has no events once rows that lack a value of "
            f"{' or '.join(people.missing.by_column)} are left out. Fill it in or, if it is a "
            "covariate, leave it out."
        )
    people = _rarest_pooled(people, params)
    cause, causes = _causes(people, params, source), tuple(people.event_labels)
    sample = _histories(people.follow, cause, causes, people.table, names, params, source)
    rows, (sample, changing) = len(cause), join_rows(sample, people.table, params, source)
    people.warnings.extend(changing)
    if len(sample.cause) == rows:
        people.warnings.extend(unnamed_people(sample.follow, params))
    if sample.cluster is not None:
        place = f"{source}, column '{params.cluster or params.id}'"
        people.warnings.extend(few_clusters(sample.cluster, sample.x.shape[1], place))
    if len(sample.cause) < rows or sample.person is not None:
        about += f" Rows with the same '{params.id or params.cluster}' are counted as one person."
    sample = with_intervals(sample, _resolution(sample, params.resolution, people.warnings))
    return Cohort(
        source,
        about,
        params.with_defaults(knots=KNOTS, time_unit=people.time_unit),
        sample,
        tuple(people.warnings),
        params.simulated,
        origin=float(people.follow.start.min()),
        dated=people.dated,
        stored_levels=people.stored_levels,
    )


def _refuse_keys(params: CompetingParams, keys: tuple[str, ...], applies_to: str) -> None:
    for key in keys:
        if getattr(params, key):
            raise InputError(f"{key}: this applies only to {applies_to}. Leave it out.")


def _from_counts(data: Data, params: CompetingParams, source: str) -> Cohort:
    _refuse_keys(params, PEOPLE_KEYS, f"a table of people, and {source} is a count table")
    for name in sorted(set(params.censoring_group) - {"dose"}):
        raise InputError(f"censoring_group: a count table has only dose to group by, not '{name}'.")
    provenance, strata = read_strata(data, params)
    stratum = choose_stratum(strata, params.enrollment, params.stratum)
    warnings = list(map(in_own_keys, [*provenance.cautions, *provenance.warnings]))
    if not stratum.causes:
        unusable = " ".join(warning for warning in warnings if "_deaths" in warning)
        remedy = unusable or "Add a column such as covid_deaths."
        raise InputError(f"{source}: the count table has no deaths by cause to use. {remedy}")
    if not params.stratum and len(strata) > 1:
        warnings.append(
            f"No stratum was chosen, so this is the first of {len(strata)}: "
            f"{stratum.title}. Choose one with --enrollment and --stratum."
        )
    deaths, at_risk = deaths_by_cause(stratum), stratum.counts["at_risk"]
    place = {dose: i for i, dose in enumerate(stratum.all_doses) if at_risk[i].any()}
    for dose in sorted(set(params.doses or ()) - set(place)):
        raise InputError(f"doses: nobody in this stratum has dose '{dose}'. {suggest(dose, place)}")
    doses = [dose for dose in place if dose in (params.doses or stratum.doses or place)] or place
    if rare := [dose for dose in place if dose not in doses and not params.doses]:
        warnings.append(
            f"Left out for holding under 0.1% of the enrollment: dose {', '.join(rare)}. "
            "Name the doses to use with `doses`."
        )
    by_dose = np.stack(list(deaths.values()), axis=1)
    parts = [spells(at_risk[place[d]], by_dose[place[d]]).assign(dose=d) for d in doses]
    rows = pd.concat(parts, ignore_index=True)
    covariates = ["dose"] if len(doses) > 1 else []
    names = {OTHER_CAUSE: "other deaths", "covid": "COVID deaths"}
    weeks = [week for week in (26, 52, 104, 156, 260) if week <= rows.exit.max()]
    params = params.with_defaults(
        time_varying=covariates,
        knots=24,
        at=[week for week in weeks if week > (params.start or 0)] or None,
        time_unit="weeks since enrollment",
        cause_names={cause: names.get(cause, f"{cause} deaths") for cause in deaths},
    )
    simulated = params.simulated or provenance.simulated
    coded = params.model_copy(update={"categorical": covariates})
    entry, leave, cause, weight = (rows[c].to_numpy() for c in ("entry", "exit", "cause", "weight"))
    follow = FollowUp(leave, cause > 0, entry, weight=weight)
    follow, kept = time_at_risk(follow, params.start, source, warnings)
    sample = _histories(follow, cause[kept], tuple(deaths), rows[kept], covariates, coded, source)
    about = (
        f"{stratum.title}, followed to {stratum.design.weeks[-1]}, from {source}. Each person "
        "keeps the dose they had at enrollment. Doses were not assigned at random, so a gap "
        "between them is not an effect of vaccination as it stands. The weekly counts are used as "
        "frequencies, with each death in the middle of its week."
    )
    sample = with_intervals(sample, 0)
    return Cohort(source, about, params, sample, tuple(warnings), simulated, counts=True)


def _load(data: Data | None, params: CompetingParams) -> Cohort:
    if data is None:
        return _from_people(*_example(params), "mgus2", _EXAMPLE)
    source = source_name(data)
    if not (params.time or params.cause):
        has_deaths = any(name.split("_")[-1] == "deaths" for name in header_of(data, params))
        if has_deaths or params.enrollment or params.columns:
            return _from_counts(data, params, source)
    return _from_people(data, params, source, f"The data are from {source}.")


def load_cohort(data: Data | None = None, params: ParamsSource | CompetingParams = None) -> Cohort:
    """Read and check a table of people or a count table, for models of competing risks.

    `data` is a file or a DataFrame; None takes R's `mgus2`. `params` is a params file or a mapping
    of its keys. Returns a `Cohort`, which has the `warnings`, the `times` of the tables, and
    `fit(kind)` for a `cause_specific` or a `subdistribution` model.
    """
    data = data_named_in(params) if data is None else data
    if not isinstance(params, CompetingParams):
        params = load_settings(CompetingParams, params)
    cohort = _load(data, params)
    follow = cohort.sample.follow
    groups = {label: follow[rows] for label, rows in cohort.groups.items()} or {"": follow}
    thin = late_entry(groups, "Aalen–Johansen and the Fine–Gray weights")
    cautions = [*thin, *uneven_follow_up(cohort.sample), *without_events(cohort)]
    levels = {covariate.name: covariate.levels for covariate in cohort.sample.coding.covariates}
    cautions += odd_references(levels, cohort.stored_levels, cohort.params)
    return replace(cohort, warnings=(*cohort.warnings, *cautions))
