"""Tables and figures of the Cox model and its extensions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kcorlib.base.words import counted, listing
from kcorlib.classical.cox import Cox
from kcorlib.classical.effects import coefficients, model_tests, variance_inflation
from kcorlib.classical.extensions import MAX_STRATA, TimeEffect
from kcorlib.classical.sample import LARGE, Sample
from kcorlib.lifetimes.chisquare import NOT_INDEPENDENT, Test
from kcorlib.lifetimes.levels import readable
from kcorlib.show.classical.cells import (
    marked_change,
    p_phrase,
    ratio_column,
    ratio_columns,
)
from kcorlib.show.common import style
from kcorlib.show.common.elements import MISSING, Group, Marked, Panels, Prose, Table, number
from kcorlib.show.common.lifetimes import (
    chi_columns,
    noted,
    p_value,
    per_text,
)

NO_MODEL = Prose(["No covariates were named, so there is no model. Name them with --covariates."])
_INTERACTING = (
    "a term in an interaction has this ratio only at the stated value of its partner, which may "
    "lie far outside the data. The contrasts give it at typical values."
)


def meanings(sample: Sample) -> dict[str, str]:
    """For each term, what its hazard ratio compares."""
    coding, per, texts = sample.coding, sample.units, {}
    averaged = coding.scheme == "effect"

    def base(name: str) -> str:
        if levels := coding[name].levels:
            return f"averaged over {name}" if averaged else f"at {name}={levels[0]}"
        return f"at {name}=0"

    for block, columns in coding.blocks.items():
        for j in columns:
            text = "ratio of ratios" + (f", {per_text(per[j])}" if per[j] != 1 else "")
            if block in coding.names:
                levels = coding[block].levels
                against = "the mean of all levels" if averaged else "".join(levels[:1])
                pairs = [pair for pair in coding.interactions if block in pair]
                held = [base(name) for pair in pairs for name in pair if name != block]
                text = ", ".join([f"against {against}" if levels else per_text(per[j]), *held])
            texts[coding.terms[j]] = readable(text)
    return texts


def _labels(sample: Sample) -> dict[str, str]:
    """Each term, with the units of its hazard ratio where those are not 1."""
    pairs = zip(sample.coding.terms, sample.units, strict=True)
    return {
        term: readable(term) + (f", {per_text(per)}" if per != 1 else "") for term, per in pairs
    }


def _profiled(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the profile likelihood's limits and p-values, where it has both limits."""
    found = (table.profile_low + table.profile_high).notna()
    ends = ("low", "high", "p")
    return table.assign(**{end: table[f"profile_{end}"].where(found, table[end]) for end in ends})


def coefficient_table(sample: Sample, cox: Cox, table: pd.DataFrame) -> Table | Prose:
    """A table of the hazard ratios of `cox`, the `sample`'s model.

    `table` is from `effects.coefficients`. With no covariates, the result is a sentence.
    """
    if not cox.terms:
        return NO_MODEL
    shown = _profiled(table) if cox.firth else table
    frame = pd.DataFrame({"Term": table.term.map(readable), **ratio_columns(shown)})
    profiled = cox.firth and not cox.robust
    if profiled:
        frame.loc[(table.profile_low + table.profile_high).isna(), "Hazard ratio"] += " (Wald)"
    frame["Comparison"] = table.term.map(meanings(sample))
    frame[["β", "SE"]] = table[["coef", "se"]].map(number, digits=4)
    ties, strata = sample.params.ties.title(), listing(sample.params.strata)
    caption = f"Cox model with {ties} ties" + (" and Firth's correction" if cox.firth else "")
    source = "the penalized profile likelihood, unless marked" if profiled else "Wald's method"
    legend = {
        "Hazard ratio": f"with the other covariates held fixed; the 95% interval is from {source}.",
        "β": "its log, for one unit.",
    }
    if cox.robust:
        legend["SE"] = "robust (Lin and Wei's sandwich), as are the interval and p."
    if cox.robust and cox.firth:
        legend["SE"] += " With Firth's correction it is kept at least as large as the model's."
    if sample.coding.interactions:
        legend["Comparison"] = _INTERACTING
    return Table(frame, caption + (f", stratified by {strata}" if strata else ""), legend)


