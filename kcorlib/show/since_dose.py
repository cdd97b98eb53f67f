"""The page on deaths by time since dose."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from kcorlib.base.words import counted, listing
from kcorlib.cohorts.simulated.records import table_of_records, what_was_simulated
from kcorlib.readers.records.since_dose import CLEAR_OF_ROUNDING, COUNTS, KEYS, with_ratio
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.common import style
from kcorlib.show.common.elements import MISSING, Panels, Prose, Table, ratio, with_interval
from kcorlib.study import Study

LEVEL_WEEKS = (13, 26)
_NEAR = 0.9
"""The dip is over once the ratio reaches this share of its later level."""
_LEAST_Z = 3
_FEWEST_EXPECTED = 20
_EXPECTED_IN_A_POINT = 10


def counts(study: Study) -> pd.DataFrame:
    """Get the table `since_dose` of `study`, as a DataFrame.

    With no data it is of simulated people, and with no records it is empty.
    """
    table = table_of_records("since_dose", study.provenance, study.all_strata)
    return pd.DataFrame(columns=[*KEYS, *COUNTS]) if table is None else table


def _rounding(rows: pd.DataFrame) -> float:
    """What rounding adds to the variance of a sum of one curve's deaths, or expected deaths."""
    return float(rows.rounding_variance.max()) if "rounding_variance" in rows else 0


def _curves(table: pd.DataFrame, pooled: bool = True) -> Iterator[tuple[str, pd.DataFrame]]:
    """A title and the rows by week, for each dose of all ages, or of each band.

    Those with too few expected deaths to show anything are passed over.
    """
    for (dose, stratum), rows in table.groupby(["dose", "stratum"]):
        name, _, sex = stratum.partition(" ")
        if (name == ALL_AGES) == pooled and rows.expected.sum() >= _FEWEST_EXPECTED:
            who = "all ages" if pooled else f"born from {name}"
            title = f"Dose {dose}, {who}" + (f", sex {sex}" if sex else "")
            yield title, rows.set_index("weeks_since_dose")


def _over(rows: pd.DataFrame, first: int, last: int) -> pd.Series:
    return with_ratio(rows.loc[first:last, COUNTS].sum().to_frame().T, _rounding(rows)).iloc[0]


def dip_weeks(rows: pd.DataFrame, level_weeks: tuple[int, int] = LEVEL_WEEKS) -> int | None:
    """The last week of the early dip: 0 if none is clear, and None if there is no later level.

    It is the week up to which deaths fall furthest short of 90% of the later level.
    """
    later, early = _over(rows, *level_weeks), rows.loc[1 : level_weeks[0] - 1]
    if not later.deaths >= _FEWEST_EXPECTED or np.isnan(later.ratio) or early.empty:
        return None
    expected = (_NEAR * later.ratio * early.expected).cumsum()
    shortfall = expected - early.deaths.cumsum()
    weight = expected / later.deaths  # of the later weeks' noise
    rounding = _rounding(rows) * (1 + later.ratio**2) * (1 + weight**2)
    noise = np.sqrt(expected * (1 + weight) + rounding)
    return int(shortfall.idxmax()) if (shortfall > _LEAST_Z * noise).any() else 0


def opening(study: Study, table: pd.DataFrame) -> Prose:
    """Say who is followed in `study`, and how long the early dip lasts.

    `table` is what `counts` gives.
    """
    if table.empty:
        return Prose(
            [
                "There is nothing to show. This page needs a record file with dose dates, and "
                "since_dose: true in the params file."
            ]
        )
    paragraphs = []
    if study.provenance.simulated:
        paragraphs.append(what_was_simulated(study.provenance))
    until = "or the week of their next dose" if study.params.censor_at_next_dose else ""
    paragraphs.append(
        "People are followed from the week of each dose until they die or follow-up ends, "
        f"{until or 'whatever doses they have later'}."
    )
    dips = {title: dip_weeks(rows) for title, rows in _curves(table)}
    clear = [f"week {week} for d{title[1:]}" for title, week in dips.items() if week]
    if clear:
        paragraphs.append(
            "Deaths stay more than 10% below their later level up to "
            f"{listing([text.replace(', all ages', '') for text in clear])}. This run skips "
            f"{counted(study.params.skip_weeks, 'week')} after enrollment."
        )
    elif any(week is not None for week in dips.values()):
        paragraphs.append(
            "No early dip is clearly beyond chance. The intervals below show how deep a dip could "
            "have been missed."
        )
    else:
        paragraphs.append("There are too few deaths to tell whether there is an early dip.")
    return Prose(paragraphs)


