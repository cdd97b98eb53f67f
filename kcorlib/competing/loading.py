"""From a table of people, a count table or the example to a `Cohort`."""

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError, suggest
from kcorlib.base.settings import FileSettings, ParamsSource, load_settings
from kcorlib.cohorts.loading import load_strata
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.strata import choose_stratum
from kcorlib.competing.cohort import Cohort
from kcorlib.competing.counts import OTHER_CAUSE, deaths_by_cause, spells
from kcorlib.competing.model import KNOTS
from kcorlib.competing.params import COUNT_KEYS, PEOPLE_KEYS, STUDY_KEYS, CompetingParams
from kcorlib.competing.sample import Histories
from kcorlib.lifetimes import rsurvival
from kcorlib.lifetimes.covariates import categories, code_covariates
from kcorlib.lifetimes.loading import finite_numbers, load_people, source_name
from kcorlib.lifetimes.refusals import refuse_rows
from kcorlib.readers.formats import Data
from kcorlib.readers.people import header_of

MAX_CAUSES = 10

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


def _causes(
    column: pd.Series, params: CompetingParams, source: str, warnings: list[str]
) -> tuple[Array, tuple[str, ...]]:
    """Each row's code, and the labels of codes 1, 2, …"""
    place, labels = f"{source}, column '{column.name}'", categories(column)
    censored, numeric = params.censored or "0", pd.api.types.is_numeric_dtype(column)
    causes = [label for label in labels.categories if label != censored]
    if len(causes) > MAX_CAUSES:
        raise InputError(
            f"{place}: it has {len(causes):,} different values, and there may be {MAX_CAUSES} "
            "causes. Check that this is the column of causes, or merge the rare ones."
        )
    if censored not in labels.categories:
        if not numeric and params.censored != "0":
            raise InputError(
                f"{place}: no row has '{censored}', the mark of censoring. Set `censored` in a "
                "params file to the label that the file uses, or to 0 if nobody is censored."
            )
        warnings.append(
            f"No row has cause {censored}, so nobody is taken as censored. If another code marks "
            "censoring, set `censored` to it."
        )
    if not causes:
        raise InputError(
            f"{place}: there are no events, as every row is censored. Check that this is the "
            "column of causes, with 0 for censoring and 1, 2, … for events."
        )
    if numeric:
        values = column.to_numpy(float)
        odd = ((values < 0) | (values != np.round(values))) & (labels != censored)
        problem = "this is not the code of a cause. Use 0 for censoring and 1, 2, … for events."
        refuse_rows(odd, column, source, problem)
        if (top := values.max()) <= MAX_CAUSES:
            for code in sorted({str(n) for n in range(1, int(top))} - {*causes, censored}):
                warnings.append(f"Cause {code} has no events, so it is not modelled.")
    if len(causes) == 1:
        warnings.append(
            f"Only cause {causes[0]} has events. Nothing competes with it, so the two models "
            "are the same but for their variances."
        )
    codes = np.array([0 if c == censored else causes.index(c) + 1 for c in labels.categories])
    return codes[labels.codes], tuple(causes)


def _sample(
    rows: pd.DataFrame,
    covariates: pd.DataFrame,
    causes: tuple[str, ...],
    params: CompetingParams,
    source: str,
    warnings: list[str],
) -> Histories:
    """Leave out the rows that add no time at risk, then code the covariates of the others."""
    reasons = {
        "a weight of 0": rows.weight == 0,
        "an exit at the very time of entry, and so no time at risk": rows.exit == rows.entry,
    }
    keep = pd.Series(True, rows.index)
    for reason, wrong in reasons.items():
        if (gone := wrong & keep).any():
            events = int((rows.cause[gone] * rows.weight[gone] > 0).sum())
            remedy = f" Events among them: {events:,}; to keep those, add half a unit to the time."
            warnings.append(
                f"Rows left out for {reason}: {gone.sum():,}.{remedy if events else ''}"
            )
        keep &= ~wrong
    if params.start is not None:
        keep &= rows.exit > params.start
        rows = rows.assign(entry=rows.entry.clip(params.start))
    if not keep.any():
        raise InputError(
            f"{source}: no row has any time at risk. Check the times, the weights and `start`."
        )
    rows, covariates = rows[keep], covariates[keep]
    present = {causes[code - 1] for code in rows.cause.unique() if code}
    for label in sorted({*causes, *params.cause_names} - present):
        raise InputError(
            f"{source}: cause '{label}' has no events among the rows that are used, so its hazard "
            "cannot be estimated. Choose rows or a stratum with some, or remove the cause from "
            "the data and from `cause_names`."
        )
    coding, x = code_covariates(covariates, list(covariates), source, params)
    entry, leave, weight = (rows[name].to_numpy(float) for name in ("entry", "exit", "weight"))
    weight_type = params.weight_type or "frequency"
    return Histories(entry, leave, rows.cause.to_numpy(), causes, x, weight, coding, weight_type)