@style.styled()
def forest(sample: Sample, cox: Cox, table: pd.DataFrame) -> Panels:
    """Panels of the hazard ratios of `cox`, the `sample`'s model, with their intervals.

    `table` is from `effects.coefficients`.
    """
    figures, table = [], _profiled(table) if cox.firth else table
    for first in range(0, len(table), 25):
        rows = table[first : first + 25]
        height, y = 1.3 + 0.24 * len(rows), -np.arange(len(rows))
        axes = style.panel("Hazard ratios", xlabel="hazard ratio", height=height, left=1.9)
        axes.hlines(y, rows.low.clip(1e-9), rows.high.clip(upper=1e9), color=style.PALETTE[0])
        axes.plot(rows.hazard_ratio, y, "o", markersize=4)
        labels = rows.term.map(_labels(sample))
        axes.set_yticks(y, [s if len(s) < 29 else f"{s[:13]}…{s[-14:]}" for s in labels], size=8)
        axes.set_ylim(y[-1] - 0.6, 0.6)
        style.ratio_axis(axes, [rows.low, rows.high], "x")
        figures.append(style.figure_of(axes))
    caption = "The model's hazard ratios and 95% intervals, on a log scale."
    if sample.coding.interactions:
        caption += " Terms that interact are best read from the contrasts below."
    return Panels(figures, caption)


def other_coding(sample: Sample) -> Table | Prose:
    """A table of the `sample`'s categories in the coding that its model does not use."""
    other = sample.recoded()
    columns = [j for c in other.coding.covariates if c.levels for j in other.coding.blocks[c.name]]
    if not columns:
        return Prose(["No covariate is a category. Text is one, as is a column in `categorical`."])
    cox = other.model()
    table = cox.ratios(np.ones(len(cox.terms))).assign(term=cox.terms).iloc[columns]
    frame = pd.DataFrame({"Term": table.term.map(readable), **ratio_columns(table)})
    caption = f"The categories in {other.coding.scheme} coding"
    if sample.coding.interactions:
        caption += ", with no interactions"
    if cox.firth:
        caption += ", by Firth's method with Wald intervals"
    return Table(frame.assign(Comparison=table.term.map(meanings(other))), caption)


def tests_table(cox: Cox, terms: pd.DataFrame) -> Group:
    """Tables of the tests of the whole model `cox`, and of its `terms` from `term_tests`."""
    if not cox.terms:
        return Group([NO_MODEL])
    tests = model_tests(cox)
    caption = "Tests that every coefficient is 0" + (", from Firth's fit" if cox.firth else "")
    whole = Table(noted({"Test": tests.test, **chi_columns(tests)}, tests.note), caption)
    legend = {"Dropped": "a covariate goes together with its interactions."}
    if cox.robust:
        wald = terms.assign(chisq=terms.wald_chisq, p=terms.wald_p)
        each = noted(
            {"Dropped": terms.term, **chi_columns(wald)}, terms.note.where(wald.p.isna(), "")
        )
        legend["χ²"] = f"Wald's, robust. The likelihood ratio is left out: {NOT_INDEPENDENT}."
    else:
        columns = {"Dropped": terms.term, **chi_columns(terms), "Wald p": terms.wald_p.map(p_value)}
        each = noted(columns, terms.note)
        legend["χ²"] = "the likelihood ratio" + (", with no penalty." if cox.firth else ".")
    return Group([whole, Table(each, "Tests of each covariate, given the others", legend)])


def contrast_table(table: pd.DataFrame) -> Table | Prose:
    """A table of hazard ratios, from the `table` that `effects.contrasts` returns."""
    if table.empty:
        return Prose(
            ["No contrast was asked for. Set `contrasts` or `interactions` in a params file."]
        )
    labels = {"Contrast": table.contrast.map(readable), "At": table["at"].map(readable)}
    frame = pd.DataFrame(labels | ratio_columns(table))
    legend = {"At": "a level, or a quartile, of a covariate that interacts with it."}
    return Table(frame if frame.At.any() else frame.drop(columns="At"), "Contrasts", legend)


