"""What the two reports on tables of people write alike."""

import pandas as pd

from kcorlib.lifetimes.params import PeopleParams
from kcorlib.show.elements import MISSING, number


def percent(share: float) -> str:
    return MISSING if pd.isna(share) else f"{number(100 * share, 3 if share >= 0.001 else 2)}%"


def time_name(params: PeopleParams) -> str:
    return params.time_unit or params.time or "time"


def time_text(time: float) -> str:
    return f"{time:,.6g}"
