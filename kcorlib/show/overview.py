"""The index: every stratum's headline figures, and which of them pass the checks."""

import numpy as np
import pandas as pd

from kcorlib.base.words import counted, listing
from kcorlib.methods import METHODS
from kcorlib.readers.source import ALL_AGES
from kcorlib.show import style, trust
from kcorlib.show.elements import Group, Marked, Panels, Prose, Table
from kcorlib.show.links import stratum_page
from kcorlib.show.sentences import simulation
from kcorlib.show.words import RATIO_LEGEND, estimate, pair_text, ratio_cells, versus, window_text
from kcorlib.study import Study
from kcorlib.trust.checks import NAMES
from kcorlib.validation.truth import true_ratios


def headlines(study: Study) -> pd.DataFrame:
    """A row per stratum and pair: the primary method's ratios at the report week, and its checks.

    `survives` marks an anchored ratio that has an interval and that no check warns of.
    """
    rows = []
    for stratum in study.strata:
        results, t = study.results(stratum), stratum.design.report
        checks = trust.primary(stratum, results.checks).itertuples()
        verdicts = {(c.dose, c.reference_dose, c.check): c.verdict for c in checks}
        for row in trust.primary(stratum, results.kcor[results.kcor.t == t]).to_dict("records"):
            pair = row["dose"], row["reference_dose"]
            truth = true_ratios(stratum, pair)
            row |= {name: verdicts[*pair, name] for name in NAMES}
            row |= {
                "enrollment": stratum.enrollment,
                "group": stratum.group,
                "pooled": bool(stratum.bands),
                "unadjusted": stratum.name == ALL_AGES,
                "page": stratum_page(*stratum.key),
                "truth": truth["anchored"][t] if truth else np.nan,
            }
            rows.append(row)
    table = pd.DataFrame(rows)
    return table.assign(
        survives=table.anchored_low.notna() & (table[list(NAMES)] != "warn").all(axis=1)
    )


def opening(study: Study, rows: pd.DataFrame) -> Prose:
    params, warned = study.params, (rows[list(NAMES)] == "warn")
    what = (
        f"This report makes {counted(len(rows), 'comparison')} between doses in "
        f"{counted(len(study.strata), 'stratum', 'strata')}. The figures are for "
        f"{listing([str(t) for t in sorted(set(rows.t))])} weeks after enrollment (method: "
        f"{METHODS[params.primary_method].title.lower()}; quiet window: "
        f"{window_text(params.quiet_window)})."
    )
    passing = rows[rows.survives]
    if rows.anchored_low.isna().all():
        found = "No anchored ratio has an interval, so none is counted as passing the checks."
    elif passing.empty:
        found = "No anchored ratio passes every check."
    else:
        apart = int(((passing.anchored_low > 1) | (passing.anchored_high < 1)).sum())
        found = (
            f"Anchored ratios that pass every check that ran: {len(passing)} of {len(rows)}. "
            f"Among those, intervals that exclude 1: {apart}."
        )
    counts = [f"{trust.CHECKS[name][0]} {n}" for name, n in warned.sum().items() if n]
    if counts:
        found += f" The number of comparisons in which each check warns: {listing(counts)}."
    if missing := int(rows.anchored.isna().sum()):
        found += (
            f" In {counted(missing, 'comparison')} there is no anchored ratio; the page says why."
        )
    return Prose([*simulation(study), what, found], study.provenance.warnings)


def _table(rows: pd.DataFrame, caption: str, legend: dict[str, str]) -> Table:
    cells = [
        {
            "Stratum": Marked(
                row.group + (" (not adjusted)" if row.unadjusted else ""), href=row.page
            ),
            "Doses": pair_text(row.dose, row.reference_dose),
        }
        | ratio_cells(row)
        | {
            "Anchored KCOR": Marked(
                estimate(row, "anchored"), "pass strong" if row.survives else ""
            )
        }
        | trust.verdict_cells(row._asdict())
        for row in rows.itertuples()
    ]
    return Table(pd.DataFrame(cells), caption, legend)


def _by_enrollment(rows: pd.DataFrame, legend: dict[str, str]) -> Group:
    parts = list(rows.groupby(["enrollment", "week"]))
    return Group(
        [
            _table(part, f"Enrolled {start}, at {week}", legend if i == len(parts) else {})
            for i, ((start, week), part) in enumerate(parts, 1)
        ]
    )


def headline_tables(rows: pd.DataFrame) -> Group:
    """The strata that span all ages; where there are none, every stratum."""
    shown = rows[rows.pooled] if rows.pooled.any() else rows
    return _by_enrollment(shown, RATIO_LEGEND | trust.CHECK_LEGEND)


def band_tables(rows: pd.DataFrame) -> Group | Prose:
    if rows.pooled.all() or not rows.pooled.any():
        return Prose(["Every stratum is in the headline table."])
    return _by_enrollment(rows[~rows.pooled], {})


@style.styled()
def forest(study: Study, rows: pd.DataFrame) -> Panels:
    """For each enrollment and pair, every stratum's two ratios."""
    doses, figures = {s.enrollment: s.all_doses for s in study.strata}, []
    for (enrollment, *pair), part in rows.groupby(["enrollment", *trust.PAIR], sort=False):
        part, y = part[::-1], np.arange(len(part))
        title = f"Enrolled {enrollment}: {versus(*pair)}"
        axes = style.panel(title, xlabel="ratio", height=1.1 + 0.22 * len(y), left=1.4)
        colour = style.dose_colour(pair[0], doses[enrollment])
        axes.hlines(y + 0.15, part.anchored_low, part.anchored_high, color=colour)
        for survives, face, label in (
            (True, colour, "Anchored, passes"),
            (False, "white", "does not"),
        ):
            shown = part.anchored.where(part.survives == survives)
            axes.plot(shown, y + 0.15, "o", color=colour, mfc=face, markersize=5, label=label)
        for row in y[::2]:
            axes.axhspan(row - 0.5, row + 0.5, color="#f3f5f7", linewidth=0, zorder=0)
        axes.hlines(y - 0.2, part.kcor_low, part.kcor_high, color="#888888", linewidth=0.8)
        axes.plot(part.kcor, y - 0.2, "s", color="#888888", markersize=3, label="Plain")
        if part.truth.notna().any():
            axes.plot(part.truth, y + 0.15, "|", color="#d0344c", ms=10, mew=2, label="Truth")
        style.row_labels(axes, part.group)
        ends = [
            "kcor",
            "kcor_low",
            "kcor_high",
            "anchored",
            "anchored_low",
            "anchored_high",
            "truth",
        ]
        style.ratio_axis(axes, [part[end] for end in ends], "x")
        figures.append(style.figure_of(axes))
    caption = (
        "Circles are anchored ratios, filled where there is an interval and no check warns. Grey "
        "squares are plain ratios. Lines are 95% intervals, on a log scale; a "
        "circle with no line is too uncertain to have one, or was not resampled."
    )
    if rows.truth.notna().any():
        caption += " Red marks are the anchored ratio's simulated truth."
    return Panels(figures, caption)