def change_table(sample: Sample, table: pd.DataFrame) -> Table | Prose:
    """A table of how the `sample`'s exposure moves; `table` is from `change_in_estimate`."""
    if table.empty:
        return Prose(["This needs at least two covariates."])
    limit, place = sample.params.change_percent, sample.coding.terms.index
    table = table.sort_values("term", key=lambda terms: terms.map(place), kind="stable")
    columns = {
        "Term": table.term.map(_labels(sample)),
        "Left out": table.left_out,
        "Hazard ratio": ratio_column(table),
        "β": table.coef,
        "Change": [marked_change(change, abs(change) > limit) for change in table.change],
    }
    legend = {
        "Term": "set `exposure` to follow another covariate. These models have no interactions.",
        "Change": f"in β; over {limit:g}% is marked. Near β = 0, a trivial move is a large share.",
    }
    return Table(noted(columns, table.note), "Change in estimate", legend)


def numerical_table(sample: Sample, cox: Cox, table: pd.DataFrame) -> Group:
    """A table of the ordinary fit beside Firth's, with profile intervals and variance inflation.

    `cox` is the `sample`'s model, and `table` is from `effects.coefficients`.
    """
    if not cox.terms:
        return Group([NO_MODEL])
    ordinary, vif = sample.fit(), variance_inflation(sample)
    quick = not sample.large and len(cox.terms) <= 20
    firth = cox if cox.firth else sample.firth() if quick else None
    frame = pd.DataFrame({"Term": cox.terms, "Ordinary β": list(map(number, ordinary.coef))})
    frame.loc[frame.Term.isin(ordinary.infinite), "Ordinary β"] = "infinite"
    frame["Term"] = frame.Term.map(readable)
    if firth:
        frame["Firth's β"] = firth.coef
    if table.profile_low.notna().any() and not cox.firth:
        limits = table.assign(low=table.profile_low, high=table.profile_high)
        frame["Profile interval"] = ratio_column(limits)
    frame["VIF"] = [Marked(number(v), "warn" if v > 10 else "") for v in vif]
    legend = {
        "Profile interval": "the summary's hazard ratio, with limits from the likelihood itself. "
        "Trust these where they differ from Wald's.",
        "VIF": "over 10 is marked. An interaction inflates its own parts, which does no harm.",
    }
    text = "Every ordinary estimate is finite: there is no sign of separation."
    if ordinary.infinite:
        text = (
            f"The likelihood rises without limit along {readable(listing(ordinary.infinite))}: a "
            "level has no events, or all of its events come before or after the others'. The "
            "report gives Firth's estimates, and takes residuals at them, so the checks on those "
            "are approximate."
        )
    return Group([Prose([text]), Table(frame, "Stability of the estimates", legend)])


def strata_table(sample: Sample, found: tuple[Test, dict[str, Cox]] | None) -> Group | Prose:
    """The test that the `sample`'s strata share their effects, and a table of each one's own.

    `found` is from `stratum_interaction`.
    """
    if not sample.coding.terms:
        return NO_MODEL
    if found is None:
        text = f"There are {len(sample.strata):,} strata; the test is run for 2 to {MAX_STRATA}."
        return Prose([text if sample.strata else "No strata were named. Name them with --strata."])
    test, fits = found[0], {readable(label): fit for label, fit in found[1].items()}
    shared = f"that the {len(sample.strata)} strata share their coefficients"
    if sample.follow.robust:
        text = f"The likelihood-ratio test {shared} is left out: {NOT_INDEPENDENT}."
    elif not test.df:
        text = f"There is no test {shared}: no term can be estimated in more than one of them."
    else:
        text = (
            f"The likelihood-ratio test {shared} gives χ² = {test.chisq:.2f} on "
            f"{counted(test.df, 'degree')} of freedom, {p_phrase(test.p)}."
        )
    legend = {label: f"{fit.why_blank()}." for label, fit in fits.items() if fit.why_blank()}
    cautions = []
    if legend and pd.notna(test.p):
        cautions.append("Not every term can be estimated in every stratum, so the test is rough.")
    if len(fits) > 6:
        return Prose([text], cautions)
    columns = {label: ratio_column(fit.ratios(sample.units)) for label, fit in fits.items()}
    frame = pd.DataFrame({"Term": _labels(sample).values(), **columns})
    table = Table(frame, "Hazard ratios within each stratum", legend)
    return Group([Prose([text], cautions), table])


