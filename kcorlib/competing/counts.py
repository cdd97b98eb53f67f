"""A stratum's weekly counts as rows of people, with the counts as frequencies."""

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.cohorts.draws import departures
from kcorlib.cohorts.strata import Stratum

OTHER_CAUSE = "other"


def deaths_by_cause(stratum: Stratum) -> dict[str, Array]:
    """Each cause's deaths, shaped (all doses, weeks). The rest of `deaths` are `other`."""
    causes = {name.removesuffix("_deaths"): stratum.counts[name] for name in stratum.causes}
    rest = stratum.counts["deaths"] - sum(causes.values())
    return causes | {OTHER_CAUSE: causes.get(OTHER_CAUSE, 0) + rest} if rest.any() else causes


def spells(at_risk: Array, deaths: Array) -> pd.DataFrame:
    """`entry`, `exit`, `cause` (0 is censored) and `weight`; `deaths` is shaped (causes, weeks).

    Deaths fall in the middle of their week; people leave or join at its end. Counts do not say
    which joiner left when, and the likelihood does not depend on it: first in, first out.
    """
    total = deaths.sum(axis=0)
    leaving = departures(total, at_risk)
    leaving[-1] = at_risk[-1] - total[-1]
    entered = np.append(at_risk[0], np.maximum(-leaving[:-1], 0)).cumsum()
    left = np.vstack([deaths, np.maximum(leaving, 0)]).T.cumsum()
    edges = np.unique(np.concatenate([[0], entered, left]))
    week, outcome = np.divmod(np.searchsorted(left, edges[1:]), len(deaths) + 1)
    died = outcome < len(deaths)
    return pd.DataFrame(
        {
            "entry": np.searchsorted(entered, edges[1:]).astype(float),
            "exit": week + np.where(died, 0.5, 1),
            "cause": (outcome + 1) * died,
            "weight": np.diff(edges).astype(float),
        }
    )
