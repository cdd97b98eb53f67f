"""The cohorts of each product, split by the month of their last dose."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.readers.records.cohorts import CohortEvents
from kcorlib.readers.records.followed import CENSORED, DIED, DOSED
from kcorlib.readers.records.sparse import summed
from kcorlib.readers.source import EVENTS


def _labelled(label: Callable[..., str], *position: Array) -> pd.Categorical:
    """The label at each position, which is asked for once for each that is distinct."""
    shape = [int(index.max(initial=0)) + 1 for index in position]
    codes, distinct = pd.factorize(np.ravel_multi_index(position, shape))
    labels = [label(*one) for one in np.transpose(np.unravel_index(distinct, shape)).tolist()]
    return pd.Categorical(labels).take(codes)


def by_month(
    events: CohortEvents,
    groups: Callable[[Array], pd.DataFrame],
    dose: Callable[[int, int], str],
    months: Sequence[str],
) -> pd.DataFrame:
    """The table `by_month`: the `people` to whom each of `EVENTS` happens `t` weeks on.

    `groups` gives the labels of groups, and `dose` that of a dose and a product.
    """
    events = events.where(events.fate != DOSED)
    labels = {name: column.array for name, column in groups(events.group).items()} | {
        "dose": _labelled(dose, events.dose, events.product),
        "month": _labelled(months.__getitem__, events.month),
    }
    event = np.select(
        [events.fate >= DIED, events.fate == CENSORED],
        [EVENTS.index("died"), EVENTS.index("censored")],
        EVENTS.index("enrolled"),
    )
    position = events.enrollment, *(one.codes for one in labels.values()), events.t, event
    enrollment, *codes, t, event, people = summed(*position, people=events.people)
    columns = {
        name: pd.Categorical.from_codes(own, one.categories)
        for (name, one), own in zip(labels.items(), codes, strict=True)
    }
    ending = {"t": t, "event": pd.Categorical.from_codes(event, EVENTS), "people": people}
    return pd.DataFrame({"enrollment": enrollment, **columns, **ending})
