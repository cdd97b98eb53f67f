"""A warning says how many people a comparison of products leaves out."""

import pytest

from kcorlib.cohorts.params import Params
from kcorlib.cohorts.unknown_products import unknown_products
from tests.helpers import steady_counts
from tests.readers.samples import read

SIZES = {"1 A": 9_700, "1 unknown": 300, "2 A": 3_900, "2 B": 2_000, "2 unknown": 4_100}


@pytest.fixture(scope="module")
def counts():
    return read(steady_counts([(1940, dose, n, 0) for dose, n in SIZES.items()])).counts


def test_the_share_of_each_dose_that_lacks_many(counts):
    (warning,) = unknown_products(counts, Params(cohorts_by="product"))
    assert "for 41% of those enrolled at dose 2 in 2021-W24 (4,100 of 10,000). They" in warning


def test_nothing_is_said_where_they_are_compared(counts):
    assert not unknown_products(counts, Params(cohorts_by="product", pairs=[["2 unknown", "2 A"]]))
    assert not unknown_products(counts, Params())
