import json

import pandas as pd
import pytest

from kcorlib.competing.model import fit_model
from tests.competing.samples import KINDS, sample_of


@pytest.fixture(scope="package")
def mgus(reference):
    return pd.read_csv(reference / "survival" / "mgus2.csv").rename(columns={"months": "time"})


@pytest.fixture(scope="package")
def expected(reference):
    """R's values; the calls are in expected.R beside them."""
    return json.loads((reference / "survival" / "expected.json").read_text())["mgus2"]


@pytest.fixture(scope="package")
def mgus_models(mgus):
    return {kind: fit_model(sample_of(mgus, ["age", "male"]), kind) for kind in KINDS}
