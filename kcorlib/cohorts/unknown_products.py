"""The people whom a comparison of products leaves out, since their dose has no known product."""

import pandas as pd

from kcorlib.base.weeks import week_label
from kcorlib.base.words import listing
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.strata import followed
from kcorlib.readers.source import UNKNOWN_PRODUCT

_SHARE_THAT_MATTERS = 0.05
_FEWEST_PEOPLE = 10


def unknown_products(counts: pd.DataFrame, params: Params) -> list[str]:
    """A warning that names each dose of which many have none, in the enrollment with the most."""
    if params.cohorts_by != "product":
        return []
    counts = followed(counts, params)
    first_weeks = counts[counts.week == counts.enrollment]
    compared = {params.reference_dose, *(dose for pair in params.pairs or () for dose in pair)}
    is_left_out = first_weeks.dose.str.endswith(f" {UNKNOWN_PRODUCT}") & ~first_weeks.dose.isin(
        compared
    )
    doses = (
        first_weeks.assign(
            number=first_weeks.dose.str.partition(" ")[0],
            unknown=first_weeks.at_risk.where(is_left_out, 0),
        )
        .groupby(["number", "enrollment"], as_index=False)[["unknown", "at_risk"]]
        .sum()
    )
    doses = doses[doses.unknown >= (_SHARE_THAT_MATTERS * doses.at_risk).clip(lower=_FEWEST_PEOPLE)]
    shares = [
        f"{dose.unknown / dose.at_risk:.0%} of those enrolled at dose {dose.number} in "
        f"{week_label(dose.enrollment)} ({dose.unknown:,} of {dose.at_risk:,})"
        for dose in doses.loc[doses.groupby("number").unknown.idxmax()].itertuples()
    ]
    if not shares:
        return []
    return [
        f"The product is not known for {listing(shares)}. They are in no comparison of products, "
        "and may differ from those whose product was recorded."
    ]