def _in_blocks(rows: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The weeks from 1 on, pooled into points with enough deaths, and the weeks in each."""
    weeks = rows.loc[1:].reset_index()
    enough = max(_EXPECTED_IN_A_POINT, 2 * CLEAR_OF_ROUNDING * np.sqrt(_rounding(rows)))
    width = int(np.ceil(enough / np.fmax(weeks.expected.mean(), 0.4)))
    blocks = weeks.groupby(weeks.index // width)
    points = with_ratio(blocks[COUNTS].sum(), _rounding(rows))
    return points.set_index(blocks.weeks_since_dose.mean()), width


@style.styled()
def ratios(table: pd.DataFrame, weeks: int = 52) -> Panels:
    """Draw deaths over expected deaths in the first `weeks` after each dose, for all ages.

    `table` is what `counts` gives. Returns a figure for each dose.
    """
    figures = []
    for title, rows in _curves(table):
        rows = rows.loc[:weeks]
        points, width = _in_blocks(rows)
        if _rounding(rows) and points.ratio.isna().all():
            continue
        pooled = f", {width} weeks to a point" if width > 1 else ""
        axes = style.panel(title, "deaths / expected", f"weeks since the dose{pooled}")
        colour, low = style.dose_colour(str(rows.dose.iloc[0]), ()), points.ratio_low.clip(1e-3)
        axes.fill_between(points.index, low, points.ratio_high, color=colour, alpha=0.2, lw=0)
        axes.plot(points.ratio, ".-", color=colour, markersize=4)
        first = rows.ratio.iloc[0] if width == 1 else np.nan
        # A log scale has no place for a ratio of 0.
        none = [0] * int(first == 0) + list(points.index[points.ratio == 0])
        foot = axes.get_xaxis_transform()
        axes.plot(none, np.zeros(len(none)), "v", color=colour, transform=foot, clip_on=False)
        axes.plot(0, first or np.nan, "o", color=colour, fillstyle="none")
        band = [low[points.deaths > 0].quantile(0.1), points.ratio_high.quantile(0.95)]
        style.ratio_axis(axes, [points.ratio, first, band])
        axes.set_xlim(-1, weeks + 1)
        figures.append(style.figure_of(axes))
    at_zero = "whose deaths round to 0" if _rounding(table) else "with none"
    caption = (
        "The band is a 95% interval for each point alone. Weeks are pooled where deaths are few, "
        f"and a triangle at the foot marks a point {at_zero}. A ring is the week of the dose "
        "itself, which reads low because only part of it follows the dose. A dose with "
        f"under {_FEWEST_EXPECTED} expected deaths is left out."
    )
    if _rounding(table):
        caption += " So is a point whose expected deaths are too few for rounded counts."
    return Panels(figures, caption)


@style.styled()
def deaths(table: pd.DataFrame, weeks: int = 52) -> Panels:
    """Draw the deaths and the expected deaths in the first `weeks` after each dose.

    `table` is what `counts` gives. Returns a figure for each dose.
    """
    figures = []
    for title, rows in _curves(table):
        rows = rows.loc[:weeks]
        axes = style.panel(title, "deaths a week", "weeks since the dose")
        colour = style.dose_colour(str(rows.dose.iloc[0]), ())
        axes.plot(rows.deaths, ".", color=colour, markersize=4, label="Deaths")
        axes.plot(rows.expected, color="black", linewidth=1, label="Expected")
        axes.set(xlim=(-1, weeks + 1), ylim=(0, None))
        figures.append(style.figure_of(axes))
    return Panels(figures, "Expected deaths follow the seasons and waves that these people met.")


def dips(
    table: pd.DataFrame, level_weeks: tuple[int, int] = LEVEL_WEEKS, by_band: bool = False
) -> Table:
    """Tabulate how deep the early dip is, and how long it lasts.

    `table` is what `counts` gives. The dip is measured against the level from the first to the last
    of `level_weeks`. Returns a table with a row for each dose, and with `by_band` for each band
    too.
    """
    later, lines = "Weeks {}–{}".format(*level_weeks), []
    for title, rows in _curves(table, pooled=not by_band):
        line = {"People": title, "Vaccinated": int(rows.at_risk.iloc[0])}
        for name, span in {"Weeks 1–2": (1, 2), "Weeks 3–6": (3, 6), later: level_weeks}.items():
            total = _over(rows, *span)
            line[name] = with_interval(total.ratio, total.ratio_low, total.ratio_high, ratio)
        week = dip_weeks(rows, level_weeks)
        words = {None: MISSING, 0: "none is clear", level_weeks[0] - 1: f"week {week} or later"}
        lines.append(line | {"Dip lasts to": words.get(week, f"week {week}")})
    legend = {
        "Dip lasts to": (
            f"the week up to which deaths fall furthest short of 90% of their level in "
            f"{later.lower()}. A dash means that those weeks have too few deaths."
        )
    }
    if _rounding(table):
        legend["Weeks 1–2"] = "a dash here or beside it means too few deaths for rounded counts."
    return Table(pd.DataFrame(lines), "Deaths over expected deaths, with 95% intervals", legend)