def _from_people(data: Data, params: CompetingParams, source: str, about: str) -> Cohort:
    if not (params.time and params.cause):
        raise InputError(
            f"{source}: name the column of times with --time and the column of causes with "
            "--cause. Only a count table with deaths by cause, such as covid_deaths, needs neither."
        )
    _refuse_keys(params, COUNT_KEYS, "a count table, which takes no --time or --cause")
    names = list(params.covariates or ())
    people = load_people(data, params, source, params.cause, [params.weight, *names])
    table, leave, warnings = people.table, people.time, people.warnings
    entry = np.zeros(len(table)) if people.entry is None else people.entry
    kept = {*categories(table[params.cause]).categories, params.censored or "0"}
    for label in sorted(set(categories(people.dropped_outcomes)) - kept):
        raise InputError(
            f"{source}: cause '{label}' has no events once rows that lack a value of "
            f"{' or '.join(people.missing.by_column)} are left out. Fill it in, or leave it out."
        )
    start = f"in '{params.entry}'" if params.entry else "which is 0 where no --entry is given"
    problem = f"the exit is before the entry, {start}. Correct the row, or remove it."
    refuse_rows(leave < entry, table[params.time], source, problem)
    weight, weighted = np.ones(len(table)), params
    if params.weight:
        weight = finite_numbers(table[params.weight], source)
        problem = "the weight is negative. Correct the row, or remove it."
        refuse_rows(weight < 0, table[params.weight], source, problem)
        if not params.weight_type:
            whole = bool((weight % 1 == 0).all())
            kind, other = ("frequency", "sampling") if whole else ("sampling", "frequency")
            weighted = params.with_defaults(weight_type=kind)
            warnings.append(
                f"The weights are {'all' if whole else 'not all'} whole numbers, so they are "
                f"taken as {kind} weights. If they are {other} weights the intervals are wrong: "
                "say which with --weight-type."
            )
    cause, causes = _causes(table[params.cause], params, source, warnings)
    rows = pd.DataFrame({"entry": entry, "exit": leave, "cause": cause, "weight": weight})
    sample = _sample(rows, table[names].set_axis(rows.index), causes, weighted, source, warnings)
    params = params.with_defaults(knots=KNOTS)
    return Cohort(source, about, params, sample, tuple(warnings), params.simulated)


def _refuse_keys(params: CompetingParams, keys: tuple[str, ...], applies_to: str) -> None:
    for key in keys:
        if getattr(params, key):
            raise InputError(f"{key}: this applies only to {applies_to}. Leave it out.")


def _from_counts(data: Data, params: CompetingParams, source: str) -> Cohort:
    _refuse_keys(params, PEOPLE_KEYS, f"a table of people, and {source} is a count table")
    shared = params.model_dump(include={*FileSettings.model_fields, *STUDY_KEYS})
    enrollments = params.enrollment and [params.enrollment]
    reading = load_settings(Params, shared, enrollments=enrollments)
    provenance, strata = load_strata(data, reading, windows=False)
    strata = [stratum for stratum in strata if stratum.pairs]
    stratum = choose_stratum(strata, params.enrollment, params.stratum)
    warnings = list(provenance.warnings)
    if not params.stratum and len(strata) > 1:
        warnings.append(
            f"No stratum was chosen, so this is the first of {len(strata)}: "
            f"{stratum.title}. Choose one with --enrollment and --stratum."
        )
    deaths, at_risk = deaths_by_cause(stratum, source), stratum.counts["at_risk"]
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
    sample = _sample(rows, rows[covariates], tuple(deaths), coded, source, warnings)
    about = (
        f"{stratum.title}, followed to {stratum.design.weeks[-1]}, from {source}. Each person "
        "keeps the dose they had at enrollment. Doses were not assigned at random, so a gap "
        "between them is not an effect of vaccination as it stands. The weekly counts are used as "
        "frequencies, with each death in the middle of its week."
    )
    return Cohort(source, about, params, sample, tuple(warnings), simulated, counts=True)


def load_cohort(data: Data | None = None, params: ParamsSource | CompetingParams = None) -> Cohort:
    """Read and check a table of people or a count table. With no data, take R's `mgus2`.

    `params` is a params file or a mapping of its keys.
    """
    if not isinstance(params, CompetingParams):
        params = load_settings(CompetingParams, params)
    if data is None:
        return _from_people(*_example(params), "mgus2", _EXAMPLE)
    source = source_name(data)
    if not (params.time or params.cause):
        header = header_of(data, params)
        if params.enrollment or any(name.split("_")[-1] == "deaths" for name in header):
            return _from_counts(data, params, source)
    return _from_people(data, params, source, f"The data are from {source}.")