def _changes(cox: Cox, first: int) -> str:
    cells = zip(cox.terms[first:], cox.coef[first:], cox.se[first:], strict=True)
    return "; ".join(
        f"{readable(term)}: {MISSING if np.isnan(coef) else f'{number(coef)} ({number(se)})'}"
        for term, coef, se in cells
    )


def time_tables(
    sample: Sample, effects: Sequence[TimeEffect], ratios: pd.DataFrame
) -> Group | Prose:
    """Tables of the `sample`'s effects that change with time, and of their tests.

    `effects` is from `time_effects`, and `ratios` from `ratios_over_time`.
    """
    if not sample.coding.terms:
        return NO_MODEL
    if not effects:
        text = (
            "No effect was let vary with time. Name covariates under `time_varying` in a params "
            f"file; up to {LARGE:,} rows, the one most in doubt is otherwise taken."
        )
        return Prose([text])
    notes = []
    if sample.params.time_varying is None:
        notes.append(
            "This covariate was chosen as the one least like proportional hazards, so these "
            "p-values are too small. Choose others under `time_varying` in a params file."
        )
    if not sample.params.periods:
        notes.append("The periods part near the median event time; `periods` sets other cuts.")
    if "log t" not in [effect.form for effect in effects]:
        notes.append("There is no effect in log t, because an event is not after time 0.")
    if steps := max(effect.steps for effect in effects):
        notes.append(
            f"To save memory, t and log t are held at their means within {steps:,} intervals of "
            "equally many events, so those two fits are approximate."
        )
    tests = {
        "Form": [effect.form for effect in effects],
        "δ (SE)": [_changes(effect.cox, len(sample.coding.terms)) for effect in effects],
        **chi_columns(pd.DataFrame([effect.test for effect in effects])),
    }
    columns = {"Term": ratios.term.map(readable), "Comparison": ratios.term.map(meanings(sample))}
    columns |= {"Form": ratios.form, "When": ratios.when, **ratio_columns(ratios)}
    kind = "Wald's, with a robust variance," if sample.follow.robust else "the likelihood ratio"
    legend = {"χ²": f"{kind} against an effect that is constant in time."}
    untested = [e.cox.why_untested() if np.isnan(e.test.p) else "" for e in effects]
    first = Table(
        noted(tests, pd.Series(untested)), "Tests of effects that change with time", legend
    )
    second = Table(noted(columns, ratios.note), "Hazard ratios over time")
    return Group([Prose(notes), first, second])


def start_stop(sample: Sample, example: Sample | None) -> Group:
    """A paragraph on whether the rows of `sample` enter late.

    If a second sample is given as an `example`, its model is shown instead.
    """
    if example:
        text = (
            "The lung cancer trial has neither, so here is a second example from R's survival "
            f"package: {example.people} candidates for a heart transplant at Stanford (Crowley and "
            f"Hu), in {len(example.follow)} rows. A person's second row enters at the transplant, "
            "so the wait for it is not counted as survival after it."
        )
        cox = example.model()
        return Group([Prose([text]), coefficient_table(example, cox, coefficients(example, cox))])
    text = "Every row is at risk from time 0. For rows that enter later, see --entry."
    if sample.follow.start.any():
        late = counted(int((sample.follow.start > 0).sum()), "row")
        text = (
            f"{late} of {len(sample.follow):,} enter after time 0, and every estimate above counts "
            "a row only from its entry. Curves are conditional on survival to the first entry, "
            "and unsteady while few are at risk."
        )
        if sample.params.entry and not (sample.params.id or sample.params.cluster):
            text += (
                " If a person has several rows, name their column with --id: without it, repeated "
                "events pass for those of different people, and intervals are too narrow."
            )
    return Group([Prose([text])])
