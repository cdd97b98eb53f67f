"""The order of levels, and the default reference that stored runs rely on."""

import numpy as np
import pandas as pd
import pytest

from kcorlib.classical.loading import load_sample
from kcorlib.competing.loading import load_cohort


@pytest.mark.parametrize(
    "levels",
    [
        # The first of each is the reference that commit 532675b chose.
        ("15-24", "5-14", "65+"),
        ("10", "5-9", "x"),
        ("site10", "site2", "site11"),
        ("5_14", "15_24", "105_114"),
        ("B", "a", "c"),
        ("-1", "2", "10"),
    ],
)
def test_the_reference_is_that_of_the_release_and_the_rest_are_in_natural_order(levels):
    table = pd.DataFrame({"t": np.arange(1, 31), "e": 1, "band": levels[::-1] * 10})
    params = {"time": "t", "covariates": "band", "categorical": "band", "group": "band"}
    sample = load_sample(table, params | {"event": "e"})
    assert sample.coding.terms == tuple(f"band={level}" for level in levels[1:])
    assert tuple(sample.groups) == levels
    assert load_cohort(table, params | {"cause": "e"}).sample.coding["band"].levels == levels
