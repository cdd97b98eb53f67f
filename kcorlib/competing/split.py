"""People whose follow-up is cut into several rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kcorlib.competing.params import CompetingParams
from kcorlib.competing.sample import Histories
from kcorlib.lifetimes.persons import find_people, successive
from kcorlib.lifetimes.refusals import refuse_rows


def join_rows(
    sample: Histories, table: pd.DataFrame, params: CompetingParams, source: str
) -> tuple[Histories, list[str]]:
    """The sample with a person's rows made one wherever nothing changes between them, and warnings.

    A cut is neither censoring nor entry. Left in, it would count a person twice in each average,
    and with coarse times would cost them half an interval. Whoever still has several rows is one
    cluster.
    """
    person = find_people(sample.follow, table, params, source)
    if person is None:
        return sample, []
    earlier, later = successive(sample.follow, person)
    if (again := sample.cause[earlier] > 0).any():
        if not params.id:  # these clusters are not people after all
            return sample, []
        problem = "this row follows the same person's event. Keep rows up to the first event."
        wrong = np.isin(np.arange(len(person)), later[again])
        refuse_rows(wrong, table[params.id], source, problem)

    changes = (sample.x[earlier] != sample.x[later]).any(axis=1)
    joined = ~changes & (sample.exit[earlier] == sample.entry[later])
    for column in (sample.weight, sample.cluster, sample.censoring_group):
        if column is not None:
            joined &= column[earlier] == column[later]
    order = np.lexsort((sample.exit, person))
    begins, ends = (order[~np.isin(order, rows[joined])] for rows in (later, earlier))
    whole = replace(sample[ends], entry=sample.entry[begins])
    if joined.all():
        return whole, []
    cluster = person[ends] if whole.cluster is None else whole.cluster
    warning = (
        "A covariate changes within some people. The cause-specific hazard ratios allow for that. "
        "The models' incidences hold each person at their first values, and the Fine–Gray ratios "
        "hold them at their last after a competing event, so neither describes these people."
    )
    return replace(whole, person=person[ends], cluster=cluster), [warning] if changes.any() else []
