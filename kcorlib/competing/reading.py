"""Reads a count table as the report does, and puts its advice in this command's own keys."""

import re

import numpy as np

from kcorlib.base.errors import InputError
from kcorlib.base.settings import FileSettings, load_settings
from kcorlib.base.words import listing
from kcorlib.cohorts.loading import load_strata
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.strata import Stratum
from kcorlib.competing.params import STUDY_KEYS, CompetingParams
from kcorlib.readers.opening.formats import Data
from kcorlib.readers.source import Provenance

_OWN_KEYS = {
    r"`enrollments: \[[^`]*`": "`enrollment: 2021-24`",
    r"`enrollments`|^enrollments(?=:)": "`enrollment`",
    r"`pairs`|^pairs(?=:)": "`doses`",
    r"^reference_dose(?=:)": "`reference`",
    r"with reference_dose": "with `reference: {dose: LABEL}`",
    r"The run was told to go on, with allow: moving_groups": "Those who join enter late",
}


def in_own_keys(message: str) -> str:
    """A message of the report's readers, with no remedy left that this command would refuse."""
    for pattern, own in _OWN_KEYS.items():
        message = re.sub(pattern, own, message)
    others = [key for key in Params.model_fields if key not in CompetingParams.model_fields]
    if offered := [f"`{key}`" for key in others if re.search(f"`{key}[`:]", message)]:
        message += (
            f" This command does not take {listing(offered)}: run `kcor tables` with that, and "
            "give the tables/counts.csv that it writes as the data."
        )
    return message


def read_strata(data: Data, params: CompetingParams) -> tuple[Provenance, list[Stratum]]:
    """The strata of `data` that have two doses to compare."""
    keys = params.model_dump(include={*FileSettings.model_fields, *STUDY_KEYS, "date_order"})
    keys["enrollments"] = params.enrollment and [params.enrollment]
    keys["reference_dose"] = params.reference.get("dose")
    doses = list(dict.fromkeys(params.doses or ()))
    keys["pairs"] = [(dose, doses[0]) for dose in doses[1:]] or None
    joining_allowed = [*params.allow, "moving_groups"]  # to these models, it is delayed entry
    try:
        lenient = load_settings(Params, keys, allow=joining_allowed)
        provenance, strata = load_strata(data, lenient, windows=False)
        # A number at risk that never changes is more likely the size at enrollment.
        if not any(np.ptp(stratum.counts["at_risk"], axis=1).any() for stratum in strata):
            provenance, strata = load_strata(data, load_settings(Params, keys), windows=False)
    except InputError as error:
        raise InputError(in_own_keys(str(error))) from None
    return provenance, [stratum for stratum in strata if stratum.pairs]
