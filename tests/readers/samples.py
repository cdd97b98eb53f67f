"""Small made-up inputs, and short ways to read them."""

import re

import pytest
import yaml

from kcorlib.base.errors import InputError
from kcorlib.base.settings import load_settings
from kcorlib.cohorts.gaps import with_gaps
from kcorlib.cohorts.params import Params
from kcorlib.readers.reading import read_source

COUNTS = """\
stratum,dose,week,at_risk,deaths
Zürich,0,2021-24,12000,12
Zürich,0,2021-25,11988,0
Zürich,0,2021-26,11988,3
Zürich,1,2021-24,1500,1
Zürich,1,2021-25,1499,2
Zürich,1,2021-26,1497,0
"""

# Enrollment 2021-W24 begins on Monday 14 June.
KRF = """\
ID,YearOfBirth,Sex,DeathDate,CensorDate,V1Date,V1Brand,V2Date,V2Brand
1,1941,F,2021-06-14,,,,,
2,1942,M,2021-06-29,,2021-06-13,Société,2021-06-14,B
3,1943,F,,2021-06-21,2021-03-01,Société,2021-04-02,Société
4,1949,M,,,,,,
5,1950,F,2021-06-13,,,,,
6,-1,F,,,2021-01-15,B,,
7,1944,M,2021-07-01,,2021-07-02,B,,
8,2015,M,,,,,,
"""
ENROLL = {"enrollments": ["2021-24"]}


def read(data, **params):
    params = load_settings(Params, params)
    return with_gaps(read_source(data, params), params)


def refusal(data, **params):
    with pytest.raises(InputError) as error:
        read(data, **params)
    assert "\n" not in str(error.value)
    return str(error.value)


def said(data, **params):
    """The message that stops a run or, failing that, its warnings."""
    try:
        return " ".join(read(data, **params).provenance.warnings)
    except InputError as error:
        return str(error)


def pasted(message, key):
    """The setting of `key` that a message offers, as a params file would give it."""
    return yaml.load(re.search(f"`({key}: [^`]+)`", message)[1], yaml.BaseLoader)


def series(source, column, **keys):
    rows = source.counts
    for key, value in keys.items():
        rows = rows[rows[key] == value]
    return rows[column].tolist()


def warned(source, words):
    return any(words in warning for warning in source.provenance.warnings)


def enrolled(source):
    """People by dose, in the first week."""
    counts = source.counts
    return counts[counts.week == counts.week.min()].groupby("dose").at_risk.sum().to_dict()
