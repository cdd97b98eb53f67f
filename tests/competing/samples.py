"""Samples from tables with `time`, `cause` and, optionally, `entry` and `weight`."""

import numpy as np
import pandas as pd

from kcorlib.competing import predict
from kcorlib.competing.coarse import with_intervals
from kcorlib.competing.sample import Histories
from kcorlib.lifetimes.covariates import code_covariates

KINDS = ("cause_specific", "subdistribution")
R_FITS = {"cause_specific": "cause_specific_cox_", "subdistribution": "fine_gray_cause_"}


def sample_of(people, covariates=(), resolution=0, **options):
    coding, x = code_covariates(people, covariates)
    sample = Histories(
        entry=np.asarray(people.get("entry", np.zeros(len(people))), float),
        exit=people.time.to_numpy(float),
        cause=people.cause.to_numpy(int),
        causes=tuple(str(code) for code in range(1, people.cause.max() + 1)),
        x=x,
        weight=np.asarray(people.get("weight", np.ones(len(people))), float),
        coding=coding,
        **options,
    )
    return with_intervals(sample, resolution)


def profile(**values):
    return pd.DataFrame([values])


def event_free(model, times, profiles):
    """The chance of no event, in closed form."""
    return 1 - predict._any_event(model, np.array(times), predict._people(model, profiles))[:, 0]
